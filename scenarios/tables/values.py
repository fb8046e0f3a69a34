"""From a column of text to numbers: missing marks, decimal commas, grouped digits and units."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError, listing
from .advice import Doubt, each
from .options import option
from .table import Table, remembered
from .words import MISSING, is_date, is_number, quoted


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
WITH_UNIT = re.compile(r"([-+−]?[\d.,]+)(?: ?([°%µ](?:[^\s\d]\S{0,4})?)| ([A-Za-z][A-Za-z/²³]{0,5}))")
# These mark a missing reading, but may be words in a header or a name.
NO_READING = frozenset({"mm", "unavailable", "unknown", "inf", "-inf", "+inf"})
CODES = (-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, -7999, -6999, 6999, 7999)
DOUBTFUL_CODES = (-99, 999, 999.9, 9999, 9999.9, 99999)


def holds_numbers(table: Table, column: int) -> bool:
    """Whether a column is meant as numbers, even if some cells are not, or all are missing."""
    if not table.is_text(column):
        return table.columns[column].dtype.kind != "M"

    def numeric(cell: str) -> bool:
        return (is_number(cell) or WITH_UNIT.fullmatch(cell) is not None) and not is_date(cell)

    marks = _missing_marks(table)
    if numeric(first := table.columns[column][0]) and first.lower() not in marks:
        return True
    cells = [cell for cell in table.distinct(column) if cell.lower() not in marks]
    return not cells or any(map(numeric, cells))


@remembered
def loose_numbers(table: Table, column: int) -> Floats:
    """A column's numbers, roughly and without complaint, as evidence of what it is. NaN stands for anything else."""
    if isinstance(table.columns[column], pd.DatetimeIndex):
        return np.full(len(table.lines), np.nan)
    if not table.is_text(column):
        return table.columns[column].astype(float)
    cells = [cell.replace(",", ".").partition(" ")[0] for cell in table.distinct(column)]
    values = np.asarray(pd.to_numeric(np.array(cells, dtype=object), errors="coerce"), dtype=float)
    return np.where(np.abs(values) < 1e100, values, np.nan)[table.codes(column)]


def plain_numbers(table: Table, column: int) -> Floats | None:
    """A column that holds nothing but numbers."""
    if not is_number(table.sample(column, numbers=True)):
        return None
    values = loose_numbers(table, column)
    return values if np.isfinite(values).all() else None


def readings_in(table: Table, columns: list[int]) -> Floats:
    """Columns of readings, with loggers' codes as missing where no real reading of the column comes near the code."""
    values = np.column_stack([numbers(table, j) for j in columns])
    if not (listed := np.isin(values, CODES + DOUBTFUL_CODES)).any():
        return values
    real = np.where(listed | np.isnan(values), 0, values)
    apart = listed & ((values / 2 < real.min(axis=0, initial=0)) | (values / 2 > real.max(axis=0, initial=0)))
    coded = apart & np.isin(values, CODES) & (table.options.missing is None)
    for cells, outcome, remedy in (
        (coded, "read as missing", f"To keep it, set {option('missing')} to NA"),
        (apart & ~coded, "kept as a reading", f"If it is none, add it to {option('missing')}"),
    ):
        if codes := [f"{code:g}" for code in np.unique(values[cells])]:
            table.note(f"{listing(codes)} was {outcome} ({cells.sum()} cells). {remedy}.")
    values[coded] = np.nan
    return values


def numbers(table: Table, column: int, *, required: bool = False) -> Floats:
    """A column as floats, with NaN where missing. A `required` column, such as a coordinate, may miss none."""
    if table.is_text(column):
        values = _parse(table, column, required)
    elif holds_numbers(table, column):
        values = table.columns[column].astype(float)
    else:
        raise table.error(0, column, "these are dates, where numbers are needed.")
    for mark in () if required else table.options.missing or ():
        with suppress(ValueError):
            values[values == float(mark.replace(",", "."))] = np.nan
    bad = ~np.isfinite(values) if required else np.isinf(values)
    if bad.any():
        raise _not_a_number(table, int(bad.argmax()), column, required)
    return values


def _missing_marks(table: Table) -> frozenset[str]:
    return MISSING | NO_READING | {mark.strip().lower() for mark in table.options.missing or ()}


def _not_a_number(table: Table, row: int, column: int, required: bool, decimal: str = "") -> InputError:
    cell = table.text(column)[row]
    if not cell:
        return table.error(row, column, "the number is missing.")
    # Text with digits, such as <0.5, is a reading of some kind, and would be lost as a mark.
    known = _missing_marks(table)
    marks = [cell for cell in table.distinct(column) if cell.lower() not in known and not re.search(r"\d", cell)]
    fitting = not required and cell in marks and len(marks) <= 5
    remedies = each("missing", [[*(table.options.missing or ()), *marks]] * fitting)
    plain = np.array([SPELLINGS[decimal or "."].fullmatch(cell) is not None for cell in table.distinct(column)])
    odd = ~plain[table.codes(column)] & table.filled(column)
    if (
        not required
        and not fitting
        and cell[0].isalnum()
        and odd.mean() > 0.3
        and len(table.distinct(column)) <= len(odd) / 2
    ):
        cause = table.error(row, column, f"{quoted(cell)} is not a number, and may name a sensor.")
        return Doubt(cause, [{"sensor_column": table.names[column]}], "Mend it.")
    if decimal and is_number(cell):
        cause = table.error(row, column, f"{quoted(cell)} is not a number with '{decimal}' as its decimal mark.")
        return Doubt(cause, each("decimal", ".,".replace(decimal, "")), "Mend it.")
    return Doubt(table.error(row, column, f"{quoted(cell)} is not a finite number."), remedies, "Mend it.")


def _parse(table: Table, column: int, required: bool) -> Floats:
    marks = MISSING if required else _missing_marks(table)
    cells = ["nan" if cell.lower() in marks else cell for cell in table.columns[column]]
    if not required and "nan" in cells:
        for mark in (cell for cell in table.distinct(column) if cell.lower() in NO_READING):
            table.note(f"{quoted(mark)} was read as missing.")
    joined = "".join(cells)
    # float() is exact and quick, but would also take 1_0.
    if "_" not in joined and ("." not in joined or ("," not in joined and _decimal_mark(table, column, cells) == ".")):
        with suppress(ValueError):
            return np.array([float(cell) for cell in cells])

    cells = _without_unit(table, column, [cell.replace("−", "-") for cell in cells])
    decimal = _decimal_mark(table, column, cells)
    spelling, plain = SPELLINGS[decimal], PLAIN[decimal]
    for row, cell in enumerate(cells):
        if cell != "nan" and not spelling.fullmatch(cell):
            raise _not_a_number(table, row, column, required, decimal)
    return np.array([float(cell.translate(plain)) for cell in cells])


def _without_unit(table: Table, column: int, cells: list[str]) -> list[str]:
    """Drop a unit, provided that every number in the column has the same one."""
    units, bare = set(), []
    for cell in cells:
        if found := WITH_UNIT.fullmatch(cell):
            units.add(found[2] or found[3])
        elif cell != "nan":
            return cells
        bare.append(found[1] if found else cell)
    if len(units) != 1:
        return cells
    table.note(f"The unit {quoted(units.pop())} was dropped from column {quoted(table.names[column])}.")
    return bare


def _proven_mark(cells: list[str] | np.ndarray) -> str | None:
    """The decimal mark of the first number that can be read in only one way. 1,234 and 1.234 prove nothing."""
    for cell in cells:
        if "," in cell or "." in cell:
            fitting = [mark for mark, spelling in SPELLINGS.items() if spelling.fullmatch(cell)]
            if len(fitting) == 1:
                return fitting[0]
    return None


def _decimal_mark(table: Table, column: int, cells: list[str]) -> str:
    if mark := table.options.decimal or _proven_mark(cells):
        return mark
    row = next((i for i, cell in enumerate(cells) if ("," in cell or "." in cell) and is_number(cell)), None)
    if row is None:
        return "."
    if table.decimal_marks is None:
        texts = (cells for j, cells in enumerate(table.columns) if table.is_text(j))
        table.decimal_marks = {mark for mark in map(_proven_mark, texts) if mark}
    seen = "," if "," in cells[row] else "."
    if seen == "." and (not table.delimiter or (table.delimiter != ";" and "," not in table.decimal_marks)):
        return "."
    if len(table.decimal_marks) == 1:
        return next(iter(table.decimal_marks))
    # Three decimals throughout is how loggers write; 987 beside 1,234 suggests thousands.
    if table.delimiter == ";" and not table.decimal_marks and all(seen in cell or cell == "nan" for cell in cells):
        table.note(f"'{seen}' was read as the decimal mark. If it groups thousands, set {option('decimal')}.")
        return seen
    cause = table.error(row, column, f"in {quoted(cells[row])}, '{seen}' may be a decimal mark or group thousands.")
    raise Doubt(cause, each("decimal", ".,"))
