"""The [mobility] table: sensors that move, by random waypoints or along the tracks in a file."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, field_validator, model_validator

from ..core.arrays import Floats
from ..core.errors import InputError, suggestion
from ..core.options import NonNegative, Options, Positive, refusal
from ..core.streams import numpy_generator
from ..network.generators import pairs_within
from ..network.radio import members
from ..network.topology import Topology
from . import limits
from .graphs import Layout, NetworkOptions
from .sites import Name
from .tables.options import TableOptions
from .timing import AXES, Clock, read_timed

if TYPE_CHECKING:
    from .tables import Readings

_MOST_PLACES, _MOST_LINK_STATES = 2 * 10**7, 5 * 10**8  # over all epochs
_MOST_LEGS = 10**6


class MobilityOptions(Options):
    file: Any = None
    speed: list[Positive] | None = Field(default=None, min_length=1, max_length=2)
    pause: NonNegative = 0.0
    area: list[list[float]] | None = None
    fixed: list[Name] = []
    seed: int = Field(default=0, ge=0)

    @field_validator("speed", mode="before")
    @classmethod
    def _one_or_two(cls, given: Any) -> Any:
        return [given] if isinstance(given, int | float) else given

    @model_validator(mode="after")
    def _one_way_to_move(self) -> "MobilityOptions":
        if (self.file is None) == (self.speed is None):
            raise refusal("or mobility.file must be given, and not both.", key="speed")
        if self.file is not None and (self.pause or self.area or self.seed):
            raise refusal("gives the tracks, so pause, area and seed have no use. Remove them.", key="file")
        box = self.area
        if box is not None and not (list(map(len, box)) == [2, 2] and (np.diff(box, axis=0) > 0).all()):
            raise refusal("must be two corners, the lower left one first: [[0, 0], [100, 50]].", key="area")
        return self


def set_moving(options: MobilityOptions, network: NetworkOptions, layout: Layout, clock: Clock) -> Layout:
    """With the sensors' tracks and, under `network.radius`, the links of each epoch."""
    names, positions, epochs = layout.sites.names, layout.sites.positions, clock.epochs
    if positions is None or positions.geographic:
        raise InputError("mobility needs the sensors' positions as x and y. Give sensors.file.")
    if network.nearest or (network.generator == "geometric" and not network.radius):
        raise InputError("mobility needs network.radius for links that follow the sensors, and not the nearest.")
    if epochs * len(names) > _MOST_PLACES:
        raise InputError(f"mobility needs a place for each sensor and epoch, and the limit is {_MOST_PLACES:,}.")
    start = positions.coordinates[:, :2]
    tracks = np.tile(start, (epochs, 1, 1))
    if options.file is None:
        area = np.array(options.area or [start.min(axis=0), start.max(axis=0)])
        if (area[0] == area[1]).all():
            raise InputError("mobility.area is missing, and the sensors all start at one point.")
        for i, name in enumerate(names):
            random = numpy_generator(options.seed, f"waypoints of {name}")
            tracks[:, i] = _wander(options, start[i], area, clock.step * np.arange(epochs), random)
    else:
        _follow(tracks, read_tracks(options.file), names, clock)
    fixed = members(names, options.fixed, "mobility.fixed")
    tracks[:, fixed] = start[fixed]
    topology = _within(names, tracks, network.radius) if network.radius else layout.topology
    return layout._replace(topology=replace(topology, positions=tracks[0], tracks=tracks))


def read_tracks(source: Any) -> list["Readings"]:
    """The x and the y of each sensor."""
    try:
        return [read_timed(source, TableOptions(columns=(axis,), missing=("NA",))) for axis in AXES[:2]]
    except InputError as error:
        raise InputError(f"mobility.file must be a table of time, sensor, x and y. {error}") from None


def _follow(tracks: Floats, axes: list["Readings"], names: tuple[str, ...], clock: Clock) -> None:
    number = {name: i for i, name in enumerate(names)}
    for axis, path in enumerate(axes):
        place = f"mobility.file ({path.source})"
        for name, track in zip(path.table, clock.interpolate(path, place, hold=True).T, strict=True):
            if name == AXES[axis] and name not in number:
                raise InputError(f"{place} needs the columns time, sensor, x and y, but none names sensors.")
            if name not in number:
                raise InputError(f"{place} names '{name}', which is not a sensor. {suggestion(name, names)}")
            if np.isnan(track).any():
                raise InputError(f"{place} gives no {AXES[axis]} for the sensor '{name}'.")
            tracks[:, number[name], axis] = track


def _wander(
    options: MobilityOptions, start: Floats, area: Floats, times: Floats, random: np.random.Generator
) -> Floats:
    """Random waypoints: go straight to a uniform point of the area at a uniform speed, pause, and repeat."""
    assert options.speed
    slow, fast = min(options.speed), max(options.speed)
    when, where = [np.zeros(1)], [start[None]]
    while when[-1][-1] < times[-1]:
        if 64 * len(when) > _MOST_LEGS:
            raise InputError(f"mobility.speed takes a sensor to over {_MOST_LEGS:,} waypoints. Lower it.")
        draws = random.random((64, 3))
        goals = area[0] + draws[:, :2] * (area[1] - area[0])
        legs = np.linalg.norm(np.diff(goals, axis=0, prepend=where[-1][-1:]), axis=1)
        spells = np.column_stack([legs / (slow + (fast - slow) * draws[:, 2]), np.full(64, options.pause)])
        when.append(when[-1][-1] + spells.cumsum())
        where.append(goals.repeat(2, axis=0))
    return np.column_stack([np.interp(times, np.concatenate(when), axis) for axis in np.concatenate(where).T])


def _within(names: tuple[str, ...], tracks: Floats, radius: float) -> Topology:
    """Every link that exists at some time, and when each does."""
    codes, total = [], 0
    for points in tracks:
        pairs = pairs_within(points, radius, limits.LINKS)
        if pairs is None or (total := total + len(pairs)) > _MOST_LINK_STATES // 10:
            raise InputError("network.radius gives too many links to keep for every epoch. Lower it, or epochs.")
        codes.append(np.sort(pairs, axis=1).astype(np.int64) @ [len(names), 1])
    ever = np.unique(np.concatenate(codes))
    if len(ever) > limits.LINKS or len(ever) * len(tracks) > _MOST_LINK_STATES:
        raise InputError(f"mobility makes {len(ever):,} links, too many to follow for {len(tracks):,} epochs.")
    present = np.zeros((len(tracks), len(ever)), bool)
    for row, now in zip(present, codes, strict=True):
        row[np.searchsorted(ever, now)] = True
    ends = np.column_stack(np.divmod(ever, len(names))).astype(np.int32)
    return Topology(names, ends, np.ones(ends.shape), present=present)
