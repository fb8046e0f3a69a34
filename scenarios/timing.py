"""Epochs and their times: readings taken at any moments, and paths that are known at others."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Floats
from ..core.deferred import pd
from ..core.errors import InputError, in_full
from . import tables
from .sites import Sensor, SensorPattern
from .tables.options import TableOptions

if TYPE_CHECKING:
    from .tables import Readings

AXES = ("x", "y", "z")
_ROUNDED = 0.02  # a full turn may be written as 6.3
_QUANTITIES = {
    "range": ("range",),
    "bearing": ("bearing",),
    "range-bearing": ("range", "bearing"),
    "rssi": ("rssi",),
}


def counts_epochs(readings: Readings) -> bool:
    """Whether a table has epochs in place of times."""
    return readings.table.index.name == "epoch"


def read_timed(source: Any, options: TableOptions) -> Readings:
    """The index is named "epoch" if the table has a column of that name, or none for the time."""
    readings = tables.read_readings(source, options=options)
    when = [name.lower() for name in readings.roles["time"]]
    if not when or (when == ["epoch"] and readings.options.step == "1"):
        return replace(readings, table=readings.table.rename_axis(index="epoch"))
    return readings


def read_on_epochs(
    source: Any, options: TableOptions, step: float | None, sensors: list[Sensor] | SensorPattern
) -> Readings:
    """Each reading goes to the nearest epoch. Those last `step`, unless the table or its options say otherwise."""
    listed = sensors if isinstance(sensors, list) else []
    kinds = {sensor.name: _QUANTITIES.get(sensor.observes or "", ()) for sensor in listed}
    usual = () if isinstance(sensors, list) else _QUANTITIES.get(sensors.observes, ())
    rule = options.duplicates
    if step and not rule:  # for readings at the very same time, which are merged before they can be unwrapped
        bearings = any("bearing" in kind for kind in (usual, *kinds.values()))
        options = options.model_copy(update={"duplicates": "last" if bearings else "mean"})
    try:
        readings = read_timed(source, options)
    except InputError as error:
        try:
            readings = _by_quantity(source, options, kinds, usual)
        except InputError:
            raise error from None
    grid = readings.options.step or (repr(float(step)) if step and not counts_epochs(readings) else None)
    readings = replace(readings, options=readings.options.model_copy(update={"step": grid, "duplicates": rule}))
    own = {
        column for sensor in listed if kinds[sensor.name][-1:] == ("bearing",) for column in (sensor.columns or [])[-1:]
    }
    angles = [column for column in readings.table if column in own or _is_bearing(column, kinds, usual)]
    table = readings.table.copy() if angles else readings.table
    if (largest := table[angles].abs().max().max()) > 2 * np.pi + _ROUNDED:
        note = f"Bearings reach {largest:.4g}, and were read as radians. If they are degrees, convert them."
        readings = replace(readings, notes=[*readings.notes, note])
    for column in angles:  # unwrapped, bearings on either side of the cut at pi have a mean between them
        seen = table[column].notna()
        table.loc[seen, column] = np.unwrap(table.loc[seen, column])
    try:
        gridded = replace(readings, table=table).on_grid()
    except InputError as error:
        if grid or not (usual or any(kinds.values())):
            raise
        raise InputError(f"model.step is missing: it is the time that an epoch lasts. {error}") from None
    table = gridded.table.rename_axis(index=table.index.name)
    for column in angles:
        table[column] -= 2 * np.pi * np.round(table[column] / (2 * np.pi))
    return replace(gridded, table=table)


def _is_bearing(column: str, kinds: Mapping[str, tuple[str, ...]], usual: tuple[str, ...]) -> bool:
    name, _, part = column.rpartition(".")
    return kinds.get(column, usual) == ("bearing",) or (part == "1" and kinds.get(name, usual)[1:] == ("bearing",))


def _by_quantity(
    source: Any, options: TableOptions, kinds: Mapping[str, tuple[str, ...]], usual: tuple[str, ...]
) -> Readings:
    """A long table with several values in a row: those that `options.columns` lists, or range and bearing."""
    if options.columns:
        kinds, usual = {}, options.columns
    parts = {
        quantity: read_timed(source, options.model_copy(update={"columns": (quantity,)}))
        for quantity in dict.fromkeys([*usual, *(quantity for kind in kinds.values() for quantity in kind)])
    }
    columns = {}
    for quantity, part in parts.items():
        for name in part.table:
            if quantity in (kind := kinds.get(name, usual)):
                columns[name if len(kind) == 1 else f"{name}.{kind.index(quantity)}"] = part.table[name]
    if not columns:
        raise InputError("No column holds a sensor's readings.")
    return replace(next(iter(parts.values())), table=pd.DataFrame(columns).sort_index(), notes=[])


@dataclass(frozen=True)
class Clock:
    """The epochs, for tables that give their own times."""

    readings: Readings | None
    epochs: int
    step: float

    def _numbers_and_times(self) -> tuple[pd.Index, pd.Index]:
        counted = pd.Index(np.arange(self.epochs))
        if self.readings is None:
            return counted, counted * self.step
        index = self.readings.table.index[: self.epochs]
        return (index, index * self.step) if counts_epochs(self.readings) else (counted, index)

    def interpolate(self, path: Readings, place: str, hold: bool) -> Floats:
        """A table's columns at each epoch. Outside its own span, a column is NaN or, with `hold`, stays as it ended."""
        numbers, times = self._numbers_and_times()
        ours, theirs = numbers if counts_epochs(path) else times, path.table.index
        dated = [isinstance(index, pd.DatetimeIndex) for index in (ours, theirs)]
        if dated[0] != dated[1]:
            raise InputError(
                f"{place} has {'dates' if dated[1] else 'numbers'} for times, but the epochs have"
                f" {'dates' if dated[0] else 'numbers'}. Use the same for both, or a column 'epoch'."
            )
        if dated[0] and (ours.tz is None) != (theirs.tz is None):
            raise InputError(f"Of {place} and the readings, only one has a time zone. Give it in both, or in neither.")
        unit = pd.Timedelta(seconds=1) if dated[0] else 1.0
        now, known = (np.asarray((index - ours[0]) / unit, float) for index in (ours, theirs))
        slack = 1e-6 * now[-1] / max(len(now) - 1, 1)  # 3 * 0.1 is beyond 0.3
        if not ((now >= known[0] - slack) & (now <= known[-1] + slack)).any():
            first, last, start, end = (t if dated[0] else in_full(t) for t in (*theirs[[0, -1]], *ours[[0, -1]]))
            raise InputError(
                f"{place} runs from {first} to {last}, and does not overlap the epochs, which run from {start} to"
                f" {end}. Put both on the same clock, in the same unit."
            )
        values = np.full((len(now), path.table.shape[1]), np.nan)
        for j, column in enumerate(path.table.to_numpy(float).T):
            if (seen := ~np.isnan(column)).any():
                when = known[seen]
                inside = hold | ((now >= when[0] - slack) & (now <= when[-1] + slack))
                values[inside, j] = np.interp(now[inside], when, column[seen])
        return values
