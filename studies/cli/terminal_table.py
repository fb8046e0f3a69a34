"""A table laid out for a terminal, without cutting words or numbers in two."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich import box
from rich.cells import cell_len
from rich.table import Table
from rich.text import Text

_GAP = 2  # between columns, and one less before the first
_PROSE = 30  # cells this long are sentences, and stand on the left


class _Column(NamedTuple):
    header: str
    cells: Sequence[str]

    def widths(self) -> tuple[int, int, int]:
        """With everything wrapped, with only the header wrapped, and with nothing wrapped."""
        words = [word for text in (self.header, *self.cells) for word in text.split()]
        cells = max(map(cell_len, self.cells), default=0)
        least = min(max(map(cell_len, words), default=1), 40)
        least = max(least, _PROSE // 2) if cells >= _PROSE else least
        return least, max(least, cells), max(least, cells, cell_len(self.header))


def fitted_tables(rows: list[list[str]], width: int, keys: int = 1) -> Iterator[Table]:
    """A header and rows as one table or, if it is too wide, as several that each repeat the first `keys` columns."""
    columns = [_Column(header, cells) for header, *cells in zip(*rows, strict=True)]
    part = columns[: keys + 1]
    for column in columns[keys + 1 :]:
        if _spare([*part, column], width) < 0:
            yield _table(part, width)
            part = columns[:keys]
        part.append(column)
    yield _table(part, width)


def _spare(columns: list[_Column], width: int) -> int:
    return width - sum(column.widths()[0] + _GAP for column in columns) + 1


def _table(columns: list[_Column], width: int) -> Table:
    """Spare room goes to the cells before the headers, and first to the columns that need least of it."""
    widths, *stages = map(list, zip(*(column.widths() for column in columns), strict=True))
    spare = _spare(columns, width)
    for wanted in stages:
        needs = sorted((most - widths[i], i) for i, most in enumerate(wanted))
        for served, (need, i) in enumerate(needs):
            given = max(min(need, spare // (len(needs) - served)), 0)
            widths[i], spare = widths[i] + given, spare - given
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, _GAP - 1))
    for i, (header, cells) in enumerate(columns):
        right = i and all(len(cell) < _PROSE for cell in cells)
        # Where not even the words fit, rich shares out the width and folds them.
        given_width = widths[i] if spare >= 0 else None
        table.add_column(Text(header), justify="right" if right else "left", overflow="fold", width=given_width)
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*map(Text, row))
    return table
