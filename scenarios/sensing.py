"""From the [model] and [sensors] tables to the model that the filters work with, and checks of its geometry."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..agents.plugins.laws import UsersSensors
from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from ..core.jit.memory import fixed
from ..estimators.filters.linearised import MOST_PASSES, NonlinearSensing
from ..estimators.models.geometry import BEARING, NOTHING, Geometry
from ..estimators.models.linear import LinearModel, linear_model
from ..estimators.models.nonlinear import NonlinearMotion
from .calibration import calibrate
from .checks import Notice
from .models.base import ModelOptions, StartOptions, StateModel
from .observations import observations
from .schema import Settings
from .sensor_kinds import kind_of, tables_of
from .sites import Sites

_FLAT = 0.01  # a layout's thickness over its length, below which a mirror image fits about as well


def sensed_model(
    settings: Settings, options: ModelOptions, sites: Sites, tracks: Floats | None = None
) -> tuple[StateModel, LinearModel, Ints, list[Notice]]:
    """The state's model, the filters' model, the values in each sensor's reading, and remarks."""
    state, form = options.build(sites), settings.filter.linearise
    C, R, widths = observations(settings.sensors, sites, state)
    model = linear_model(state.transition, state.process_noise, state.drift, C, R)
    if state.law is not None:
        model = model._replace(motion=NonlinearMotion(state.law, form == "unscented"))
    tables, codes = tables_of(settings.sensors, len(widths)), np.full(C.shape[1:3], NOTHING)
    kinds = [kind_of(table, place) if width else None for (place, table), width in zip(tables, widths, strict=True)]
    for i, kind in enumerate(kinds):
        codes[i, : widths[i]] = kind.values if kind else NOTHING
    calibration = calibrate(settings.sensors, sites.names, kinds, model.noise)
    sight = np.array([table.sight or np.inf for _, table in tables])
    if not any(kinds) and np.isinf(sight).all():
        return state, model, widths, []
    placed = [i for i, kind in enumerate(kinds) if (kind and not kind.function) or np.isfinite(sight[i])]
    place, table = tables[placed[0] if placed else 0]
    need = placed and (f"{place}.sight" if table.sight else f"{place}.observes = '{table.observes}'")
    if need and not isinstance(options, StartOptions):
        raise InputError(f"{need} needs a target with a position, but model.kind is '{options.kind}'.")
    if need and not state.dimensions:
        state = replace(state, dimensions=3 if state.size == 3 else min(state.size, 2))
    positions, height = _positions(sites, state.dimensions, need or ""), getattr(options, "height", None)
    if height is not None and state.dimensions == 3:
        raise InputError("model.height is for a target in the plane, but model.dimensions is 3. Remove one of them.")
    reach = np.full_like(sight, np.inf) if settings.data else sight
    geometry = Geometry(state.dimensions, float(height or 0), positions[None], codes, calibration, reach)
    functions = [kind.function if kind else None for kind in kinds]
    law = UsersSensors(state.size, functions, geometry) if any(functions) else geometry
    sensing = NonlinearSensing(law, geometry, widths, form == "unscented", MOST_PASSES if form == "iterated" else 1)
    notices: list[Notice] = []
    if tracks is not None:  # a reading must then tell its x and y
        sensing = sensing.placed(
            np.dstack([tracks, np.broadcast_to(positions[:, 2], tracks.shape[:2])]), 2 * any(kinds)
        )
    elif all(kind and not kind.function for kind, width in zip(kinds, widths, strict=True) if width):
        notices += _check_layout(geometry)
    if need and height is None and state.dimensions < 3 and positions[:, 2].any():
        notices.append(
            Notice("geometry", "The sensors have a z, and the target is taken to be at 0. Set model.height.")
        )
    if settings.data and np.isfinite(sight).any():
        notices.append(Notice("geometry", "sensors.sight has no effect on recorded readings.", warns=False))
    return state, model._replace(sensing=sensing, width=fixed(C.shape[2], 2)), widths, notices


def _positions(sites: Sites, dimensions: int, need: str) -> Floats:
    """(sensors, 3). `need` is the key that cannot do without them, if there is one."""
    given = sites.positions
    if given is None:
        if need:
            raise InputError(
                f"{need} needs the sensors' positions, but '{sites.names[0]}' has none. Give sensors.file, or a"
                " position in each [[sensors]] table."
            )
        return np.full((len(sites.names), 3), np.nan)
    if need and given.geographic:
        raise InputError(f"{need} needs positions as x and y, in the target's units, but they are lon and lat.")
    if need and dimensions == 3 and given.heights is None:
        raise InputError(f"{need} in 3 dimensions needs a z for each sensor, but their positions have only x and y.")
    return np.column_stack([given.coordinates, np.zeros(len(sites.names)) if given.heights is None else given.heights])


def _check_layout(geometry: Geometry) -> Iterator[Notice]:
    """For a network of built-in nonlinear sensors alone."""
    d, used = geometry.reach, (geometry.kinds != NOTHING).any(axis=1)
    kinds, points = set(geometry.kinds[used].ravel()) - {NOTHING}, geometry.positions[0, used, :d]
    if not kinds:
        return
    if kinds == {BEARING} and d == 3:
        raise InputError("sensors read only bearings, which say nothing of z. Add ranges, or use 2 dimensions.")
    spans = np.linalg.svd(points - points[0], compute_uv=False)
    rank = int((spans > _FLAT * spans.max()).sum())
    if rank == 0 and d > 1 and (BEARING not in kinds or kinds == {BEARING}):
        text = f"{'bearings' if BEARING in kinds else 'distances'} from one place cannot fix the target's position"
        if len(points) > 1:
            where = ", ".join(f"{value:g}" for value in points[0])
            raise InputError(f"sensors all stand at ({where}), and {text}. Check their positions.")
        yield Notice("geometry", f"There is one sensor, and {text}.")
    elif rank < d and BEARING not in kinds:
        shape = ("at one point", "on one line", "in one plane")[rank]
        text = "so distances cannot tell the target from its mirror image. The filters keep to the side they start on."
        yield Notice("geometry", f"The sensors stand {shape}, or nearly, {text}")
