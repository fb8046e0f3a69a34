"""Result tables as CSV that is safe to open in a spreadsheet, and the way back."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError
from .text import FilePath

# An apostrophe is guarded as well, so that exactly one can always be taken off again.
FORMULA = re.compile(r"\s*[-+=@]|['\t\r]")
NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
CHUNK = 500_000  # cells
# From 3.1, pandas parses floats exactly by default and warns about being asked to.
EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def write_table(table: pd.DataFrame | Iterable[pd.DataFrame], path: FilePath) -> None:
    """Write the columns, without the index, at full precision. Text that looks like a formula gets an apostrophe.

    A long table may come in pieces.
    """
    try:
        with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            for index, frame in enumerate([table] if isinstance(table, pd.DataFrame) else table):
                if index == 0:
                    file.write(",".join(_cell(str(name)) for name in frame.columns) + "\n")
                file.writelines(_lines(frame))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


def _lines(frame: pd.DataFrame) -> Iterator[str]:
    columns = [_prepared(column) for _, column in frame.items()]
    step = max(CHUNK // max(len(columns), 1), 1)
    # Joining reprs is over twice as fast as DataFrame.to_csv, and gives the same digits.
    for start in range(0, len(frame), step):
        rows = zip(*(_cells(column[start : start + step]) for column in columns), strict=True)
        yield "".join([(",".join(row) or '""') + "\n" for row in rows])


def _cell(value: Any) -> str:
    text = "'" + value if isinstance(value, str) and FORMULA.match(value) else str(value)
    return '"' + text.replace('"', '""') + '"' if NEEDS_QUOTES.search(text) else text


def _prepared(column: pd.Series) -> np.ndarray:
    """Floats as they are; anything else as finished text, made once for each distinct value."""
    if column.dtype.kind == "f":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype == object:  # factorize would take True for 1
        return np.array(["" if gone else _cell(v) for v, gone in zip(column, column.isna(), strict=True)], dtype=object)
    codes, distinct = pd.factorize(column)
    values = distinct.astype(str) if column.dtype.kind == "M" else distinct
    return np.array([*map(_cell, values), ""], dtype=object)[codes]


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype == object:
        return values.tolist()
    cells = list(map(repr, values.tolist()))
    for row in np.flatnonzero(np.isnan(values)):
        cells[row] = ""
    return cells


def read_written(path: FilePath, text_columns: Iterable[str] = ()) -> pd.DataFrame:
    """Undo `write_table`. `text_columns` stay text even if they look like numbers, and are '' where empty."""
    text = set(text_columns)
    try:
        header = pd.read_csv(path, header=None, nrows=1, dtype=str, na_filter=False, skip_blank_lines=False)
        names = [name.removeprefix("'") for name in header.iloc[0]]
        frame = pd.read_csv(
            path,
            header=0,
            names=range(len(names)),
            dtype={j: str for j, name in enumerate(names) if name in text},
            keep_default_na=False,
            na_values={j: [""] for j, name in enumerate(names) if name not in text},
            skip_blank_lines=False,
            low_memory=False,
            **EXACT,
        )
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    for j in frame.columns:
        if frame[j].dtype.kind == "O":
            guarded = {v: v[1:] for v in frame[j].unique() if isinstance(v, str) and v.startswith("'")}
            if guarded:
                frame[j] = frame[j].mask(frame[j].isin(guarded), frame[j].map(guarded))
    return frame.set_axis(names, axis="columns")
