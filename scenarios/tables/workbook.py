"""From an xlsx workbook to rows of cells."""

import io
import re
import zipfile
from datetime import date, time, timedelta
from typing import Any

from ...core.errors import InputError, listing
from . import limits
from .advice import Doubt, each
from .formats import opening
from .options import TableOptions, option
from .rows import COMMENT, Rows
from .words import is_number, quoted, tidy


def split_workbook(data: bytes, source: str, options: TableOptions) -> Rows:
    import openpyxl

    with opening(source, "xlsx workbook"):
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > limits.MOST_BYTES:
            raise limits.too_large(f"{source} unzips to more")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheet, notes = _choose_sheet(book.worksheets, source, options.sheet)
        rows = _read_sheet(sheet, source, options)
        rows.notes += notes
        if any("" in row or len(row) < rows.width for row in rows.cells):
            _check_formulas(openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title], rows)
        return rows


def _choose_sheet(sheets: list[Any], source: str, wanted: str | None) -> tuple[Any, list[str]]:
    titles = listing(quoted(sheet.title) for sheet in sheets)
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state a size that cuts the data short
    if wanted is not None:
        named = [sheet for sheet in sheets if sheet.title.lower() == wanted.lower()]
        numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
        if not named + numbered:
            raise InputError(f"{source} has no sheet {quoted(wanted)}. Set {option('sheet')} to one of {titles}.")
        return (named + numbered)[0], []
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    used = [sheet for sheet in visible if any(map(any, sheet.iter_rows(max_row=200, values_only=True)))]
    if len(used) < 2:
        return (used or sheets)[0], []
    tabular = list(filter(_holds_table, used))
    if len(tabular) != 1:
        raise Doubt(f"{source} has several sheets: {titles}.", each("sheet", [sheet.title for sheet in tabular]))
    return tabular[0], [f"Sheet {quoted(tabular[0].title)} was read, since the others hold only lines of text."]


def _holds_table(sheet: Any) -> bool:
    rows = ([str(v) for v in row if v is not None] for row in sheet.iter_rows(max_row=200, values_only=True))
    return any(len(row) > 1 or any(map(is_number, row)) for row in rows)


def _read_sheet(sheet: Any, source: str, options: TableOptions) -> Rows:
    rows = Rows(source)
    for line, cells in enumerate(sheet.iter_rows(), 1):
        row = [_text(cell, options.decimal or ".") for cell in cells]
        if row and COMMENT.match(row[0]) and row[0] != "#" and line != options.header:
            rows.comments[line] = [row[0].lstrip("#/ "), *row[1:]]
        else:
            rows.add(line, row or [""])
    return rows


def _text(cell: Any, decimal: str) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # the name 007, stored as 7
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return tidy(str(value))


def _check_formulas(sheet: Any, rows: Rows) -> None:
    """A formula that no spreadsheet has computed has no stored value, and would pass for a missing reading."""
    sheet.reset_dimensions()
    read = dict(zip(rows.lines, rows.cells, strict=True))
    for line, cells in enumerate(sheet.iter_rows(), 1):
        for cell, text in zip(cells, read.get(line, ()), strict=False):
            if cell.data_type == "f" and not text and '""' not in str(cell.value):
                raise InputError(
                    f"{rows.source}, cell {cell.coordinate}: the formula has no stored result. "
                    "Open the file in a spreadsheet and save it."
                )
