"""Nonlinear models under every protocol and engine, and users' own."""

import math

import numpy as np
import pytest
from tracked import HEIGHT, Tracked, slope

from gossipsense.agents.plugins import filters
from gossipsense.agents.protocols import PROTOCOLS
from gossipsense.core import InputError
from gossipsense.scenarios import load_scenario, register_motion, register_sensor
from gossipsense.scenarios.models import MODELS
from gossipsense.scenarios.sensor_kinds import SENSORS
from gossipsense.scenarios.writing import fingerprint
from gossipsense.studies import load_result, run
from gossipsense.studies.trials.limit import limit_table
from support import assert_same_results, command, states

pytestmark = pytest.mark.filterwarnings("ignore::gossipsense.core.AssumptionWarning")
# On a complete graph, with enough talk, these are the centralised filter.
EXACT = ["m-gikf", "planned", "tree-sums", "consensus-measurements", "information-weighted", "diffusion"]
EXACT += ["kalman-consensus"]
OTHERS = [name for name, kind in PROTOCOLS.items() if name not in EXACT and not kind.users_code]


def talking(protocol):
    return {"gossip": {"protocol": protocol, "rate": math.inf if protocol == "m-gikf" else 12}}


@pytest.fixture
def registries():
    before = [(kinds, dict(kinds)) for kinds in (MODELS, SENSORS, filters.FILTERS)]
    yield
    for kinds, entries in before:
        kinds.clear()
        kinds.update(entries)


def test_the_compiled_engines_and_real_ranks_match_filterpy(tmp_path):
    world, changes = Tracked(), {"gossip.rate": math.inf}
    batch = run(world.scenario(), changes, out=tmp_path / "batch")
    assert np.abs(states(batch) - world.extended()[0][:, None]).max() < 1e-10
    changes = {"gossip.rate": 4, "filter.linearise": "unscented"}
    batch = run(world.scenario(), changes, out=tmp_path / "batch")
    assert_same_results(batch, run(world.scenario(), changes, engine="simpy"))
    done = command("run", tmp_path / "batch/scenario.toml", "--out", tmp_path / "mpi", ranks=2)
    assert done.returncode == 0, done.stderr
    assert_same_results(batch, load_result(tmp_path / "mpi"))


@pytest.mark.parametrize("protocol", EXACT)
def test_enough_talk_gives_every_agent_the_centralised_extended_filter(uncompiled, protocol):
    world = Tracked(turns=True, bias_sd=0.2, epochs=4)
    found = states(run(world.scenario(), talking(protocol)))
    assert np.abs(found - world.extended()[0][:, None]).max() < 1e-8


@pytest.mark.parametrize(("protocol", "form"), list(zip(OTHERS, ["iterated", "unscented"] * 9, strict=False)))
def test_the_other_protocols_do_better_than_silence(uncompiled, protocol, form):
    world, changes = Tracked(turns=True, epochs=4), {"filter.linearise": form}
    errors = [
        np.square(states(run(world.scenario(), changes | gossip)) - world.extended()[0][:, None])[..., :2].mean()
        for gossip in (talking(protocol), {"gossip.rate": 0})
    ]
    assert errors[0] < errors[1]


def test_tree_sums_pays_for_the_matrix_of_a_nonlinear_reading(uncompiled):
    world = Tracked(["range", "rssi"], epochs=3)
    summary = run(world.scenario(), talking("tree-sums") | {"radio.number_bytes": 4}).summary
    # A flag and two counts of 2 bits. In: one value with its name and slope. Out: two values and a 2 x 2 triangle.
    inward, outward = 5 + 32 + (2 + 2 * 32), 5 + 2 * 32 + 3 * 32
    assert summary["bytes_per_epoch"] == pytest.approx((inward + outward) / 8)


def test_tree_sums_carries_nonlinear_readings_between_rounds(uncompiled):
    world = Tracked()
    found, central = states(run(world.scenario(), talking("tree-sums") | {"gossip.rate": 3})), world.extended()
    rounds = np.ptp(found, axis=1).max(axis=1) < 1e-12
    assert rounds.sum() == 4
    errors = (found[:, 0] - central[0])[rounds]
    assert (np.abs(errors) < np.sqrt(central[1][rounds].diagonal(0, 1, 2))).all()


@pytest.mark.parametrize(("slopes", "engine"), [(True, "batch"), (False, "simpy")])
def test_users_functions_match_filterpy_with_and_without_slopes(uncompiled, registries, slopes, engine):
    world = Tracked(turns=True, bias_sd=0.2, epochs=5)

    def radar(state, position):
        x, y, z = np.r_[state[:2], HEIGHT] - position
        return np.array([np.sqrt(x * x + y * y + z * z), np.arctan(y / x) + np.pi * (x.real < 0)])

    def radar_slope(state, position):
        return slope(lambda x: radar(x, position), state)

    register_sensor("radar", radar, radar_slope if slopes else None, values=2, angles=[1])
    register_motion("mine", world.move, (lambda x, step: slope(world.move, x)) if slopes else None, size=5)
    changes = {"model.kind": "mine", "model.process_noise": world.Q[:5, :5], "sensors[2].observes": "radar"}
    found = states(run(world.scenario(), changes | talking("m-gikf"), engine=engine))
    assert np.abs(found - world.extended()[0][:, None]).max() < 1e-8


def test_a_users_sensor_needs_no_position_and_is_simulated_like_a_linear_one(uncompiled, registries):
    register_sensor("double", lambda state, position: 2 * state[0])
    scenario = {"epochs": 5, "model": {"transition": 0.9, "process_noise": 1}, "sensors": [{"name": "a", "noise": 1}]}
    own, linear = (run(scenario, keys) for keys in ({"sensors[0].observes": "double"}, {"sensors[0].observation": 2}))
    np.testing.assert_allclose(states(own), states(linear), atol=1e-9)


def test_the_least_bytes_are_given_for_linear_models_only():
    changes = {"data": None, "sensors[2].observes": None}
    assert not limit_table(load_scenario(Tracked().scenario(), changes))


def test_a_users_filter_is_given_linearised_readings(uncompiled, registries):
    def textbook(mean, P, reading):
        C = reading.observation
        gain = P @ C.T @ np.linalg.inv(C @ P @ C.T + reading.noise)
        return mean + gain @ (reading.values - C @ mean), P - gain @ C @ P

    filters.register_filter("textbook", textbook)
    world = Tracked(epochs=4)
    found = states(run(world.scenario(), {"filter.kind": "textbook"} | talking("m-gikf")))
    assert np.abs(found - world.extended()[0][:, None]).max() < 1e-8


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda state, position: state, r"'mine' gave a result of shape \(4,\), but it must be \(1,\)"),
        (lambda state, position: math.nan, "'mine' gave a result that is not finite, at the state"),
        (lambda state, position: "far", "is not one array of numbers"),
        (lambda state, position: 1 / 0, r"networks.py, line \d+: The sensor 'mine' raised ZeroDivisionError"),
        (lambda state: 1.0, "cannot be called as it will be"),
    ],
)
def test_a_users_mistake_is_named(uncompiled, registries, read, message):
    with pytest.raises(InputError, match=message):
        register_sensor("mine", read)
        run(Tracked().scenario(), {"sensors[0].observes": "mine"})


@pytest.mark.parametrize(("result", "line"), [("state[9]", 2), ("state[:2]", 5)])
def test_a_users_mistake_is_placed_in_its_file(uncompiled, registries, result, line):
    source = f"def helper(state):\n    return {result}\n\n\ndef move(state, step):\n    return helper(state)\n"
    exec(compile(source, "mine.py", "exec"), names := {})
    register_motion("mine", names["move"], size=4)
    with pytest.raises(InputError, match=f"mine.py, line {line}: The motion 'mine'"):
        run(Tracked().scenario(), {"model.kind": "mine"})


def test_a_changed_plugin_is_another_scenario(registries, tmp_path):
    found = set()
    for gain in (1, 2):
        (file := tmp_path / f"{gain}.py").write_text(
            text := f"def read(state, position):\n    return {gain} * state[0]\n"
        )
        exec(compile(text, file, "exec"), names := {})
        register_sensor("mine", names["read"])
        found.add(fingerprint(load_scenario(Tracked().scenario(), {"sensors[0].observes": "mine"})))
    assert len(found) == 2
