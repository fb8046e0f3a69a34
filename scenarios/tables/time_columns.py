"""Which columns of a table tell the time. Names are hints; what the columns hold decides."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from .advice import Remedy
from .dates import ZONES, guessed_formats, offset_seconds, with_format
from .hidden_times import refuse_hidden_time, refuse_own_clocks, refuse_unsure_part, spells_time
from .numeric_times import is_compact, is_serial, is_unix, runs_on
from .table import Table
from .time_parts import Parts, as_hours, as_listed, clock_columns, named_date, time_of_day, unnamed_date
from .values import holds_numbers, loose_numbers, numbers, plain_numbers
from .words import SENSOR_NAMES, STAMP_NAMES, TIME_NAMES, WEAK_TIME_NAMES, is_code, is_date, is_number, quoted, words

TIME_WORDS = TIME_NAMES | {"millis", "micros", "uptime", "unix", "utc"}


def time_columns(table: Table) -> Parts:
    """Empty if rows are epochs, which they are only where no column looks like time."""
    wanted = table.chosen("time_column")
    if wanted is None:
        parts = _found(table)
        if not parts or list(parts) == ["year", "month"]:
            parts = max(parts, _found_in_full_rows(table), key=len)
        if not parts:
            refuse_hidden_time(table)
        refuse_unsure_part(table, parts)
        refuse_own_clocks(table)
        return parts
    if len(wanted) == 1:
        alone = re.search("%[HI]", table.options.time_codes)
        return {"time": wanted[0]} if alone else _with_companions(table, wanted[0])
    return as_listed(table, wanted) if wanted else {}


def _found(table: Table) -> Parts:
    everyone = range(len(table.names))
    named = [j for j in everyone if table.keys[j] in TIME_NAMES]
    clocks = clock_columns(table)
    if pattern := table.options.time_codes:
        for j in sorted(everyone, key=lambda j: j not in named):
            if not with_format([table.sample(j)], pattern).hasnans:
                return {"time": j}
    if dated := [j for j in everyone if is_date(table.sample(j)) and j not in clocks]:
        # The range of a query, or the day of installation, is the same in every row.
        fixed = [j for j in dated if len(table.distinct(j)) == 1 and (":" in table.sample(j) or not clocks)]
        return _with_companions(table, min(dated, key=lambda j: (j in fixed, j not in named)))
    if parts := named_date(table):
        return parts | time_of_day(table, parts)
    # Beside a date, a column called time is its hour; but one that tells every row apart needs no date.
    dates = [j for j in everyone if is_compact(table, j) or is_serial(table, j)]
    counting = [j for j in named if j not in clocks + dates and as_hours(table, j) is None]
    for j in sorted((j for j in dates if j in named or not counting), key=lambda j: j not in named):
        parts = _with_companions(table, j)
        if j in named or len(parts) > 1 or len(table.distinct(j)) > 1:
            return parts
    if not counting and (parts := unnamed_date(table)):
        return _noted(table, parts | time_of_day(table, parts))
    if named or clocks:
        keys = table.keys
        main = min(named + clocks, key=lambda j: (keys[j] not in STAMP_NAMES, keys[j].startswith("epoch"), j))
        return _with_companions(table, main)
    if table.names and _first_is_time(table):
        return {"time": 0}
    for j in everyone if len(table.names) > 1 else ():
        if is_unix(table, j) or (not TIME_WORDS.isdisjoint(words(table.names[j])) and runs_on(table, j)):
            return _noted(table, {"time": j})
    return {}


def _found_in_full_rows(table: Table) -> Parts:
    """A hole in a column of times is an error, and no reason to take the column for a sensor."""
    leading = [j for j in range(min(len(table.names) - 1, 8)) if is_number(table.sample(j, numbers=True))]
    full = np.all([np.isfinite(loose_numbers(table, j)) for j in leading], axis=0)
    if not leading or full.all() or full.sum() < max(len(table.lines) / 2, 3):
        return {}
    filled = replace(table.only(full), notes=[])
    parts = _found(filled)
    return parts if len(parts) > 1 or any(is_unix(filled, j) for j in parts.values()) else {}


def _noted(table: Table, parts: Parts) -> Parts:
    table.note(f"By what it holds, the time was read from {table.column_list(parts.values())}.")
    return parts


def _with_companions(table: Table, main: int) -> Parts:
    """A column of times, with the time of day and the zone if these stand apart."""
    parts, sample, clocks = {"time": main}, table.sample(main), clock_columns(table)
    if main in clocks:
        return parts
    if _is_bare_date(table, main):
        parts |= time_of_day(table, parts)
    elif ":" not in sample and clocks and plain_numbers(table, main) is None:
        parts["clock"] = clocks[0]
    for j in (j for j in range(len(table.names)) if j not in parts.values()):
        if table.sample(j).upper() in ("AM", "PM") and j - 1 in parts.values():
            parts["half"] = j
        elif table.keys[j] == "tzcd" or _changes_zone(table, j):
            parts["zone"] = j
    return parts


def _is_bare_date(table: Table, column: int) -> bool:
    sample = table.sample(column, numbers=True)
    if is_serial(table, column) or table.options.time_format == "excel":
        return table.whole(column) is not None
    return ":" not in sample and (is_date(sample) or (is_compact(table, column) and len(sample) == 8))


def _changes_zone(table: Table, column: int) -> bool:
    """Whether a column holds zones or offsets, which summer time moves by an hour."""
    named = table.keys[column] in ("utcoffset", "gmtoffset", "tz", "timezone")
    offset = re.compile(r"[-+]?\d\d?(?::?\d\d)?" if named else r"[-+]\d\d:\d\d")
    if table.sample(column) not in ZONES and not offset.fullmatch(table.sample(column, numbers=True)):
        return False
    cells = filter(None, table.distinct(column))
    hours = {offset_seconds(cell) / 3600 if offset.fullmatch(cell) else ZONES.get(cell, 99) for cell in cells}
    return max(hours) - min(hours) == 1


def _first_is_time(table: Table) -> bool:
    """A first column called t, or nothing, is time only if it behaves like time: t may be a temperature."""
    keys, unnamed = table.keys, table.names[0] in ("", "Unnamed: 0")
    if len(keys) < 2 or not (unnamed or keys[0] in WEAK_TIME_NAMES) or not holds_numbers(table, 0):
        return False
    if any(name in SENSOR_NAMES for name in keys):
        return not unnamed
    if unnamed and table.from_file and any(spells_time(table, j) or is_unix(table, j) for j in range(1, len(keys))):
        return False
    values = numbers(table, 0)[~table.empty_rows()]
    steps = np.diff(np.sort(values))
    even = len(steps) > 1 and steps[0] > 0 and bool(np.allclose(steps, steps[0], atol=0))
    rising = bool((np.diff(values) > 0).all()) and table.names[0][:2].strip() not in ("T", "Ts", "TS")
    is_time = even or rising or (not table.from_file and not table.names[0])
    if not unnamed:
        reading = "time" if is_time else "a sensor"
        table.note(f"Column {quoted(table.names[0])} was read as {reading}. If not, set the option time_column.")
    return is_time


def other_times(table: Table, parts: Parts) -> list[Remedy]:
    """Ways to a finer time than `parts` give, for when times repeat."""
    remedies: list[Remedy] = []
    used, count = [table.names[j] for j in parts.values()], int(table.groups(parts.values()).max()) + 1
    sample = " ".join(table.text(j)[0] for j in parts.values())
    clocks, main = clock_columns(table), next(iter(parts.values()))
    bare = ":" not in sample and (len(parts) > 1 or is_compact(table, main) or _is_bare_date(table, main))
    for j in islice((j for j in range(len(table.names)) if j not in parts.values()), 40):
        name, cell = table.names[j], table.text(j)[0]
        if (is_date(table.sample(j)) and j not in clocks) or is_unix(table, j) or is_compact(table, j):
            remedies += [{"time_column": name}] * (len(table.distinct(j)) > count)
        elif bare and j - 1 in parts.values() and j < len(table.names) - 1 and not is_code(name):
            if re.fullmatch(r"\d\d?(?: ?h|[h._-]\d\d\D*(?:\d\d\D*)?)", cell):
                patterns = guessed_formats(f"{sample} {cell}")
                remedies += [{"time_column": [*used, name], "time_format": pattern} for pattern in patterns]
            elif (hours := as_hours(table, j)) is not None and not hours.max() == len(np.unique(hours)) < 23:
                remedies.append({"time_column": [*used, name]})
    return remedies
