"""Scenarios: opened from a file, an example or a dictionary, and changed key by key."""

import contextlib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.deferred import nx
from ..core.errors import InputError, suggestion
from ..core.options import validated
from . import keys, limits, tables
from .examples import example_files, list_examples
from .graphs import natural_order
from .kept import Kept
from .schema import FORMAT, Settings

FIRST_FILE_KEYS = (("data", "readings"), ("sensors", "file"), ("network", "file"), ("model", "places"))
FILE_KEYS = (
    *FIRST_FILE_KEYS,
    ("data", "labels"),
    ("model", "case"),
    ("data", "truth"),
    ("mobility", "file"),
    ("sensors", "calibration"),
)
# They leave the readings, the network and the model alone.
_WITHOUT_INPUTS = {"gossip", "filter", "radio", "detection", "faults", "trials", "seed"}

Changes = Mapping[str, Any] | None


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A checked scenario. Make one with `load_scenario`.

    `name` stands for it in messages. `settings` has its keys as read-only attributes, as in `settings.gossip.rate`.
    """

    name: str
    settings: Settings
    _tree: dict[str, Any]  # as given, without defaults
    _folder: Path  # where relative paths start
    _changed: Set[str]  # the keys that were set from outside
    _kept: Kept | None = None  # see `keeping`

    def changed(self, changes: Changes) -> "Scenario":
        """A copy with new values for dotted keys, such as {"gossip.rate": 32}. None removes a key."""
        if not changes:
            return self
        other = _checked(self.name, self._tree, self._folder, changes, self._changed)
        same_inputs = {key.partition(".")[0] for key in changes} <= _WITHOUT_INPUTS
        return keeping(other, self._kept if same_inputs or not self._kept else Kept(self._kept.decide))

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}>"


ScenarioSource = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def load_scenario(scenario: ScenarioSource, changes: Changes = None) -> Scenario:
    """Open a TOML file, a bundled example by name, or a dictionary with a file's keys, and apply `changes`.

    In a dictionary, arrays stand for lists, DataFrames for files, and a NetworkX graph for the `network` table.
    """
    if isinstance(scenario, Scenario):
        return scenario.changed(changes)
    if isinstance(scenario, Mapping):
        return _checked("scenario", scenario, Path.cwd(), changes, set())
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"scenario is {scenario!r:.60}, but must be a path, an example's name or a dictionary.")
    name, path = os.fspath(scenario), Path(scenario)
    if name in list_examples() and not os.path.isfile(path):
        # Its own files lie in the package, but those that the user names do not.
        return replace(load_scenario(example_files(name)[0]), name=name, _folder=Path.cwd()).changed(changes)
    if not os.path.isfile(path):
        _suggest_instead(name, path)
    return _checked(name, _parse(name, path), path.absolute().parent, changes, set())


def keeping(scenario: Scenario, kept: Kept | None) -> Scenario:
    """A copy that shares what is `kept` with those of its variants that have the same inputs."""
    return replace(scenario, _kept=kept)


@contextlib.contextmanager
def named_in_errors(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


def unused_keys(scenario: Scenario, varied: Mapping[str, Sequence[Any]]) -> list[str]:
    """Sentences about keys that have no effect, at any of the `varied` values."""
    return list(keys.unused(scenario._tree, scenario.settings, scenario._changed, varied))


def _suggest_instead(name: str, path: Path) -> None:
    if os.path.isfile(path / "scenario.toml"):
        raise InputError(f"{name} is a folder. Did you mean {path / 'scenario.toml'}?")
    if not os.path.exists(path) and (not path.suffix or name.removesuffix(".toml") in list_examples()):
        raise InputError(f"'{name}' is neither a file nor a bundled example. {suggestion(path.stem, list_examples())}")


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


def _checked(name: str, source: Mapping[str, Any], folder: Path, changes: Changes, earlier: Set[str]) -> Scenario:
    with named_in_errors(name):
        if not isinstance(changes, Mapping | None) or not all(isinstance(key, str) for key in changes or ()):
            raise InputError('changes must be a dictionary of dotted keys, such as {"gossip.rate": 32}.')
        tree = _plain(source)
        for key, value in (changes or {}).items():
            keys.assign(tree, key, _plain(value))
        if not isinstance(tree.get("network", {}), dict) and isinstance(tree["network"], nx.Graph):
            _adopt_graph(tree)
        for section, key in FILE_KEYS:
            if isinstance(tree.get(section), dict) and key in tree[section]:
                tree[section][key] = _located(tree[section][key], folder, f"{section}.{key}")
        if tree.get("version", FORMAT) == FORMAT:
            keys.refuse_misplaced(tree)
        return Scenario(name, validated(Settings, tree), tree, folder, {*earlier, *(changes or ())})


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
