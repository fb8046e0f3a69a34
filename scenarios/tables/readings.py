"""Sensors' readings over time, from a wide or a long table."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError, listing
from . import layout, limits
from .grid import elapsed, regular
from .options import TableOptions, option
from .table import Source, Table, load
from .times import read_times, time_columns
from .values import numbers
from .words import SENSOR_NAMES, TIME_NAMES, key, quoted

KEYWORDS = TIME_NAMES | {*SENSOR_NAMES, *layout.VALUE_NAMES}
SENTINELS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -999999.0)


@dataclass(frozen=True, eq=False)
class Readings:
    """`table` has a row for each time, in order, and a column for each sensor; NaN is a missing reading.

    `notes` tell the user what was assumed, skipped or merged.
    """

    table: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    source: str = "the readings table"
    options: TableOptions = field(default_factory=TableOptions)

    @property
    def elapsed(self) -> Floats:
        """Time since the first row, in seconds if the times are datetimes."""
        return elapsed(self.table.index)

    def on_grid(self) -> "Readings":
        """The same readings with one row an epoch, in which a gap in time is rows of NaN."""
        table, notes = regular(self.table, self.source, self.options)
        return replace(self, table=table, notes=self.notes + notes)


def read_readings(source: Source, *, options: TableOptions | None = None) -> Readings:
    """Read a CSV, TSV or xlsx file, a DataFrame, a Series, or an array with a row for each epoch."""
    table = load(source, "readings", options, KEYWORDS, layout.numbers_are_names)
    layout.refuse_transposed(table)
    when = time_columns(table)
    if when:
        table.keep(~table.empty_rows())
    elif table.from_file and (blank := table.lines[table.empty_rows()]).size:
        table.notes.append(f"Empty rows count as epochs without readings: line {listing(map(str, blank))}.")
    if table.from_file and not table.has_header:
        table.notes.append("There is no header, so columns are named by their position, from 0.")
    who = layout.sensor_column(table, when)
    what = layout.value_columns(table, when, who)
    if who is not None and len(what) > 1 and len(set(table.text(who))) == 1:
        who = None  # one station with several instruments
    frame = _wide(table, when, what) if who is None else _long(table, when, who, what)
    frame = frame.sort_index().rename_axis(index="time", columns=None)
    _note_idle_sensors(frame, table)
    options = table.options
    counted = when and key(table.names[when[0]]) == "epoch" and frame.index.dtype.kind == "i"
    if counted and options.step is None and frame.index[-1] < 1e8:  # larger ones are Unix seconds
        options = options.model_copy(update={"step": "1"})
    return Readings(frame, table.notes, table.source, options)


def _wide(table: Table, when: list[int], what: list[int]) -> pd.DataFrame:
    names = layout.sensor_names(table, what)
    times = read_times(table, when, None) if when else pd.RangeIndex(len(table.lines))
    values = _values(table, what)
    if not when and len(names) > 1 and table.from_file and table.options.time_column is None:
        layout.note_possible_time(table, names[0], values[:, 0])
    if not times.is_unique:
        codes, times = pd.factorize(times, sort=True)
        values = _merged(table, codes, values, what, when)
    return pd.DataFrame(values, index=times, columns=names)


def _long(table: Table, when: list[int], who: int, what: list[int]) -> pd.DataFrame:
    start = f"{table.source}: column {quoted(table.names[who])} names sensors, but"
    if not when:
        raise InputError(f"{start} none tells the time. Add one, or name it with {option('time_column')}.")
    if len(what) > 1:
        choices = listing(quoted(table.names[j]) for j in what)
        raise InputError(f"{start} several could be their readings: {choices}. Choose one with {option('columns')}.")
    if key(table.names[what[0]]) not in layout.VALUE_NAMES and table.options.sensor_column is None:
        table.notes.append(
            f"Column {quoted(table.names[who])} was read as sensor names, and {quoted(table.names[what[0]])} as their "
            f"readings. If each column is a sensor, set {option('sensor_column')} to none."
        )
    owners, names = pd.factorize(table.labels(who))
    layout.refuse_mixed_quantities(table, who, what[0], owners)
    codes, times = pd.factorize(read_times(table, when, owners), sort=True)
    limits.check_shape(f"{table.source}, with a column for each sensor", len(times), len(names))
    cells = codes * len(names) + owners
    wide = np.full((len(times), len(names)), np.nan)
    wide.flat[np.unique(cells)] = _merged(table, cells, _values(table, what), what, when)[:, 0]
    return pd.DataFrame(wide, index=times, columns=list(names))


def _values(table: Table, columns: list[int]) -> Floats:
    values = np.column_stack([numbers(table, j) for j in columns])
    if (coded := np.isin(values, SENTINELS)).any():
        # Only where no real reading of the column comes near the code.
        coded &= values < 2 * np.where(coded | np.isnan(values), 0, values).min(axis=0)
    if coded.any():
        codes, remedy = listing(f"{code:g}" for code in np.unique(values[coded])), option("missing")
        if table.options.missing is None:
            table.notes.append(f"{codes} was read as missing ({coded.sum()} cells). To keep it, set {remedy} to NA.")
            values[coded] = np.nan
        else:
            table.notes.append(
                f"{codes} was kept as a reading ({coded.sum()} cells). If it is none, add it to {remedy}."
            )
    return values


def _merged(table: Table, codes: np.ndarray, values: Floats, what: list[int], when: list[int]) -> Floats:
    """One row for each code, in the order of the codes."""
    groups = pd.DataFrame(values).groupby(codes)
    rule = table.options.duplicates
    if repeats := len(codes) - groups.ngroups:
        clash = (values != groups.transform("first").to_numpy()) & ~np.isnan(values)
        if rule is None and clash.any():
            row, j = (int(i) for i in np.argwhere(clash)[0])
            earlier = int(((codes == codes[row]) & ~np.isnan(values[:, j])).argmax())
            raise table.error(
                row,
                what[j],
                f"the time {quoted(table.text(when[0])[row])} is a duplicate of {table.place(earlier)}, with another "
                f"reading ({values[row, j]:.15g}, not {values[earlier, j]:.15g}). Set {option('duplicates')} to first, "
                f"last or mean; or {option('timezone')} if clocks went back; or {option('sensor_column')} if the rows "
                "belong to different sensors.",
            )
        how = f"keeping the {rule}" if clash.any() else "none of them in conflict"
        table.notes.append(f"Rows with a duplicate time were merged ({repeats}), {how}.")
    return groups.agg(rule or "first").to_numpy()


def _note_idle_sensors(frame: pd.DataFrame, table: Table) -> None:
    counts = frame.count()
    if not counts.any():
        raise InputError(f"{table.source} holds no readings: every value is missing.")
    for label, which in (
        ("Empty sensors, with no readings", counts == 0),
        ("Constant sensors, whose reading never changes", (counts > 1) & (frame.min() == frame.max())),
    ):
        if which.any():
            table.notes.append(f"{label}: {listing(frame.columns[which])}.")
