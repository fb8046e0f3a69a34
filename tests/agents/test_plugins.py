"""Users' own protocols and filters."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from gossipsense.agents import Agent, register_filter, register_protocol
from gossipsense.agents.protocols import PROTOCOLS
from gossipsense.core import InputError
from gossipsense.estimators.filters import FILTERS
from gossipsense.scenarios import load_scenario
from gossipsense.studies import Result, load_result, run, sweep
from gossipsense.studies.cli.plugins import load_plugins
from support import SHORT, Mixed, assert_same_results, command, sets, states

EXAMPLE = Path(__file__).parents[2] / "docs/guides/my_methods.py"


@pytest.fixture(autouse=True)
def example():
    before = [(kinds, dict(kinds)) for kinds in (PROTOCOLS, FILTERS)]
    runpy.run_path(str(EXAMPLE))
    yield
    for kinds, built_in in before:
        kinds.clear()
        kinds.update(built_in)


@pytest.mark.parametrize("changes", [{"gossip.protocol": "blend"}, {"gossip.protocol": "blend", "filter.kind": "gate"}])
def test_the_example_runs_alike_on_every_engine(tmp_path, changes):
    changes = SHORT | changes | {"radio": {"loss": 0.1, "latency": 0.3}, "gossip.weight": 0.4}
    reference = run("outliers", changes, engine="simpy")
    assert reference.summary["filtered_mse"] < reference.summary["alone_filtered_mse"] / 2
    assert_same_results(reference, run("outliers", changes))
    done = command("run", "outliers", "--plugin", EXAMPLE, *sets(changes), "--out", tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert_same_results(reference, load_result(tmp_path))


@pytest.mark.parametrize("protocol", ["m-gikf", "planned", "diffusion", "event-triggered", "covariance-intersection"])
def test_a_python_kalman_filter_gives_the_compiled_ones_estimates(protocol):
    changes = {"gossip": {"protocol": protocol, "rate": 12}}
    compiled, own = Mixed(10).run(changes), Mixed(10).run(changes | {"filter": {"kind": "gate", "sigmas": 1e9}})
    np.testing.assert_allclose(states(own), states(compiled), rtol=1e-8, atol=1e-8)


def test_a_python_protocol_is_swept_beside_the_built_in_ones_under_the_same_ledger():
    class Flood(Agent):
        every_link = True

        def begin(self):
            self.held = {self.index: self.reading}

        def speak(self, partner):
            return list(self.held.values())

        def listen(self, partner, message, age):
            self.held |= {int(row[0]): row for row in message.reshape(-1, len(self.reading))}

        def finish(self):
            self.update(list(self.held.values()))

    register_protocol("flood", Flood)
    table = sweep("ring", {"gossip.protocol": ["flood", "planned"]}, SHORT | {"gossip.rate": 200, "trials": 1}).sweep
    assert table["error_ratio"].tolist() == pytest.approx([1, 1]) and table["contacts_per_epoch"].tolist() == [200, 37]


@pytest.mark.parametrize(("takes_late", "latency", "numbers"), [(True, 0, 2), (True, 1, 3), (False, 1, 2)])
def test_an_agent_that_hears_late_messages_pays_for_their_time_stamp(takes_late, latency, numbers):
    ages = set()
    members = {"speak": lambda *_: [1, 2], "listen": lambda *given: ages.add(given[-1]), "takes_late": takes_late}
    register_protocol("mine", type("Mine", (Agent,), members))
    summary = Mixed(10).run({"gossip.protocol": "mine", "radio.latency": latency}).summary
    assert summary["bytes_per_epoch"] == pytest.approx(8 * numbers * summary["messages_per_epoch"])
    assert (ages != {0}) == (numbers == 3)


@pytest.mark.parametrize("spy", [{"filter.kind": "spy"}, {"gossip.protocol": "spy"}])
def test_own_code_learns_nothing_of_the_truth_from_the_moving_origin(spy):
    seen = []
    register_filter("spy", lambda mean, P, reading: (seen.append(reading.values[0]), (mean, P))[1])
    register_protocol("spy", type("Spy", (Agent,), {"begin": lambda self: seen.append(self.reading[-1])}))

    def readings(epochs, recentre):
        seen.clear()
        changes = {"epochs": epochs, "warmup": 0, "trials": 1, "model.growth": 2.0, "model.recentre": recentre}
        run("ring", changes | spy | {"gossip.rate": 0}, jobs=1)
        return set(np.abs(seen))

    fixed, moved = readings(25, False), readings(90, True)
    assert max(fixed) > 1e6 and fixed < moved
    assert max(moved) < 1e10 and min(moved - fixed) > 10, "the origin moves, but never to the state"


def test_a_result_keeps_its_scenario_where_the_users_filter_is_not_registered(tmp_path):
    Result({"format_version": 1, "kind": "run"}, {}, load_scenario("replay", {"filter.kind": "gate"})).save(tmp_path)
    files = [tmp_path / "scenario.toml", tmp_path / "inputs/data.csv"]
    before = [file.read_bytes() for file in files]
    del FILTERS["gate"]
    saved = load_result(tmp_path)
    saved.save(tmp_path)
    assert saved.scenario is None and [file.read_bytes() for file in files] == before


def test_mistakes_in_own_code_are_explained():
    register_filter("flat", lambda mean, covariance, reading: (mean, np.diag(covariance)))
    with pytest.raises(InputError, match=r"covariance of shape \(4,\)"):
        run("ring", SHORT | {"filter.kind": "flat"})
    with pytest.raises(InputError, match="built in"):
        register_protocol("m-gikf", Agent)
    with pytest.raises(InputError, match="Did you mean 'weight'"):
        run("ring", {"gossip": {"protocol": "blend", "wieght": 1}})


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"finish": lambda self: setattr(self, "mean", self.mean * np.nan)}, "Mine gave a mean that holds NaN"),
        ({"speak": lambda self, _: (self.mean, self.covariance)}, "Mine.speak returned is not one array"),
        ({"speak": lambda self, _: {"mean": 1}}, "Mine.speak returned is not one array"),
        ({"finish": lambda self: self.update(self.mean)}, "as `Agent.reading` gives them"),
    ],
)
def test_an_agents_bad_output_is_refused(members, message):
    register_protocol("mine", type("Mine", (Agent,), members))
    with pytest.raises(InputError, match=message):
        run("ring", SHORT | {"gossip.protocol": "mine"})


@pytest.mark.parametrize(
    ("update", "message"),
    [(lambda mean, P, _: None, "returned None"), (lambda mean, P, _: (mean, P, 7.0), "is 7.0, but must be")],
)
def test_a_filters_bad_output_is_refused(update, message):
    register_filter("mine", update)
    with pytest.raises(InputError, match=message):
        run("ring", SHORT | {"filter.kind": "mine"})


def test_what_could_not_run_is_refused_when_it_is_registered():
    with pytest.raises(InputError, match="needs a subclass of Agent"):
        register_protocol("mine", Agent())
    with pytest.raises(InputError, match="unexpected keyword argument 'w'"):
        register_protocol("mine", Agent, w=1)
    with pytest.raises(InputError, match="setting called 'rate'"):
        register_protocol("mine", Agent, rate=1)
    with pytest.raises(InputError, match="too many positional"):
        register_filter("mine", lambda mean, reading: mean)


@pytest.mark.parametrize(
    ("text", "told"), [("x = 1\ny = (\n", r"SyntaxError.*line 2"), ("x = 1\n1 / 0\n", r"mine.py, line 2: ZeroDiv")]
)
def test_a_plugin_that_fails_to_load_is_named_with_its_line(tmp_path, text, told):
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(InputError, match=told):
        load_plugins([tmp_path / "mine.py"])
