"""The target whose position is scored: where it is in the state, and its true path in a replay."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import InputError, listing
from .tables.options import TableOptions
from .timing import AXES, Clock, read_timed

if TYPE_CHECKING:
    from .tables import Readings

_LOST_SHARE = 0.25  # of the site's diagonal


@dataclass(frozen=True)
class Target:
    axes: Ints  # the components of the state that are its position
    path: Floats | None  # (epochs, axes) in a replay; NaN where the truth is not known
    lost_distance: float  # infinite if nothing gives a scale
    notes: list[str]


def read_truth(source: Any) -> "Readings":
    return read_timed(source, TableOptions(sensor_column="none", duplicates="mean", missing=("NA",)))


def recorded_target(source: Any, clock: Clock, warmup: int, size: int, dimensions: int) -> Target:
    """From a table with the columns x, y and z, or x0, x1, ... for any of the `size` components of the state.

    `dimensions` is 0 for a model that does not say which components are a position.
    """
    truth = read_truth(source)
    place = f"data.truth ({truth.source})"
    found = {axis: column for column in truth.table if (axis := _axis(column)) is not None}
    axes = list(range(dimensions)) or sorted(found)
    if not axes or set(axes) - set(found):
        wanted = listing(AXES[:dimensions]) if dimensions else "x and y, or x0, x1, ... for components of the state"
        raise InputError(f"{place} needs the columns {wanted}, but beside the time it has {listing(truth.table)}.")
    if axes[-1] >= size:
        raise InputError(f"{place} has the column '{found[axes[-1]]}', but the state has only {size} components.")
    columns = [found[axis] for axis in axes]
    path = clock.interpolate(truth, place, hold=False)[:, truth.table.columns.get_indexer(columns)]
    unknown = np.isnan(path.sum(axis=1))
    path[unknown] = np.nan
    if unknown[warmup:].all():
        raise InputError(f"{place} gives {listing(columns)} for no epoch after the warm-up of {warmup}.")
    notes = [f"Epochs outside the truth's span are not scored ({unknown.sum()} of {len(path)})."] * bool(unknown.any())
    if not truth.roles["time"]:
        notes.append("The truth has no times, so its rows were taken for epochs.")
    if unused := [column for column in truth.table if column not in columns]:
        notes.append(f"Columns of the truth that are not scored: {listing(unused)}.")
    return Target(np.array(axes), np.array(path, order="C"), np.inf, notes)


def usual_lost_distance(target: Target, places: Floats | None) -> float:
    """A quarter of the diagonal of the box around the sensors or, if that is larger, around the recorded path."""
    boxes = [np.nanmax(points, 0) - np.nanmin(points, 0) for points in (places, target.path) if points is not None]
    return _LOST_SHARE * max((float(np.linalg.norm(box)) for box in boxes), default=0.0) or np.inf


def _axis(column: str) -> int | None:
    name = re.sub(r"[ _(\[]+(mm|cm|m|km|ft)[)\]]?$", "", column.strip().lower())
    return AXES.index(name) if name in AXES else int(name[1:]) if re.fullmatch(r"x\d{1,6}", name, re.ASCII) else None
