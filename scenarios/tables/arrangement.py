"""A table of readings understood row by row: when, whose and what, before anything is merged or gridded."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.errors import InputError, listing
from . import layout
from .advice import Doubt, each
from .grid import elapsed
from .labels import named_column, sensor_columns
from .options import option
from .positions import name_column, needed_axes, place_columns
from .table import Table
from .time_columns import other_times, time_columns
from .time_parts import Parts
from .times import in_zone, read_times
from .values import loose_numbers, readings_in
from .words import SENSOR_NAMES, VALUE_NAMES, quoted

# How likely it is that a table of readings holds its sensors' positions too.
Placed = Literal["unlikely", "likely", "certain"]


@dataclass(frozen=True, eq=False)
class Arrangement:
    table: Table
    parts: Parts  # the columns of the time
    who: list[int]  # those that name the sensors
    what: list[int]  # those of the readings
    axes: list[int]  # those of the positions
    times: pd.Index  # of each row
    names: list[str]
    owners: Ints | None  # the sensor of each row, if the table is long
    values: Floats  # (rows, sensors), or (rows, 1) if the table is long
    ignored: list[str]


def arrange(table: Table, placed: Placed, covariates: Sequence[str]) -> Arrangement:
    layout.refuse_transposed(table)
    if table.from_file and not table.has_header:
        table.note("There is no header, so columns are named by their position, from 0.")
    whole, table = table, table.without_empty_rows()
    if len(table.lines) > 1 and all(table.is_text(j) and table.text(j)[0] == "-" for j in range(len(table.names))):
        table = table.only(np.arange(len(table.lines)) > 0)  # units, if there turn out to be times
    parts = time_columns(table)
    when = list(parts.values())
    axes = needed_axes(table)[0] if placed == "certain" else _evident_axes(table, when, placed == "likely")
    described = [*axes, *(table.named(name, "covariate") for name in covariates if axes)]
    if not when and not axes:
        table = whole
        if table.from_file and (blank := table.lines[table.empty_rows()]).size:
            table.note(f"Empty rows count as epochs without readings: line {listing(map(str, blank))}.")
    times = read_times(table, parts) if when else pd.RangeIndex(len(table.lines))

    if axes and not when:
        column = name_column(table, described, measured=True)
        who, times = [] if column is None else [column], pd.Index(np.zeros(len(times), dtype=np.int64))
    else:
        finer = other_times(table, parts) if when and not times.is_unique else []
        who = sensor_columns(table, when, elapsed(times), finer, axes)
    owners, names = _owners(table, who, axes, bool(when))
    what = layout.value_columns(table, [*when, *who, *described], owners)
    if owners is not None and len(what) > 1 and _columns_are_sensors(table, what, owners, bool(axes)):
        owners = None
    values = readings_in(table, what)
    if owners is None:
        names, who = [table.names[j] for j in what], []
        if "" in names:
            cause = f"{table.source}: column {what[names.index('')] + 1} has numbers but no name. Name it."
            raise Doubt(cause, each("columns", [list(filter(None, names))] * (1 < len(names) < 10)))
        untimed = not when and len(names) > 1 and table.from_file and table.options.time_column is None
        if untimed and len(values) > 3 and (np.diff(values[:, 0]) > 0).all():
            rising = f"Column {quoted(names[0])} only rises, but was read as a sensor."
            table.note(f"{rising} If it is time, set {option('time_column')}.")
    else:
        values = np.fmax.reduce(values, axis=1, keepdims=True)
        plain = table.keys[what[0]] in VALUE_NAMES or (
            len(what) == 1 and any(table.keys[j] in SENSOR_NAMES for j in who)
        )
        if who and not plain and table.options.sensor_column is None:
            table.note(
                f"Column {quoted(table.names[who[0]])} was read as sensor names, and {table.column_list(what)} as "
                f"their readings. If each column is a sensor, set {option('sensor_column')} to none."
            )
        if not when and not axes:
            times = _rows_of_each(table, who, owners)
    if when:
        times = in_zone(table, when[0], times, owners)
    used = {*when, *who, *what, *described}
    if not table.options.columns:
        table.note_ignored(used, "being readings")
    ignored = [name for j, name in enumerate(table.names) if j not in used]
    return Arrangement(table, parts, who, what, axes, times, names, owners, values, ignored)


def _evident_axes(table: Table, when: list[int], likely: bool) -> list[int]:
    """The columns of positions, if there are any. Without more to go on, x and y are an accelerometer's readings."""
    options = table.options
    if options.xy_columns or options.lonlat_columns:
        return needed_axes(table)[0]
    wide = options.sensor_column == "none" or (options.time_column == "none" and not likely)
    if wide or (options.sensor_column and not likely) or not table.has_header:
        return []
    try:
        axes, geographic = place_columns(table)
    except InputError:
        return []
    if len(axes) < 2 or not (likely or geographic or set(table.keys) & set(VALUE_NAMES)):
        return []
    read = set(options.columns or ())
    if read & {table.names[j] for j in axes} or not layout.reading_candidates(table, when + axes):
        return []
    if not (places := table.groups(axes)).any() or not when:
        return axes if places.any() else []
    # Unlike the fixes of a receiver that moves, several places share a time, or each belongs to a name.
    if who := table.chosen("sensor_column") or named_column(table, when):
        return axes if table.groups(who).max() == table.groups(who + axes).max() else []
    return axes if 1.5 * (table.groups(when).max() + 1) <= table.groups(when + axes).max() + 1 else []


def _owners(table: Table, who: list[int], axes: list[int], timed: bool) -> tuple[Ints | None, list[str]]:
    if who:
        owners, cells = table.groups(who), [table.labels(j) for j in who]
        first = np.unique(owners, return_index=True)[1]
        names = ["/".join(column[row] for column in cells) for row in first]
        if len(set(names)) < len(names):
            raise InputError(f"{table.source}: joined by '/', {table.column_list(who)} give two sensors one name.")
        return owners, names
    if not axes:
        return None, []
    table.note("No column names the sensors, so their places are numbered from 0.")
    owners = table.groups(axes) if timed else np.arange(len(table.lines))
    return owners, [str(n) for n in range(owners.max() + 1)]


def _columns_are_sensors(table: Table, what: list[int], owners: Ints, placed: bool) -> bool:
    """In a long table with several columns of readings, whether each is an instrument of one site alone.

    If each site has just one, as where their exports were joined, the sites are the sensors.
    """
    held = [np.unique(owners[~np.isnan(loose_numbers(table, j))]) for j in what]
    if placed or any(len(sensors) > 1 for sensors in held):
        raise Doubt(
            f"{table.source}: each row is of one sensor, but several columns could be its reading: "
            f"{table.column_list(what)}.",
            each("columns", [table.names[j] for j in sorted(what, key=lambda j: table.whole(j) is not None)]),
        )
    return not owners.any() or len(np.unique(np.concatenate(held))) < sum(map(len, held))


def _rows_of_each(table: Table, who: list[int], owners: Ints) -> pd.Index:
    """Without times, a sensor's nth row is its nth epoch, but only if the user says so."""
    if table.options.time_column is None:
        cause = f"{table.source}: {table.column_list(who)} names sensors, but no column tells the time."
        others = [name for j, name in enumerate(table.names) if j not in who and table.whole(j) is not None]
        raise Doubt(cause, each("time_column", [*others[:2], "none"]), "Add one.")
    return pd.Index(pd.Series(owners).groupby(owners).cumcount().to_numpy())
