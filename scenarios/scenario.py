"""Scenarios: opened from a file, an example or a dictionary, changed key by key, and written back."""

import contextlib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from ..core.errors import InputError, suggestion
from ..core.options import validated
from . import limits, tables
from .examples import example_path, list_examples
from .graphs import natural_order
from .schema import Settings

FILE_KEYS = (("data", "readings"), ("sensors", "file"), ("network", "file"), ("model", "places"))


@dataclass(frozen=True)
class Scenario:
    """A checked scenario. Make one with `load_scenario`."""

    name: str
    settings: Settings
    _tree: dict[str, Any]
    _folder: Path

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with new values for dotted keys, such as {"gossip.rate": 32}. None removes a key."""
        if not changes:
            return self
        return _checked(self.name, self._tree, self._folder, changes)

    @contextlib.contextmanager
    def named_in_errors(self) -> Iterator[None]:
        with _named(self.name):
            yield


Changes = Mapping[str, Any] | None
ScenarioSource = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def load_scenario(source: ScenarioSource, changes: Changes = None) -> Scenario:
    """Open a TOML file, a bundled example by name, or a dictionary with a file's keys, and apply `changes`.

    In a dictionary, arrays stand for lists, DataFrames for files, and a NetworkX graph for the `network` table.
    """
    changes = changes or {}
    if isinstance(source, Scenario):
        return source.changed(changes)
    if isinstance(source, Mapping):
        return _checked("scenario", source, Path.cwd(), changes)
    name, path = os.fspath(source), Path(source)
    if name in list_examples() and not os.path.isfile(path):
        path = example_path(name)
    elif not path.suffix and not os.path.exists(path):
        raise InputError(f"'{name}' is neither a file nor a bundled example. {suggestion(name, list_examples())}")
    return _checked(name, _parse(name, path), path.absolute().parent, changes)


def _parse(name: str, path: Path) -> dict[str, Any]:
    if os.path.isfile(path) and path.stat().st_size > limits.FILE_BYTES:
        raise InputError(f"{name} is larger than {limits.FILE_BYTES // 2**20} MiB, the limit for a scenario.")
    text = tables.read_text(path)
    # tomllib takes quadratic time over a long dotted key.
    if re.search(rf"(?m)^[ \t\[]*(?:(?:[\w-]++|\"[^\"\n]*+\"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{limits.NESTING}}}", text):
        raise InputError(f"{name} nests deeper than {limits.NESTING} levels, the limit.")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{name} is not valid TOML: {str(error):.200}.") from None
    except RecursionError:
        raise InputError(f"{name} nests deeper than {limits.NESTING} levels, the limit.") from None


@contextlib.contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


def _checked(name: str, source: Mapping[str, Any], folder: Path, changes: Mapping[str, Any]) -> Scenario:
    with _named(name):
        tree = _plain(source)
        for key, value in changes.items():
            _assign(tree, key, _plain(value))
        if isinstance(tree.get("network"), nx.Graph):
            _adopt_graph(tree)
        for section, key in FILE_KEYS:
            if isinstance(tree.get(section), dict) and key in tree[section]:
                tree[section][key] = _located(tree[section][key], folder, f"{section}.{key}")
        return Scenario(name, validated(Settings, tree), tree, folder)


def _plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in the types that TOML gives."""
    if depth > limits.NESTING:
        raise InputError(f"it nests deeper than {limits.NESTING} levels, the limit.")
    if isinstance(value, Mapping):
        return {key: _plain(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [item if type(item) in (float, str) else _plain(item, depth + 1) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _assign(tree: dict[str, Any], key: str, value: Any) -> None:
    steps = re.sub(r"\[(\d+)\]", r".\1", key.strip()).split(".")
    if len(steps) > limits.NESTING:
        raise InputError(f"the key {key:.60} nests deeper than {limits.NESTING} levels, the limit.")
    holder: Any = tree
    for depth, step in enumerate(steps):
        above = ".".join(steps[:depth])
        index: Any = step
        if isinstance(holder, list):
            if not (step.isdecimal() and int(step) < len(holder)):
                raise InputError(
                    f"{key} cannot be set: {above} is a list, with entries {above}[0] to [{len(holder) - 1}]."
                )
            index = int(step)
        elif not isinstance(holder, dict):
            raise InputError(f"{key} cannot be set: {above} is not a table.")
        if depth < len(steps) - 1:
            holder = holder[index] if isinstance(holder, list) else holder.setdefault(index, {})
        elif value is None and isinstance(holder, dict):
            holder.pop(index, None)
        else:
            holder[index] = value


def _adopt_graph(tree: dict[str, Any]) -> None:
    graph = tree["network"]
    edges = [edge for edge in graph.edges(data="probability") if edge[0] != edge[1]]
    tree["network"] = {"links": [[str(a), str(b), *([] if p is None else [float(p)])] for a, b, p in edges]}
    sensors = tree.setdefault("sensors", {})
    if isinstance(sensors, dict) and not {"count", "names", "file"} & set(sensors):
        sensors["names"] = sorted(map(str, graph), key=natural_order)


def _located(value: Any, folder: Path, place: str) -> Any:
    if isinstance(value, str):
        beside = folder / os.path.expanduser(value)
        return os.path.abspath(beside) if "\0" not in value else value
    if hasattr(value, "to_csv"):
        return value
    if place == "data.readings" and isinstance(value, list):
        return value
    raise InputError(f"{place} must be the path of a file.")
