"""Sensors' readings over time, from a wide or a long table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError, listing
from . import layout, limits
from .advice import with_advice
from .arrangement import Arrangement, arrange
from .coordinates import Positions
from .duplicates import merged
from .grid import elapsed, regular
from .loading import Loader
from .options import TableOptions
from .positions import positions_in
from .table import Source
from .words import SENSOR_NAMES, TIME_NAMES, VALUE_NAMES, key, quoted

KEYWORDS = TIME_NAMES | {*SENSOR_NAMES, *VALUE_NAMES}


@dataclass(frozen=True, eq=False)
class Readings:
    """`table` has a row for each time, in order, and a column for each sensor; NaN is a missing reading.

    `notes` tell the user what was assumed, skipped or merged. `roles` lists the source's columns under "time",
    "sensor", "reading" and "ignored".
    """

    table: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    source: str = "the readings table"
    options: TableOptions = field(default_factory=TableOptions)
    roles: dict[str, list[str]] = field(default_factory=dict)

    @property
    def elapsed(self) -> Floats:
        """Time since the first row, in seconds if the times are datetimes."""
        return elapsed(self.table.index)

    def on_grid(self) -> "Readings":
        """The same readings with one row an epoch, in which a gap in time is rows of NaN."""
        table, notes = with_advice(
            lambda options: regular(self.table, self.source, options),
            self.options,
            lambda found: " ".join([f"{len(found[0]):,} epochs.", *found[1]]),
        )
        return replace(self, table=table, notes=self.notes + notes)


def read_readings(source: Source, *, options: TableOptions | None = None) -> Readings:
    """Read a file, a DataFrame, a Series, an xarray object, or an array with a row for each epoch."""
    load = Loader(source, "readings", KEYWORDS, layout.numbers_are_names)
    return with_advice(lambda tried: _readings(arrange(load(tried), "unlikely", ())), options, _described)


def read_survey(
    source: Source, *, options: TableOptions | None = None, covariates: Sequence[str] = (), required: bool = True
) -> tuple[Readings, Positions | None]:
    """Read one table that holds both readings and positions. Without times, it is one epoch.

    Unless they are `required`, the positions are None if the table shows none.
    """
    load = Loader(source, "readings", KEYWORDS, layout.numbers_are_names)

    def both(tried: TableOptions) -> tuple[Readings, Positions | None]:
        found = arrange(load(tried), "certain" if required else "likely", covariates)
        if found.owners is None or not found.axes:
            return _readings(found), None
        names = [found.names[owner] for owner in found.owners]
        return _readings(found), positions_in(replace(found.table, notes=[]), names, True, covariates)

    return with_advice(both, options, lambda found: _described(found[0]))


def _described(readings: Readings) -> str:
    times, names = readings.table.index, readings.table.columns
    sensors = f"{len(names):,} sensor{'s' * (len(names) != 1)} ({listing(map(quoted, names), most=3)})"
    return f"{sensors} at {len(times):,} times, from {times[0]} to {times[-1]}"


def _readings(found: Arrangement) -> Readings:
    table, options = found.table, found.table.options
    frame = _wide(found).sort_index().rename_axis(index="time", columns=None)
    counts = frame.count()
    if not counts.any():
        raise InputError(f"{table.source} holds no readings: every value is missing.")
    if (empty := counts == 0).any():
        table.note(f"Empty sensors, with no readings: {listing(frame.columns[empty])}.")
    if (constant := (counts > 1) & (frame.min() == frame.max())).any():
        table.note(f"Constant sensors, whose reading never changes: {listing(frame.columns[constant])}.")
    when = [table.names[j] for j in found.parts.values()]
    counted = when and key(when[0]) == "epoch" and frame.index.dtype.kind == "i"
    if counted and options.step is None and frame.index[-1] < 1e8:  # larger ones are Unix seconds
        options = options.model_copy(update={"step": "1"})
    roles = {"time": when, "sensor": [table.names[j] for j in found.who]}
    roles |= {"reading": [table.names[j] for j in found.what], "ignored": found.ignored}
    return Readings(frame, table.notes, table.source, options, roles)


def _wide(found: Arrangement) -> pd.DataFrame:
    if found.owners is None and found.times.is_unique:
        return pd.DataFrame(found.values, index=found.times, columns=found.names)
    codes, times = pd.factorize(found.times, sort=True)
    if found.owners is None:
        return pd.DataFrame(merged(found, codes), index=times, columns=found.names)
    limits.check_shape(f"{found.table.source}, with a column for each sensor", len(times), len(found.names))
    cells = codes * len(found.names) + found.owners
    wide = np.full((len(times), len(found.names)), np.nan)
    wide.flat[np.unique(cells)] = merged(found, cells)[:, 0]
    return pd.DataFrame(wide, index=times, columns=found.names)
