"""Users' own compiled protocols."""

import sys
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pytest

from gossipsense.agents import Agent, kernels, register_protocol
from gossipsense.agents.kernels import own_update, reading_length, send_reading, update_with, view
from gossipsense.agents.plugins import fingerprint
from gossipsense.agents.protocols import PROTOCOLS
from gossipsense.core import InputError
from gossipsense.core.jit.decorators import compiles
from gossipsense.estimators.filters import FILTERS
from gossipsense.scenarios import load_scenario
from gossipsense.scenarios.experiment import prepare
from gossipsense.studies import load_result, run
from gossipsense.studies.cli.plugins import load_plugins
from support import SHORT, assert_same_results, command, sets, states

GUIDES = Path(__file__).parents[2] / "docs/guides"
TINY = SHORT | {"epochs": 12, "trials": 1}


@pytest.fixture(autouse=True)
def registry():
    before = [(kinds, dict(kinds)) for kinds in (PROTOCOLS, FILTERS)]
    yield
    for kinds, built_in in before:
        kinds.clear()
        kinds.update(built_in)


def task_of(protocol):
    return prepare(load_scenario("ring", {"gossip.protocol": protocol})).estimation.task


def test_the_example_matches_its_python_form_on_every_engine_and_is_compiled_once(tmp_path):
    load_plugins([GUIDES / "my_methods.py", GUIDES / "my_compiled.py"])
    changes = SHORT | {"radio.loss": 0.1, "gossip.weight": 0.4, "gossip.protocol": "fast-blend"}
    assert compiles(task_of("fast-blend"))
    compiled, python = run("ring", changes), run("ring", changes | {"gossip.protocol": "blend"})
    np.testing.assert_allclose(states(compiled), states(python), rtol=1e-9, atol=1e-9)
    assert compiled.summary["bytes_per_epoch"] == pytest.approx(python.summary["bytes_per_epoch"] * 14 / 20)
    assert_same_results(compiled, run("ring", changes, engine="simpy"))
    arguments = "run", "ring", "--plugin", GUIDES / "my_compiled.py", *sets(changes), "--out"
    done = command(*arguments, tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert_same_results(compiled, load_result(tmp_path))
    again = command(*arguments, tmp_path, "--engine", "batch")
    assert again.returncode == 0 and "Compiling" not in again.stderr, again.stderr


class Hearsay(NamedTuple):
    """Update once with each neighbour's reading. The memory says until when each sensor has been heard."""

    room: int
    every_link = True

    @classmethod
    def of(cls, graph, states):
        return cls(len(graph))

    def prepare(self, node):
        own_update(node)

    def speak(self, node, partner, purpose, out):
        assert partner == -1
        return reading_length(node.model), send_reading(node, node.epoch, node.reading, out)

    def listen(self, node, partner, purpose, age, message):
        if node.memory[partner] <= node.epoch:
            node.memory[partner] = node.epoch + 1
            update_with(node, node.epoch, node.estimate, view(message.copy(), 0, 1, len(message)))

    def fuse(self, node, turn):
        return False


def test_rules_may_be_made_from_the_graph_and_talk_in_rounds(uncompiled):
    class Neighbours(Agent):
        every_link = True

        def begin(self):
            self.held = {self.index: self.reading}

        def speak(self, partner):
            return self.reading

        def listen(self, partner, message, age):
            self.held[partner] = message

        def finish(self):
            self.update(list(self.held.values()))

    register_protocol("hearsay", Hearsay)
    register_protocol("neighbours", Neighbours)
    ours, theirs = (
        run("ring", TINY | {"gossip": {"protocol": name, "rate": 40}}) for name in ("hearsay", "neighbours")
    )
    np.testing.assert_allclose(states(ours), states(theirs), rtol=1e-9, atol=1e-9)


CELL = """
from typing import NamedTuple
import numpy as np
import helpers
TABLE = np.r_[np.zeros(5000), 1.0, np.zeros(5000)]
def scaled(x, by=2.0): return x * by * TABLE[5000]
class Mine(NamedTuple):
    weight: float
    def prepare(self, node): node.memory[0] = scaled(3.0) + helpers.shifted(np.sqrt(self.weight))
    def speak(self, node, partner, purpose, out): return 0, 0
    def listen(self, node, partner, purpose, age, message): pass
    def fuse(self, node, turn): return False
"""
HELPERS = "STEP = 7.0\ndef shifted(x): return x + STEP"


def defined(monkeypatch, old="", new=""):
    """Runs the cell, with an edit, as a notebook would. Returns its names."""
    monkeypatch.setitem(sys.modules, "helpers", ModuleType("helpers"))
    exec(HELPERS.replace(old, new), vars(sys.modules["helpers"]))
    exec(CELL.replace(old, new), names := {"__name__": "__main__"})
    register_protocol("mine", names["Mine"], weight=0.5)
    return names


def cached_as():
    """The cache tells rules apart by their class's name."""
    return repr(type(task_of("mine").rules))


@pytest.mark.parametrize(
    "edit",
    [("3.0", "4.0"), ("x * by", "x / by"), ("2.0", "2.5"), ("1.0", "1.5"), ("7.0", "8.0"), ("sqrt", "exp")],
    ids=["method", "function", "default", "array", "other file", "library function"],
)
def test_an_edit_to_anything_that_is_compiled_in_is_noticed(monkeypatch, edit):
    def name(*edit):
        defined(monkeypatch, *edit)
        return cached_as()

    assert name() == name() != name(*edit)


def test_an_edit_to_the_package_is_noticed(monkeypatch):
    defined(monkeypatch)
    before, read = cached_as(), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda file: read(file) + b"#" * (file.name == "information.py"))
    monkeypatch.setattr(fingerprint, "_package", fingerprint._package.__wrapped__)
    assert cached_as() != before


def test_a_constant_that_changes_under_compiled_code_is_refused(monkeypatch):
    names = defined(monkeypatch)
    cached_as()
    names["TABLE"][5000] = 2.0
    with pytest.raises(InputError, match="scaled is compiled, but something that it reads has changed"):
        cached_as()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("node, turn", "node"), r"Mine needs the method fuse\(self, node, turn\)"),
        (("weight: float", "height: float"), "cannot be called as it will be"),
        (("weight: float", "weight: float; label: str = 'a'"), "Mine.label is 'a', but must be a number"),
        (("weight: float", "weight: float; room = -1"), "Mine.room is -1"),
        (("weight: float", "weight: float; of = classmethod(lambda *_, weight: 3)"), "Mine.of returned 3"),
    ],
)
def test_rules_that_could_not_be_compiled_are_refused(monkeypatch, edit, message):
    with pytest.raises(InputError, match=message):
        defined(monkeypatch, *edit)
        cached_as()


def test_the_guide_names_every_public_kernel():
    guide = (GUIDES / "extending.md").read_text("utf-8")
    assert [name for name in kernels.__all__ if f"`{name}" not in guide and f"`@{name}" not in guide] == []
