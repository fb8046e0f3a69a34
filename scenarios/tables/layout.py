"""Which columns of a table hold the readings, and what their sensors are called."""

import re
from collections.abc import Collection

import numpy as np

from ...core.arrays import Ints
from ...core.errors import InputError
from .advice import Doubt, each
from .dates import MONTHS
from .numeric_times import is_compact, is_serial, is_unix, runs_on
from .options import option
from .rows import Rows
from .table import Table, paired
from .time_parts import CALENDAR
from .values import holds_numbers
from .words import TIME_NAMES, VALUE_NAMES, is_code, is_date, is_missing, is_number, words

# Columns that may hold numbers, but never readings.
BOOKKEEPING = re.compile(
    r"(?i)#|unnamed: 0|record|recno|rownum|index|no\.|(note|comment|remark|flag|unit)s?|qc|.*_(cd|flag|qc)"
)
COUNTER = re.compile(r"no|nr|row|scan|seq|(?:entry|record|row)(?:id|no|nr|number)")
# A day in each row and an hour in each column, or a year and a month.
HOUR_COLUMN = re.compile(r"(?:h|he|hr|hour)[ _]?\d\d?", re.IGNORECASE)
PLACE_NAMES = frozenset({"lon", "lat", "longitude", "latitude", "elevation", "altitude"})


def numbers_are_names(rows: Rows, start: int) -> bool:
    """Whether a first row without words names the sensors, as in 1,2,3."""
    first = rows.cells[start]
    if not any(is_number(cell) or is_missing(cell) for cell in first):
        return not any(cell[:1].isdigit() for cell in first)
    if not all(cell.isascii() and cell.isdigit() for cell in first) or len(set(first)) < len(first):
        return False
    below = rows.cells[start + 1 : start + 50]
    if any(len(cell) > 3 and {*(row[j] for row in below[:2] if row[j:])} == {cell} for j, cell in enumerate(first)):
        return False  # a year, or a station's number
    cells = [cell for row in below for cell in row if not is_missing(cell)]
    fractions = sum(not cell.lstrip("-").isdigit() for cell in cells) > 0.9 * len(cells)
    counting = any(first == [str(n + base) for n in range(len(first))] for base in (0, 1))
    padded = [j for j, cell in enumerate(first) if len(cell) > 1 and cell[0] == "0"]
    if any(re.fullmatch(r"0\d+", row[j]) for row in below for j in padded if j < len(row)):
        return False
    if padded or (fractions and (counting or len(first) > 2)) or (counting and len(first) > 2):
        rows.notes.append(
            f"Line {rows.lines[start]} was read as sensor names. If it is data, set {option('header')} to 0."
        )
        return True
    raise Doubt(
        f"{rows.source}, line {rows.lines[start]}: these numbers may be sensor names or readings.",
        [*each("header", [rows.lines[start], 0]), *[{"decimal": ","}] * (len(first) == 2)],
    )


def refuse_transposed(table: Table) -> None:
    first = table.names if table.has_header or not table.from_file else [column[0] for column in table.columns]
    dates = sum(map(is_date, first))
    if dates > 2 and is_date(first[-1]) and (table.has_header or dates >= len(first) - 1):
        raise InputError(f"{table.source} has a column for each time. Transpose it, so that each time has a row.")
    months = {name[:3].lower() for name in table.names} >= {month[:3] for month in MONTHS}
    if not table.options.columns and (months or sum(map(bool, map(HOUR_COLUMN.fullmatch, table.names))) in (24, 25)):
        raise InputError(
            f"{table.source} has a column for each {'month' if months else 'hour'}, and these are no sensors. "
            "Stack them, so that each time has a row."
        )


def reading_candidates(table: Table, taken: Collection[int]) -> list[int]:
    """The columns of numbers that are neither `taken` nor bookkeeping."""
    others = (j for j in range(len(table.names)) if j not in taken)
    return [j for j in others if holds_numbers(table, j) and not _is_bookkeeping(table, j, timed=bool(taken))]


def _is_bookkeeping(table: Table, column: int, timed: bool) -> bool:
    name = table.names[column]
    if BOOKKEEPING.fullmatch(name) or (column == 0 and not name):
        return True
    if table.keys[column] == "id":
        return all(cell.isdigit() for cell in table.distinct(column))
    if is_code(name) and table.whole(column) is not None:
        return True
    # Whatever its name, a first column that numbers the rows is no sensor where a time and readings follow.
    leading = timed and column == 0 and len(table.names) > 2 and len(table.lines) > 4
    counts = table.whole(column) if leading or COUNTER.fullmatch(table.keys[column]) else None
    if counts is not None and len(counts) > 2 and set(np.diff(counts)) in ({1}, {-1}):
        return True
    if timed and (name.lower() in CALENDAR or any(holds(table, column) for holds in (is_compact, is_serial, is_unix))):
        return True  # the time once more
    if timed and "date" in words(name) and runs_on(table, column):
        return True
    return table.keys[column] in TIME_NAMES and table.options.time_column is None


def value_columns(table: Table, taken: list[int], owners: Ints | None) -> list[int]:
    """The columns of readings. In a long table, `owners` number the sensor of each row."""
    if table.options.columns:
        chosen = list(dict.fromkeys(table.named(name, "columns") for name in table.options.columns))
        if set(chosen) & set(taken):
            raise InputError(f"{table.source}: {option('columns')} names the column of times or of sensor names.")
        return chosen
    chosen = reading_candidates(table, taken)
    if owners is not None:
        named = [j for j, name in enumerate(table.keys) if name in VALUE_NAMES and j not in taken]
        filled = [j for j in chosen if table.keys[j] not in PLACE_NAMES and any(table.distinct(j))]
        # Whole numbers that never change for a sensor are its codes.
        whole = [j for j in filled if table.whole(j) is not None]
        fixed = [j for j in whole if paired(owners, table.codes(j)).max() == owners.max()]
        telling = owners.any() and owners.max() + 1 < len(owners) and len(fixed) < len(filled)
        varying = [j for j in filled if not (telling and j in fixed)]
        chosen = [j for j in named if holds_numbers(table, j)] or named or varying
    if not chosen:
        raise Doubt(
            f"{table.source} has no column of readings; its columns are {table.column_list()}.",
            each("delimiter", ["tab", ";", ",", "|", "space"] * (table.from_file and len(table.names) == 1)),
        )
    return chosen
