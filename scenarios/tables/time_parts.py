"""Columns that hold a part of a time, or a time as one number, told by how they run on."""

import re

import numpy as np

from ...core.arrays import Floats, Ints
from .advice import Doubt, Remedy
from .dates import CLOCK, OTHER_CLOCK, ZONES
from .numeric_times import in_order, is_compact, is_serial
from .table import Table
from .values import plain_numbers
from .words import SENSOR_NAMES, STAMP_NAMES, TIME_NAMES, is_date, is_number, names_sensors, quoted

# The column of each part. "time" is a whole time or a bare date; "lead" and "middle" are day and month in any order.
Parts = dict[str, int]

SPELLINGS = {
    "year": ("year", "yyyy", "yy", "yr", "jahr", "año", "ano", "année", "annee", "anno", "jaar", "rok"),
    "month": ("month", "mm", "mo", "mon", "monat", "mes", "mês", "mois", "mese", "maand"),
    "day": ("day", "dd", "dy", "tag", "día", "dia", "jour", "giorno", "dag"),
    "doy": ("doy", "dayofyear", "yday", "jday", "julianday"),
    "hour": ("hour", "hh", "hr", "stunde", "hora", "heure", "ora", "uur", "hhmm", "hrmn"),
    "minute": ("minute", "mm", "min", "mn", "mi", "minuto"),
    "second": ("second", "ss", "sec", "sekunde"),
}
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
RANGES = {"year": (0, 9999), "month": (1, 12), "day": (1, 31), "doy": (1, 366), "hour": (0, 2400)}
RANGES |= {"minute": (0, 59), "second": (0, 59)}
# A time of day, perhaps with a word that is not understood yet.
CLOCK_LIKE = re.compile(r"(?:[^\x00-\x7f]{1,4} ?)?\d\d?:\d\d[\d:.,]*(?:\D{0,12}| [-–] \d\d?:[\d:]+)")


def clock_columns(table: Table) -> list[int]:
    return [j for j in range(len(table.names)) if _is_clock(table, j)]


def _is_clock(table: Table, column: int) -> bool:
    """Written 22.30, 22h30 or 2230 UTC, a clock must be named as a time and follow a date."""
    if CLOCK.match(table.sample(column)) or CLOCK_LIKE.fullmatch(table.sample(column)):
        return True
    if not column or table.keys[column] not in (*TIME_NAMES - STAMP_NAMES, *SPELLINGS["hour"]):
        return False
    if not OTHER_CLOCK.fullmatch(table.sample(column)) or not is_date(table.sample(column - 1)):
        return False
    cells = [cell for cell in table.distinct(column) if cell]
    quarters = all(cell.endswith((".00", ".25", ".50")) for cell in cells)  # of decimal hours
    return all(map(OTHER_CLOCK.fullmatch, cells)) and not (quarters and is_number(cells[0]) and not is_date(cells[0]))


def _named(table: Table, part: str, taken: Parts) -> int | None:
    """A short name, such as mm or min, counts only beside another part, and over values that fit."""
    for j, name in enumerate(table.keys):
        if name in SPELLINGS[part] and j not in taken.values():
            beside = not taken or j - 1 in taken.values() or j + 1 in taken.values() or len(name) > 3
            if name == part or ((beside or part == "month") and _within(table, j, part) is not None):
                return j
    return None


def _within(table: Table, column: int, part: str) -> Ints | None:
    values = table.whole(column) if 0 <= column < len(table.names) else None
    least, most = RANGES[part]
    return values if values is not None and least <= values.min() and values.max() <= most else None


def named_date(table: Table) -> Parts:
    parts: Parts = {}
    for part in ("year", "month", "day"):
        if (column := _named(table, part, parts)) is None:
            break
        parts[part] = column
    if parts and "day" not in parts:
        for part in ("doy",) if "month" in parts else ("doy", "day"):
            if (column := _named(table, part, parts)) is not None:
                return {"year": parts["year"], "doy": column}
        if "month" in parts and (whole := unnamed_date(table)).get("year") == parts["year"]:
            return whole
    return parts if len(parts) > 1 else {}


def unnamed_date(table: Table) -> Parts:
    """A column of years, and neighbours that run on with it as months and days do."""
    for j in range(len(table.names)):
        years = table.whole(j)
        if years is None or years.min() < 1800 or years.max() > 2100 or np.median(abs(np.diff(years, prepend=0))) > 1:
            continue
        layouts = [
            {"year": j, "month": j + 1, "day": j + 2},
            {"year": j, "month": j - 1, "day": j - 2},
            {"year": j, "month": j - 2, "day": j - 1},
            {"year": j, "month": j + 1},
            {"year": j, "doy": j + 1},
        ]
        for parts in layouts:
            count = counted(table, parts)
            if count is None or not in_order(count) or max(parts.values()) + 1 == len(parts) == len(table.names):
                continue
            if min(parts.values()) < j:
                return {"lead": j - 2, "middle": j - 1, "year": j}
            months = counted(table, layouts[3])
            # Where every row has a month of its own, the next column may as well be a reading.
            if "day" in parts and months is not None and np.diff(months).all() and np.ptp(count % 1000):
                options = [listing_parts(table, layout) for layout in (layouts[3], parts)]
                raise Doubt(f"{table.source}: column {quoted(table.names[j + 2])} may hold days or readings.", options)
            if len(parts) == 3 or (np.diff(count).any() and (np.ptp(years) < len(years) - 1 or len(years) == 2)):
                return parts
    return {}


def is_day_and_hour(table: Table, first: int) -> bool:
    """Whether a column and the next count on together, as a day of the year and its hours do."""
    days = _within(table, first, "doy") if first + 2 < len(table.names) else None
    if days is None or (hours := as_hours(table, first + 1)) is None:
        return False
    named = table.keys[first] in SPELLINGS["doy"]
    steps = abs(np.diff(np.unique(days * 24 + hours))).round(4)
    even = len(steps) > 3 and steps.min() < 24 and (steps == steps.min()).mean() >= 0.6
    return bool(even and in_order(days * 24 + hours) and (named or (np.ptp(days) and hours.max() > 12)))


def listing_parts(table: Table, parts: Parts) -> Remedy:
    return {"time_column": [table.names[j] for j in parts.values()]}


def counted(table: Table, parts: Parts) -> Ints | None:
    """A number that rises with the time, or None if a part is out of its range."""
    count = np.zeros(len(table.lines), dtype=np.int64)
    for part, column in parts.items():
        if (values := _within(table, column, part)) is None:
            return None
        count = count * 1000 + values
    return count


def as_hours(table: Table, column: int) -> Floats | None:
    """A column as hours of the day, whether written 9, 9.5, 930 or 093000."""
    values = plain_numbers(table, column)
    if values is None or values.min() < 0:
        return None
    if values.max() <= 24:
        return values
    hours, minutes = np.divmod(values // 100 if values.max() > 2400 else values, 100)
    written = len(max(table.distinct(column), key=len)) in (3, 4, 6) and table.whole(column) is not None
    return hours + minutes / 60 if written and hours.max() <= 24 and minutes.max() < 60 else None


def time_of_day(table: Table, date: Parts) -> Parts:
    """The columns that tell the time beside a bare date."""
    if "month" in date and "day" not in date:
        return {}
    last = max(date.values())
    if clocks := clock_columns(table):
        return {"clock": min(clocks, key=lambda j: (j != last + 1, j))}

    def wide(column: int) -> bool:  # hours with their minutes
        return any(len(cell) > 2 for cell in table.distinct(column))

    parts: Parts = {}
    for part in ("hour", "minute", "second"):
        column = _named(table, part, date | parts)
        if column is None and part == "hour":
            timed = (j for j, name in enumerate(table.keys) if name in TIME_NAMES and j not in date.values())
            column = next((j for j in timed if as_hours(table, j) is not None and wide(j)), None)
        if column is None and _carries(table, date | parts, last + 1, part):
            column = last + 1
            table.note(f"Column {quoted(table.names[column])} runs on as a clock does, and was read as {part}s.")
        if column is None:
            break
        parts[part], last = column, column
        if part == "hour" and wide(column):
            break
    return parts


def _carries(table: Table, higher: Parts, column: int, part: str) -> bool:
    """Whether a column keeps its step while it wraps round into the `higher` parts, as sensors' numbers do not."""
    if column >= len(table.names) - 1 or column in higher.values() or table.keys[column] in SENSOR_NAMES:
        return False
    values = as_hours(table, column) if part == "hour" else _within(table, column, part)
    if values is None or names_sensors(table.names[column]):
        return False
    above = table.groups(higher.values())
    wraps, steps = np.diff(above) != 0, np.diff(values).round(6) % (24 if part == "hour" else 60)
    inner = steps[~wraps & (steps != 0)]
    if wraps.any() and inner.size:
        usual = np.quantile(inner, 0.5, method="lower")
        return bool(np.isclose(steps[wraps], usual).mean() >= 0.5 and np.isclose(inner, usual).mean() >= 0.5)
    # Too short to tell by that: clocks write 00 and 05, and readings do not.
    once = not inner.size or any(not cell.strip("0") for cell in table.distinct(column))
    return is_padded(table, column, part) and once and bool((np.diff(above) >= 0).all())


def is_padded(table: Table, column: int, part: str) -> bool:
    """Whether a column has leading zeros, or is an hour before minutes that have."""
    cells = table.distinct(column)
    if len(set(map(len, cells))) > 1 or table.whole(column) is None:
        return False
    before_zeros = part == "hour" and column + 2 < len(table.names) and list(table.distinct(column + 1)) == ["00"]
    return before_zeros or any(re.fullmatch(r"0\d+", cell) for cell in cells)


def as_listed(table: Table, columns: list[int]) -> Parts:
    """The parts that the option lists: the date's first, and then the clock's."""
    if table.options.time_codes:
        return {f"part {n}": j for n, j in enumerate(columns)}
    first, second = columns[:2]
    numbered = table.whole(second) is not None
    year_last = len(table.text(columns[:3][-1])[0]) == 4 > len(table.text(first)[0])
    if is_date(table.sample(first)) or is_compact(table, first) or is_serial(table, first):
        date = ["time"]
    elif len(columns) == 2 and second == first + 1 and is_day_and_hour(table, first):
        date = ["doy"]
    elif len(columns) > 2 and (year_last or table.options.date_order in ("dmy", "mdy")):
        date = ["lead", "middle", "year"]
    elif table.keys[second] in SPELLINGS["doy"] or (numbered and _within(table, second, "month") is None):
        date = ["year", "doy"]
    else:
        date = ["year", "month", "day"]
    parts, clock = dict(zip(date, columns, strict=False)), iter(("hour", "minute", "second"))
    for j in columns[len(date) :]:
        sample = table.sample(j).upper()
        word = "half" if sample in ("AM", "PM") else "zone" if sample in ZONES else None
        part = word or ("clock" if ":" in sample else next(clock, "second"))
        if part in parts or (part in CALENDAR and "clock" in parts):
            raise Doubt(f"{table.source}: column {quoted(table.names[j])} is one part of the time too many.")
        parts[part] = j
    return parts
