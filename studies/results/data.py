"""A result's summary, tables and scenario, in memory and as files."""

from __future__ import annotations

import contextlib
import functools
import json
import math
import os
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from ...core.deferred import pd
from ...core.errors import InputError, listing, suggestion
from ...core.files import claim, writing_to
from ...scenarios import tables as csv
from .folders import MANIFEST, listed, settle, waiting

if TYPE_CHECKING:
    from ...scenarios.scenario import Scenario

FORMAT = 1
_TEXT_COLUMNS = ("sensor", "place", "first", "second")
_LIBRARIES = ("gossipsense", "numpy", "scipy", "numba", "networkx", "simpy", "pandas")

Table: TypeAlias = "pd.DataFrame | Callable[[], Iterable[pd.DataFrame]]"
"""A table, or a function that gives a long one piece by piece."""


class ResultData:
    """All that figures and reports are made from. Users get the subclass `reporting.result.Result`."""

    def __init__(self, summary: dict[str, Any], tables: Mapping[str, Table], scenario: Scenario | None = None) -> None:
        self.summary, self.scenario, self._tables = summary, scenario, dict(sorted(tables.items()))
        self._unopened: dict[str, bytes] = {}  # the files of a saved scenario that cannot be opened here

    @property
    def tables(self) -> tuple[str, ...]:
        return tuple(self._tables)

    def __contains__(self, name: str) -> bool:
        return name in self._tables

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            raise KeyError(self._lacks(name))
        table = self._tables[name]
        if not isinstance(table, pd.DataFrame):
            table = self._tables[name] = pd.concat(table(), ignore_index=True)
        return table

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._tables:
            raise AttributeError(self._lacks(name))
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._tables]

    def _lacks(self, name: object) -> str:
        if name in self.summary:
            return f"This result has no table '{name}'. Did you mean summary['{name}']?"
        hint = suggestion(str(name), self._tables) if self._tables else "Under MPI, only rank 0 has the tables."
        return f"This result has no table '{name}'. {hint}"

    def __repr__(self) -> str:
        return f"<Result of {self.summary['kind']}, with the tables {listing(self.tables, most=12)}>"


Loaded = TypeVar("Loaded", bound=ResultData)


def write_data(result: ResultData, folder: Path) -> None:
    text = json.dumps({key: _finite(value) for key, value in result.summary.items()}, indent=1, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
    for name, table in result._tables.items():
        csv.write_table(table if isinstance(table, pd.DataFrame) else table(), folder / f"{name}.csv")
    if result.scenario:
        from ...scenarios.writing import write_scenario

        write_scenario(result.scenario, folder)
    for name, content in result._unopened.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)


def read_data(folder: Path, into: type[Loaded]) -> Loaded:
    if not os.path.isdir(folder):
        raise InputError(f"{folder} is not a folder. Give the one that the result was saved into.")
    while True:  # another run may replace the result while it is read
        if waiting(folder):
            with claim(folder), writing_to(folder):
                settle(folder)
        before = _edition(folder)
        try:
            result = _read(folder, into)
        except InputError:
            if _edition(folder) == before:
                raise
        else:
            if _edition(folder) == before:
                return result


def _edition(folder: Path) -> object:
    """Changes when a new result begins to move in."""
    if waiting(folder):
        return object()
    with contextlib.suppress(OSError):
        status = (folder / MANIFEST).stat()
        return status.st_ino, status.st_mtime_ns
    return None


def _read(folder: Path, into: type[Loaded]) -> Loaded:
    try:
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
        version = summary["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder} holds no result: its summary.json is missing or damaged.") from None
    if version != FORMAT:
        raise InputError(
            f"{folder} has the result format {version!r}, but this release reads {FORMAT}. Upgrade gossipsense."
        )
    names = listed(folder) or [path.name for path in folder.iterdir()]
    tables = {
        name[:-4]: csv.read_written(folder / name, _TEXT_COLUMNS)
        for name in names
        if name.endswith(".csv") and "/" not in name
    }
    if "Value" in tables.get("overview", ()):  # one word among its numbers makes the whole column text
        tables["overview"]["Value"] = pd.Series(map(_number_or_word, tables["overview"]["Value"]), dtype=object)
    result = into({key: math.nan if value is None else value for key, value in summary.items()}, tables)
    if "scenario.toml" in names:
        from ...scenarios.scenario import load_scenario

        try:
            result.scenario = load_scenario(folder / "scenario.toml")
        except InputError:  # it may name a user's protocol that is not registered now
            files = [name for name in names if name.startswith(("scenario.toml", "inputs/"))]
            result._unopened = {name: (folder / name).read_bytes() for name in files if (folder / name).is_file()}
    return result


@functools.cache
def versions() -> dict[str, str]:
    return {"version_python": platform.python_version()} | {
        f"version_{name}": metadata.version(name) for name in _LIBRARIES
    }


def _number_or_word(cell: Any) -> Any:
    with contextlib.suppress(ValueError):
        return int(cell) if str(cell).isdecimal() else float(cell)
    return cell


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
