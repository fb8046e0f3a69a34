"""From a file, a DataFrame, an xarray object or an array to a table of named columns."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError, listing
from . import formats, limits
from .advice import Doubt, Remedy
from .body import read_body
from .header import find_header
from .options import TableOptions, option
from .rows import Rows, split_text
from .table import Source, Table, as_text
from .text import decode, read_bytes
from .words import is_datum, quoted, tidy
from .workbook import split_workbook

_SPLITTING = {"encoding", "delimiter", "decimal", "sheet", "header"}


@dataclass
class Loader:
    """Gives a source's table under one set of options after another, and opens the file only once.

    `keywords` are the column names that mark a header. Without any, `first_row_is_header` has the last word.
    """

    source: Source
    what: str
    keywords: Collection[str]
    first_row_is_header: Callable[[Rows, int], bool] | None = None
    _last: tuple[Remedy, Table, Remedy] | None = field(default=None, init=False)

    def __call__(self, options: TableOptions) -> Table:
        splitting = options.model_dump(include=_SPLITTING)
        if self._last is None or self._last[0] != splitting:
            self._last = None  # frees the memory first
            self._last = splitting, *self._load(options)
        _, table, implied = self._last
        if implied:
            options = TableOptions(**implied | options.model_dump(exclude_none=True))
        return _selected(replace(table, options=options, notes=list(table.notes)))

    @cached_property
    def _data(self) -> bytes:
        assert isinstance(self.source, str | PathLike)
        return read_bytes(self.source)

    def _load(self, options: TableOptions) -> tuple[Table, Remedy]:
        """The table, and the options that its format implies."""
        on_disk = isinstance(self.source, str | PathLike)
        name = str(self.source) if on_disk else f"the {self.what} table"
        content, implied = self._content(name, options) if on_disk else (self.source, {})
        if type(content).__module__.startswith("xarray."):
            content, implied = formats.xarray_frame(content, name)
        if isinstance(content, Rows):
            table = self._from_rows(content, options)
        else:
            table = _from_memory(content, name, options, index_is_time=self.what == "readings")
        if self.what != "readings":
            return table, {k: v for k, v in implied.items() if k == "sensor_column"}
        return _with_distinct_names(table), implied

    def _content(self, name: str, options: TableOptions) -> tuple[Rows | pd.DataFrame, Remedy]:
        data = self._data
        if kind := next((kind for start, kind in formats.UNSUPPORTED.items() if re.match(start, data, re.DOTALL)), ""):
            raise formats.unsupported(name, kind)
        if data.startswith(b"PK\x03\x04"):
            return split_workbook(data, name, options), {}
        if data.startswith(b"PAR1\x15") or data[:4] == data[-4:] == b"PAR1":
            return formats.parquet_frame(data, name), {}
        if data.startswith(formats.NETCDF):
            return formats.netcdf_frame(data, name)
        text, notes = decode(data, name, options.encoding)
        if (frame := formats.json_frame(text, name)) is not None:
            return frame, {}
        rows = split_text(text, name, options)
        rows.notes += notes
        return rows, {}

    def _from_rows(self, rows: Rows, options: TableOptions) -> Table:
        names, start = find_header(rows, self.keywords, options.header)
        decide = self.first_row_is_header
        if names is None and options.header is None and decide and decide(rows, start):
            names, start = rows.cells[start], start + 1
        titles = [i for i in range(start) if any(rows.cells[i]) and rows.cells[i] is not names]
        headless = names is None and titles and options.header is None
        if headless and all(is_datum(row[-1]) for row in rows.cells[start : start + 5] if row):
            _refuse_headless(rows, titles[-1], start)
        if titles:
            rows.notes.append(f"Skipped above the table: line {listing(str(rows.lines[i]) for i in titles)}.")
        names, body, lines = read_body(rows, names, start, self.keywords, sections=self.what == "readings")
        cells = np.array(body, dtype=object)
        used = [j for j in range(cells.shape[1]) if (names and names[j]) or any(cells[:, j])]
        labels = [" ".join(names[j].split()) for j in used] if names else [str(n) for n in range(len(used))]
        columns = [cells[:, j] for j in used]
        return Table(rows.source, options, labels, columns, np.array(lines), rows.notes, rows.delimiter, bool(names))


def _refuse_headless(rows: Rows, title: int, start: int) -> None:
    """A short line above bare numbers may be their header, the numbers having been split at decimal commas."""
    if rows.delimiter == "," or any(map(is_datum, rows.cells[title])) or len(rows.cells[title]) > 1:
        raise Doubt(
            f"{rows.source}, line {rows.lines[start]}: this row has more cells than line {rows.lines[title]}, and "
            "there is no header that fits.",
            [{"decimal": ","}] * (rows.delimiter == ","),
            "Give each column a name, or remove the lines above the table.",
        )


def _with_distinct_names(table: Table) -> Table:
    """Loggers give two probes of one kind the same name."""
    seen: Counter[str] = Counter()
    taken, renamed = set(table.names), []
    for j, name in enumerate(table.names):
        seen[name] += 1
        if name and seen[name] > 1:
            while (numbered := f"{name} ({seen[name]})") in taken:
                seen[name] += 1
            table.names[j] = numbered
            renamed.append(quoted(numbered))
    if renamed:
        table.note(f"Columns that repeat a name were numbered: {listing(renamed)}.")
    return table


def _selected(table: Table) -> Table:
    """The rows that the option `where` asks for. Values of one column are alternatives."""
    wanted: dict[int, list[str]] = {}
    for condition in table.options.where or ():
        known = [name for name in table.names if condition.startswith(name + "=")]
        name = max(known, key=len, default=condition.partition("=")[0])
        wanted.setdefault(table.named(name, "where"), []).append(condition[len(name) + 1 :].strip())
    kept = np.ones(len(table.lines), dtype=bool)
    for column, values in wanted.items():
        cells = table.distinct(column)
        for value in values:
            if value not in cells:
                raise InputError(
                    f"{table.source}: {option('where')} asks for {quoted(value)}, but column "
                    f"{quoted(table.names[column])} holds {listing(map(quoted, cells), most=12)}."
                )
        kept &= np.isin(cells, values)[table.codes(column)]
    if wanted:
        table.note(f"Rows left out by {option('where')}: {(~kept).sum():,} of {len(kept):,}.")
    return table.only(kept)


def _from_memory(data: Any, source: str, options: TableOptions, index_is_time: bool) -> Table:
    labelled = isinstance(data, pd.DataFrame | pd.Series)
    try:
        if not labelled and np.ndim(data) not in (1, 2):
            raise ValueError
        frame = pd.DataFrame(data)
    except (TypeError, ValueError):
        raise InputError(f"{source} must be a path, a DataFrame, or an array of one or two dimensions.") from None
    if frame.empty:
        raise InputError(f"{source} has no rows of data.")
    limits.check_shape(source, *frame.shape)
    has_header = not isinstance(frame.columns, pd.RangeIndex)
    names = [tidy(" ".join(map(str, name)) if isinstance(name, tuple) else str(name)) for name in frame.columns]
    columns = [_native(column) for _, column in frame.items()]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        # Unnamed integers are mere row labels, unless they rise with gaps beside nothing but numbers.
        telling = index.name is not None or index.dtype.kind not in "iu"
        if not telling and index_is_time and all(column.dtype.kind in "iuf" for column in columns):
            telling = index.is_monotonic_increasing and index.is_unique and index[-1] - index[0] >= len(index)
        if telling and str(index.name) not in names:
            names.insert(0, "" if index.name is None else str(index.name))
            columns.insert(0, _native(index.to_series()))
    return Table(source, options, names, columns, np.arange(len(frame)), has_header=has_header, from_file=False)


def _native(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    kind = column.dtype.kind
    if kind == "M":
        return pd.DatetimeIndex(column)
    if kind == "m":
        return column.dt.total_seconds().to_numpy()
    if kind in "iu" and not column.hasnans:
        return np.array(column)
    if kind in "iufb":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return as_text(column.to_numpy(dtype=object))
