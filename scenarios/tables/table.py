"""Named columns, which remember where each cell came from."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Ints
from ...core.errors import InputError, listing
from .options import TableOptions, option
from .text import FilePath
from .words import is_missing, key, quoted, tidy

Source: TypeAlias = FilePath | pd.DataFrame | pd.Series | np.ndarray  # or a Dataset or DataArray of xarray
Fact = TypeVar("Fact")


def remembered(find: Callable[["Table", int], Fact]) -> Callable[["Table", int], Fact]:
    """Work out once a fact about a column that no option changes."""

    @wraps(find)
    def recall(table: "Table", column: int) -> Fact:
        if (find, column) not in table.facts:
            table.facts[find, column] = find(table, column)
        return table.facts[find, column]

    return recall


@dataclass
class Table:
    """Columns are arrays of text, except that a DataFrame's numbers and datetimes stay as they are."""

    source: str
    options: TableOptions
    names: list[str]
    columns: list[Any]
    lines: Ints
    notes: list[str] = field(default_factory=list)
    delimiter: str = ""
    has_header: bool = True
    from_file: bool = True
    decimal_marks: set[str] | None = None
    facts: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def keys(self) -> list[str]:
        return [key(name) for name in self.names]

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def place(self, row: int) -> str:
        return f"{'line' if self.from_file else 'row'} {self.lines[row]}"

    def error(self, row: int, column: int, problem: str) -> InputError:
        return InputError(f"{self.source}, {self.place(row)}, column {quoted(self.names[column])}: {problem}")

    def is_text(self, column: int) -> bool:
        return self.columns[column].dtype == object

    @remembered
    def text(self, column: int) -> np.ndarray:
        return self.columns[column] if self.is_text(column) else self.distinct(column)[self.codes(column)]

    @remembered
    def _factors(self, column: int) -> tuple[Ints, np.ndarray]:
        codes, cells = pd.factorize(self.columns[column], use_na_sentinel=False)
        return codes, cells if self.is_text(column) else as_text(cells)

    def distinct(self, column: int) -> np.ndarray:
        """The different cells of a column as text, in order of appearance."""
        return self._factors(column)[1]

    def codes(self, column: int) -> Ints:
        """Each cell's index in `distinct`."""
        return self._factors(column)[0]

    def filled(self, column: int) -> Bools:
        return ~np.array([is_missing(cell) for cell in self.distinct(column)])[self.codes(column)]

    def groups(self, columns: Iterable[int]) -> Ints:
        """A number for each row, the same for rows that agree in these columns."""
        groups: Ints = np.zeros(len(self.lines), dtype=np.int64)
        for column in columns:
            groups = paired(groups, self.codes(column))
        return groups

    def sample(self, column: int, numbers: bool = False) -> str:
        """The first cell that is not missing. That of a DataFrame's `numbers` is given only if asked for."""
        cells = self.columns[column]
        if isinstance(cells, pd.DatetimeIndex):
            return "2000-01-01" if (cells == cells.normalize()).all() else "2000-01-01 00:00"
        if not self.is_text(column):
            return as_text(cells[:1])[0] if numbers else ""
        return next((cell for cell in cells if not is_missing(cell)), "")

    @remembered
    def whole(self, column: int) -> Ints | None:
        """A column that holds nothing but digits, as numbers."""
        # The first cell settles most columns, without finding their distinct cells.
        digits = re.compile("[0-9]{1,18}").fullmatch
        if not digits(self.sample(column, numbers=True)) or not all(map(digits, self.distinct(column))):
            return None
        return self.distinct(column).astype(np.int64)[self.codes(column)]

    def find(self, spellings: Iterable[str]) -> int | None:
        """The column with the earliest of these spellings."""
        keys = self.keys
        found = next((spelling for spelling in spellings if spelling in keys), None)
        if found is None:
            return None
        same = [j for j, name in enumerate(keys) if name == found]
        if len(same) > 1:
            names = listing(quoted(self.names[j]) for j in same)
            raise InputError(f"{self.source}: the columns {names} mean the same. Rename or remove all but one.")
        return same[0]

    def named(self, name: str, setting: str) -> int:
        """The column that the option `setting` names."""
        if name in self.names:
            return self.names.index(name)
        for plain in (str.lower, key):
            found = [j for j, other in enumerate(self.names) if plain(other) == plain(name.strip())]
            if len(found) == 1:
                return found[0]
        raise InputError(
            f"{self.source}: {option(setting)} names {quoted(name)}, but the columns are {self.column_list()}."
        )

    def chosen(self, setting: str) -> list[int] | None:
        """The columns that an option lists: none if it says 'none', and None if it is not set."""
        given = getattr(self.options, setting)
        if isinstance(given, str) and given not in self.names:
            if given.lower() == "none":
                return []
            if set(listed := [name.strip() for name in given.split(",")]) <= set(self.names):
                given = listed
        names = [given] if isinstance(given, str) else given
        return None if names is None else list(dict.fromkeys(self.named(name, setting) for name in names))

    def column_list(self, columns: Iterable[int] | None = None) -> str:
        return listing(map(quoted, self.names if columns is None else [self.names[j] for j in columns]), most=12)

    def labels(self, column: int, problem: str = "the sensor's name is missing.") -> np.ndarray:
        """A column of text, in which an empty cell is this `problem`."""
        names = self.text(column)
        if (empty := names == "").any():
            raise self.error(int(empty.argmax()), column, problem)
        return names

    def note_ignored(self, used: Collection[int | None], what: str) -> None:
        if ignored := [quoted(name) for j, name in enumerate(self.names) if j not in used]:
            self.notes.append(f"Columns ignored as not {what}: {listing(ignored)}.")

    def empty_rows(self) -> Bools:
        empty = np.ones(len(self.lines), dtype=bool)
        for j, column in enumerate(self.columns):
            empty &= column == "" if self.is_text(j) else pd.isna(column)
        return empty

    def only(self, rows: Bools) -> "Table":
        if not rows.any():
            raise InputError(f"{self.source} has no rows of data.")
        if rows.all():
            return self
        return replace(self, columns=[column[rows] for column in self.columns], lines=self.lines[rows], facts={})

    def without_empty_rows(self) -> "Table":
        return self.only(~self.empty_rows())


def paired(first: Ints, second: Ints) -> Ints:
    """Codes for the pairs of two codes, in order of appearance."""
    return pd.factorize(first * (second.max() + 1) + second)[0]


def as_text(values: Any) -> np.ndarray:
    def text(value: Any) -> str:
        return str(value).removesuffix(".0") if isinstance(value, float) else tidy(str(value))

    return np.array(["" if gone else text(v) for v, gone in zip(values, pd.isna(values), strict=True)], dtype=object)
