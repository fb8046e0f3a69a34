"""What speaks against the time that was found, or against taking rows for epochs where none was."""

import re

import numpy as np
import pandas as pd

from .advice import Doubt, each
from .dates import guessed_formats
from .numeric_times import digit_times, in_order, runs_on, serial_days
from .positions import LATITUDE, LONGITUDE, X, Y
from .table import Table
from .time_parts import CALENDAR, SPELLINGS, Parts, counted, is_day_and_hour, is_padded, listing_parts
from .values import holds_numbers, loose_numbers, plain_numbers
from .words import SENSOR_NAMES, VALUE_NAMES, WEAK_TIME_NAMES, is_date, names_sensors, quoted, words

_DATED = re.compile(r"(?:19|20)\d\d|\d:\d\d")
_NEVER_TIME = frozenset({*VALUE_NAMES, *SENSOR_NAMES, *X, *Y, *LONGITUDE, *LATITUDE})


def spells_time(table: Table, column: int) -> bool:
    """Whether a column is text with several numbers in it, or a year, that changes from row to row."""
    sample = table.sample(column)
    if not re.search(r"\d\D+\d.*\d|(?:19|20)\d\d", sample) or holds_numbers(table, column):
        return False
    return len(table.distinct(column)) > 1


def refuse_hidden_time(table: Table) -> None:
    """Rows would be taken for epochs, which closes their gaps and may run them backwards."""
    none = {"time_column": "none"}
    for j, name in enumerate(table.names):
        start, sample = f"{table.source}: column {quoted(name)}", table.sample(j, numbers=True)
        if spells_time(table, j) and not names_sensors(name):
            cause = f"{start} may tell the time, but {quoted(sample)} is in no known format."
            formats = [{"time_column": name, "time_format": pattern} for pattern in guessed_formats(sample)]
            raise Doubt(cause, formats or [none] * (not _DATED.search(sample)), "Write it as 2024-03-31 14:00.")
        if len(table.names) == 1 or len(table.lines) < 3 or table.keys[j] in _NEVER_TIME or names_sensors(name):
            continue
        if parts := _odometer(table, j):
            cause = f"{table.source}: the columns {table.column_list(parts.values())} look like parts of a date."
            pattern = " ".join("%" + "ymdHMS"[CALENDAR.index(part)] for part in parts)
            raise Doubt(cause, [listing_parts(table, parts) | {"time_format": pattern}], "Write full dates.")
        if is_day_and_hour(table, j):
            cause = f"{start} and the next look like a day of the year and its hours."
            raise Doubt(cause, each("time_column", [table.names[j : j + 2], "none"]))
        codes = [code for code in digit_times(table, j) if not code.startswith("%H")]
        if formats := [{"time_column": name, "time_format": code} for code in codes]:
            raise Doubt(f"{start} runs on as dates do, from {sample}.", [*formats, none])
        if _counts_time(table, j):
            serial = [{"time_column": name, "time_format": "excel"}] * (serial_days(table, j) is not None)
            raise Doubt(f"{start} counts on in steps, as a time does.", [{"time_column": name}, *serial, none])


def refuse_unsure_part(table: Table, parts: Parts) -> None:
    """Unnamed numbers beside a year are months only if they end at 12, and days only if too large for weeks."""
    if list(parts) not in (["year", "month"], ["year", "doy"]):
        return
    (_, first), (part, second) = parts.items()
    year, other, most = table.names[first], table.names[second], float(loose_numbers(table, second).max())
    sure = (most == 12 or most > 53) and not names_sensors(other, loosely=True)
    if not sure and table.keys[second] not in (*SPELLINGS[part], *SPELLINGS["day"]):
        both, one_year = listing_parts(table, parts), len(table.distinct(first)) == 1
        weeks = [both | {"time_format": "%G %V"}] * (one_year or most > 12)
        raise Doubt(
            f"{table.source}: column {quoted(other)} may count months, weeks or days of the year, or name sensors.",
            [*[both] * one_year, *weeks, {"time_column": year, "time_format": "%Y", "sensor_column": other}],
        )


def refuse_own_clocks(table: Table) -> None:
    """Series that were pasted side by side, each with its times, would all be given the times of the first."""
    names = table.names
    starts = [j for j in range(len(names)) if is_date(table.sample(j))]
    width = len(names) // max(len(starts), 1)
    if len(starts) < 2 or width < 2 or starts != list(range(0, len(names), width)):
        return
    alike = set.intersection(*(set(words(names[j])) for j in starts))
    if alike and any((table.text(j) != table.text(0)).any() for j in starts):
        raise Doubt(
            f"{table.source}: the columns {table.column_list(starts)} give their neighbours different times. "
            "To read them all, stack them as time, sensor and value.",
            [{"time_column": names[j], "columns": names[j + 1 : j + width]} for j in starts],
        )


def _odometer(table: Table, first: int) -> Parts:
    """Neighbours that count on together as parts of a time do, though their year is short or absent."""
    for start, part in enumerate(CALENDAR[:4]):
        if table.whole(first) is None or not (start < 2 or table.keys[first] in SPELLINGS[part]):
            continue
        parts: Parts = {}
        steps = np.zeros(1, dtype=np.int64)
        for column, lower in enumerate(CALENDAR[start:], first):
            longer = parts | {lower: column}
            count = counted(table, longer) if column < len(table.names) - 1 else None
            known = count is not None and table.keys[column] in SPELLINGS[lower]
            if count is None or not (known or in_order(count)) or (lower == "year" and count.max() > 99):
                break
            plain = known or is_padded(table, column, lower)
            if not plain and (steps.all() or (lower in CALENDAR[4:] and (count % 5).any())):
                break  # a reading, or a sensor's number
            parts, steps = longer, np.abs(np.diff(count))
        steps = steps[steps > 0]
        cells = [cell for j in parts.values() for cell in table.distinct(j)]
        padded = all(len(cell) == 2 for cell in cells) and any(cell[0] == "0" for cell in cells)
        even = len(steps) > 5 and (steps == steps.min()).mean() >= 0.5 and len(steps) >= len(table.lines) / 2
        named = sum(table.keys[j] in SPELLINGS[lower] for lower, j in parts.items())
        if len(steps) and (named > 1 or (len(parts) > 2 and (padded or even))):
            return parts
    return {}


def _counts_time(table: Table, column: int) -> bool:
    """Years, or even steps that have gaps, repeat for each sensor or run backwards. Plain counting loses nothing."""
    values = plain_numbers(table, column)
    if values is None or not runs_on(table, column):
        return False
    steps = np.diff(np.unique(values))
    units = steps / steps.min()
    leading = column == 0 or table.keys[column] in SPELLINGS["year"]
    if not leading and (len(steps) < max(len(values) - 1, 5) or units.max() < 1.5):
        return False  # further right, it takes more to show that this is no reading
    if values.min() >= 1800 and values.max() <= 2100 and 0.08 < steps.min() <= 1 and np.median(units) < 1.1:
        return True
    even = len(steps) > 2 and np.allclose(units, units.round(), atol=0.01) and (units < 1.5).mean() >= 0.6
    runs = np.bincount(pd.factorize(values)[0])
    alike = np.ptp(runs) <= runs.max() // 4 or table.keys[column] in WEAK_TIME_NAMES - {"t", "ts"}
    return bool(even and alike and (units.max() > 1.5 or (np.diff(values) <= 0).any()))
