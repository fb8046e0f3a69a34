"""From delimited text to rows of cells."""

import csv
import re
from dataclasses import dataclass, field
from statistics import median_high
from typing import Any

from ...core.errors import InputError
from . import limits
from .options import TableOptions
from .words import is_datum, is_number, tidy

# '#N/A' is a cell, '#3' a sensor, and a lone '#' before a delimiter the name of a counter column.
COMMENT = re.compile(r"\s*(?:#(?!\d|[,;\t|]+[^,;\t|]|N/?A|NV\b|[A-Z/0]+!)|//|```)")
DELIMITERS = "\t;|,"


@dataclass
class Rows:
    """A file's cells as text, before any row is known to be the header."""

    source: str
    delimiter: str = ""
    cells: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    comments: dict[int, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    width: int = 0
    text: list[str] = field(default_factory=list)  # the lines of a spaced table, whose spacing may matter

    def add(self, line: int, row: list[str]) -> None:
        self.cells.append(row)
        self.lines.append(line)
        if len(row) > self.width or len(self.cells) % 64 == 0:
            self.width = max(self.width, len(row))
            limits.check_shape(self.source, len(self.cells), self.width)


def split_text(text: str, source: str, options: TableOptions) -> Rows:
    limits.check_shape(source, text.count("\n"), 1)
    lines = text.rstrip("\n").split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)
    remarks = {i for i, line in enumerate(lines) if COMMENT.match(line) and i + 1 != options.header}
    if declared:
        remarks.add(0)
    kept = [i for i in range(len(lines)) if i not in remarks]
    start = max((options.header or 0) - 1, 0)
    sample = [lines[i][:4000] for i in kept[:2000] if i >= start and lines[i].strip()][:200]
    delimiter = options.delimiter or (declared[1] if declared else _find_delimiter(sample, options))
    limits.check_shape(source, 1, max(line.count(delimiter) for line in lines) if delimiter != " " else 1)

    rows = Rows(source, delimiter, text=lines if delimiter == " " else [])
    for i in remarks:
        rows.comments[i + 1] = _split_line(lines[i].lstrip("#/ "), delimiter)
    reader = _reader([lines[i] for i in kept], delimiter)
    done = 0
    try:
        for row in reader:
            # An unclosed quote swallows the following lines, which would otherwise vanish unseen.
            if "\n" in "".join(row) and any(_swallowed(cell, delimiter, reader.line_num == len(kept)) for cell in row):
                raise csv.Error
            rows.add(kept[done] + 1, [tidy(cell) for cell in row])
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f"{source}, line {kept[done] + 1}: a quote is never closed, or a cell is far too long. Mend the line."
        ) from None
    return rows


def _swallowed(cell: str, delimiter: str, last: bool) -> bool:
    rest = (line.split(delimiter) for line in cell.split("\n")[1:] if delimiter in line)
    return (last and cell.endswith("\n")) or any(any(map(is_datum, cells)) for cells in rest)


def _reader(lines: list[str], delimiter: str) -> Any:
    prepared = ((line.replace("\t", " ").strip() if delimiter == " " else line) + "\n" for line in lines)
    return csv.reader(prepared, delimiter=delimiter, skipinitialspace=True)


def _split_line(line: str, delimiter: str) -> list[str]:
    try:
        return [tidy(cell) for cell in next(_reader([line], delimiter))]
    except csv.Error:
        return []


def _find_delimiter(sample: list[str], options: TableOptions) -> str:
    """The delimiter that splits most lines and leaves the fewest other delimiters inside cells."""
    if not sample:
        return ","
    late = len(sample) // 2
    scores = {}
    for delimiter in [mark for mark in DELIMITERS if mark != options.decimal and mark in "".join(sample)]:
        rows = [_split_line(line, delimiter) for line in sample]
        split = [len(row) > 1 for row in rows]
        if sum(split[late:]) * 2 >= len(split[late:]):
            scores[delimiter] = (median_high(map(_unsplit, rows[late:])), -sum(split))
    spaced = [_split_line(line, " ") for line in sample]
    width = len(spaced[-1])
    aligned = width > 1 and all(len(row) == width for row in spaced[late:])
    if not scores and not aligned:  # rows may lack cells, but a column of dates and clocks is one column
        aligned = median_high(sum(map(is_datum, row)) for row in spaced[late:]) > 2
    if scores:
        best = min(scores, key=lambda delimiter: scores[delimiter])
        commas_are_decimal = best == "," and aligned and all(map(is_number, spaced[-1][1:])) and ", " not in sample[-1]
        return " " if commas_are_decimal and "," not in sample[0] and len(spaced[0]) == width else best
    if aligned:
        return " "
    # A single column, unless only its header has several: then the short rows are reported later.
    return next((mark for mark in DELIMITERS if mark in sample[0] and mark != options.decimal), "\t")


def _unsplit(row: list[str]) -> int:
    return sum(any(mark in cell for mark in DELIMITERS) and (cell.endswith(",") or not is_number(cell)) for cell in row)
