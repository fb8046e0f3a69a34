"""Times that are written as one number: 20240331, a spreadsheet's day, or seconds since 1970."""

import re

import numpy as np

from ...core.arrays import Floats, Ints
from .advice import Doubt, each
from .dates import DIGIT_FORMATS, bare_digits, compact_dates, fill, with_format
from .table import Table, as_text, remembered
from .values import plain_numbers
from .words import DATE_NAMES, quoted

_LAST = (23, 24, 28, 29, 30, 31, 59, 365, 366)  # of hours, days and minutes


@remembered
def is_compact(table: Table, column: int) -> bool:
    """Whether a column holds dates such as 20240331 or 2024033114."""
    if not any(re.fullmatch(r"\d{8,14}(?::\d\d)?", bare_digits(cell)) for cell in as_text(table.columns[column][:3])):
        return False
    return bool(compact_dates([cell for cell in table.distinct(column)[:1000] if cell]))


def serial_days(table: Table, column: int) -> Floats | None:
    """A column that lies in the range of a spreadsheet's day numbers, from 1954 to 2119."""
    likely = re.fullmatch(r"[2-7]\d{4}(?:[.,]\d*)?", table.sample(column, numbers=True))
    days = plain_numbers(table, column) if likely and not table.options.time_format else None
    return days if days is not None and days.min() > 20_000 and days.max() < 80_000 else None


def is_serial(table: Table, column: int) -> bool:
    """Whether such numbers are called a date, or have odd fractions that fall on whole minutes, as seconds' do not."""
    if (days := serial_days(table, column)) is None or table.keys[column] in (*DATE_NAMES, "day"):
        return days is not None
    whole = len(np.unique(days)) > 2 and abs(days * 1440 - np.rint(days * 1440)).max() < 0.01
    return bool(whole and (days.round(3) != days).any() and runs_on(table, column))


def is_unix(table: Table, column: int) -> bool:
    """Whether a column counts on in seconds since 1970, or in thousandths, millionths or billionths of them."""
    if not re.fullmatch(r"(?:1\d|20)\d{8}(?:\d{3}){0,3}(?:[.,]\d*)?", table.sample(column, numbers=True)):
        return False
    values = plain_numbers(table, column)
    return values is not None and bool(0 < np.ptp(values) < values.min() / 2) and runs_on(table, column)


def runs_on(table: Table, column: int) -> bool:
    values = plain_numbers(table, column)
    if values is None or not (steps := np.diff(values)).any():
        return False
    # Readings rise and fall about equally often, and a long table's times fall once for each sensor.
    rises, falls = steps[steps > 0], -steps[steps < 0]
    few, many = sorted([rises, falls], key=len)
    return not len(few) or (in_order(values) and bool(few.min() > np.ptp(values) / 2))


def in_order(values: Ints | Floats) -> bool:
    """Whether values mostly rise, or mostly fall. In a long table they start again for each sensor."""
    steps = np.diff(values)
    rises, falls = sorted([int((steps > 0).sum()), int((steps < 0).sum())])
    return 2 * rises <= falls or 6 * rises <= len(values)


def digit_times(table: Table, column: int) -> dict[str, np.ndarray]:
    """The formats in which a column of digits runs on as dates or clocks, and the times that each gives."""
    if table.whole(column) is None or len(cells := table.distinct(column)) < 3:
        return {}
    width = max(map(len, cells))
    codes = DIGIT_FORMATS.get(width, DIGIT_FORMATS.get(width + 1, ()))
    found = {code: with_format(cells, code) for code in codes if not with_format(cells[:20], code).hasnans}
    ordered = (code for code, times in found.items() if times.is_monotonic_increasing or times.is_monotonic_decreasing)
    return {code: found[code].to_numpy() for code in ordered}


def refuse_false_numbers(table: Table, column: int, values: Floats) -> None:
    """As plain numbers, 0950 and 1000 would have a gap between them, and hour 0 would come before the last 23."""
    start = f"{table.source}: column {quoted(table.names[column])}"
    unordered = abs(np.sign(np.diff(values)).sum()) < len(values) - 1
    suspect = unordered or table.keys[column] in DATE_NAMES or values.min() > 2.1e9  # past today's Unix times
    even = 0 if suspect else max(fill(values) + 0.1, 0.8)
    if codes := [code for code, times in digit_times(table, column).items() if fill(times) > even]:
        raise Doubt(f"{start} runs on as dates or clocks do.", each("time_format", [*codes, "number"]))
    falls = np.flatnonzero(np.diff(values) <= 0)
    if len(falls) == 1 and values[0] > values[-1] and values.min() <= 2 and int(values[falls[0]]) in _LAST:
        cause = f"{start} starts again after {values[falls[0]]:g}, as hours or days do, so sorting would mix the times."
        raise Doubt(cause, otherwise="Write full dates. If the rows are only unsorted, set time_format to number.")
