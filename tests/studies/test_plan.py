"""Budgets in bytes and joules, `plan`, and the figures of cost."""

import itertools
import json
import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from gossipsense.agents import Agent, register_protocol
from gossipsense.agents.protocols import PROTOCOLS
from gossipsense.core.errors import CannotRun, InputError
from gossipsense.scenarios import load_scenario
from gossipsense.studies import Result, load_result, plan, run, sweep
from gossipsense.studies.reporting.figures.network import network_figures
from gossipsense.studies.reporting.figures.tracking import tracking_figures
from gossipsense.studies.reporting.summary_table import summary_table
from gossipsense.studies.trials import budgets, tuning
from support import SHORT

BRIEF = {"epochs": 160, "warmup": 60, "trials": 9}
RADIO = {"radio.send_joules_per_byte": 2e-6, "radio.receive_joules_per_byte": 1e-6, "radio.battery_joules": 100.0}


@pytest.fixture
def two_keys():
    class TwoKeys(Agent):
        tunable = {"a": [1, 2, 3, 4], "b": np.array([0.5, 1.0, 2.0])}

        def __init__(self, a, b):
            pass

    register_protocol("two-keys", TwoKeys, a=1, b=0.7)
    yield "two-keys"
    del PROTOCOLS["two-keys"]


def pretend(monkeypatch, module, summary):
    """Put a formula of the [gossip] table and the trials in place of the simulation."""

    def probe(scenario, *_):
        return summary(SimpleNamespace(**dict(scenario.settings.gossip), trials=scenario.settings.trials))

    monkeypatch.setattr(module, "probe", lambda *given: probe(*given) | {"notices": []})


@pytest.mark.parametrize(("cost", "a"), [("contacts", 4), ("bytes", 2)])
def test_a_users_two_keys_are_tuned_for_the_chosen_cost_and_confirmed_on_all_trials(two_keys, monkeypatch, cost, a):
    def summary(g):
        luck = 1.0 if g.trials == 40 else 0.8
        error = 1 + luck * (10 + 5 * (g.b - 2) ** 2) / (g.a * g.rate + 1e-9)
        return {"error_ratio": error, "contacts_per_epoch": g.rate, "bytes_per_epoch": g.rate * (4 + g.a**2)}

    pretend(monkeypatch, tuning, summary)
    result = plan("ring", 1.1, cost=cost, protocols=[two_keys])
    (best,) = result.plan.to_dict("records")
    assert (best["a"], best["b"], best["settings"]) == (a, 2.0, f"a = {a}, b = 2")
    assert 100 / a <= best["rate"] <= 1.011 * 100 / a
    assert (result.search["trials"] == 40).sum() < (result.search["trials"] == 6).sum()


def test_settings_that_only_a_lucky_pilot_liked_give_way(two_keys, monkeypatch):
    def summary(g):
        floor = 1.0 if g.a == 1 or g.trials < 40 else 1.2 + 0.01 * (4 - g.a)
        return {"error_ratio": floor + 10 / (g.a * g.rate + 1e-9), "contacts_per_epoch": g.rate}

    pretend(monkeypatch, tuning, summary)
    best = plan("ring", 1.1, protocols=[two_keys]).plan.iloc[0]
    assert best["a"] == 1 and best["rate"] == pytest.approx(100, rel=0.011)


@pytest.mark.parametrize("tunable", [{"c": [1]}, {"a": []}, {"a": 3}, ["a"]])
def test_a_mistaken_declaration_is_refused(tunable):
    with pytest.raises(InputError, match=r"Mine\.tunable"):
        register_protocol("mine", type("Mine", (Agent,), {"tunable": tunable}), a=1)


def test_event_triggered_is_tuned_to_within_2_2_and_no_threshold_is_cheaper():
    best = plan("ring", 2.2, BRIEF, protocols=["event-triggered"]).plan.iloc[0]
    thresholds = PROTOCOLS["event-triggered"].tunable["threshold"]
    vary = {"gossip.threshold": thresholds, "gossip.rate": [0.9 * best["rate"], best["rate"], 40]}
    grid = sweep("ring", vary, BRIEF | {"gossip.protocol": "event-triggered"}).sweep.query("error_ratio <= 2.2")
    assert grid["contacts_per_epoch"].min() == best["contacts_per_epoch"]


def test_a_plan_in_joules_says_how_long_the_first_battery_lasts(tmp_path):
    changes = BRIEF | RADIO | {"radio.epoch_seconds": 3600.0}
    result = plan("ring", 1.5, changes, cost="joules", protocols=["planned", "m-gikf", "swap-only"])
    assert result.plan["joules_per_epoch"][:2].is_monotonic_increasing and np.isnan(result.plan["rate"][2])
    best = result.plan.iloc[0]
    chosen = dict(setting.split(" = ") for setting in best["settings"].split(", "))
    chosen = {key: json.loads(value) for key, value in chosen.items()} | best[["protocol", "rate"]].to_dict()
    again = run("ring", changes | {"gossip": chosen})
    days = 100 / again.sensors["joules_per_epoch"].max() / 24
    assert again.summary["error_ratio"] <= 1.5 and best["lifetime_days"] == pytest.approx(days)
    assert result.summary["answer"].startswith(f"{best['protocol']}, at rate = {best['rate']:g}, {best['settings']},")
    assert "within 50% of a fusion centre" in result.summary["answer"]
    assert f"the first battery lasts {float(f'{days:.3g}'):,g} days." in result.summary["answer"]
    assert result.summary["answer"] in result.save(tmp_path).read_text("utf-8")
    assert load_result(tmp_path).figures["plan"].axes[0].get_xlabel() == "joules spent an epoch"


def test_joules_need_a_radio_that_counts_them():
    with pytest.raises(InputError, match="radio.profile"):
        plan("ring", 1.1, cost="joules")
    with pytest.raises(InputError, match="radio.profile"):
        sweep("ring", {"gossip.rate": [1]}, cost="joules")
    with pytest.raises(InputError, match="ring: gossip.joules needs"):
        run("ring", {"gossip.joules": 0.01})
    with pytest.raises(InputError, match="Did you mean 'bytes'"):
        plan("ring", 1.1, cost="byte")


def test_the_tighter_of_two_budgets_is_kept_and_nearly_used():
    changes = SHORT | RADIO | {"gossip.bytes": 3000.0, "radio.idle_joules": 1e-4}
    table = sweep("ring", {"gossip.joules": [0.0019, 0.006, 1.0]}, changes).sweep
    assert "cannot run within gossip.bytes = 3000 and gossip.joules = 0.0019" in table["cannot_run"][0]
    assert 0.97 < table["joules_per_epoch"][1] / 0.006 <= 1 and table["bytes_per_epoch"][1] < 2000
    assert 0.97 < table["bytes_per_epoch"][2] / 3000 <= 1


@pytest.mark.parametrize(
    ("spending", "highest"),
    [
        (lambda g: 100 * math.floor(g.rate / 7), 77),
        (lambda g: 1000, 640),
        (lambda g: min(g.rate, 10) * (99 if g.trials < 40 else 101), 1000 / 101),  # a lucky pilot, at a ceiling
        (lambda g: 1001 if g.trials < 40 else 999, 640),  # an unlucky one
        (lambda g: 990 + g.rate / (10 if g.trials < 40 else 5), 50),  # a floor, as idle radios make
        (lambda g: 1001, None),
    ],
)
def test_a_budget_finds_the_highest_rate_however_spending_depends_on_it(monkeypatch, spending, highest):
    pretend(monkeypatch, budgets, lambda g: {"bytes_per_epoch": spending(g)})
    if highest is None:
        with pytest.raises(CannotRun, match="it spends 1001 bytes an epoch"):
            budgets._affordable_rate(load_scenario("ring"), {"bytes": 1000}, None)
    else:
        assert highest / 1.02 <= budgets._affordable_rate(load_scenario("ring"), {"bytes": 1000}, None) <= highest


def test_a_sweep_over_protocols_leads_with_what_was_spent_and_rings_the_best():
    result = sweep("ring", {"gossip.protocol": ["m-gikf", "swap-only"], "gossip.bytes": [700, 3000]}, SHORT)
    limit = pd.DataFrame({"bytes_per_epoch": [13.0, 5.0], "error_ratio": [1.1, 2.0]})
    tables, table = {name: result[name] for name in result} | {"limit": limit}, result.sweep
    name, _, figure = next(tracking_figures(Result(result.summary, tables)))
    assert name == "error-against-cost" and figure.axes[0].get_xlabel() == "bytes spent an epoch"
    lines = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    assert lines["swap-only"][:, 0].tolist() == table["bytes_per_epoch"][2:].tolist()
    errors = table["predicted_mse"].to_numpy().reshape(2, 2)
    assert lines["best for its budget"][:, 1].tolist() == errors.min(axis=0).tolist()
    bound = np.array([[5, 2], [13, 1.1]]) * [1, table["central_predicted_mse"][0]]
    assert "information-theoretic limit" in lines and any(np.array_equal(xy, bound) for xy in lines.values())


def test_a_sweep_can_be_drawn_in_another_cost_than_its_budgets():
    vary = {"gossip.protocol": ["m-gikf", "swap-only"], "gossip.rate": [8, 30]}
    result = sweep("ring", vary, SHORT | RADIO, cost="joules")
    axes = next(tracking_figures(result)).figure.axes[0]
    (ringed,) = (line.get_xydata().tolist() for line in axes.lines if line.get_label() == "best for its budget")
    points = result.sweep[["joules_per_epoch", "predicted_mse"]].to_numpy().tolist()
    beaten = [a for a, b in itertools.permutations(points, 2) if b[0] <= a[0] and b[1] < a[1]]
    assert axes.get_xlabel() == "joules spent an epoch" and ringed == sorted(p for p in points if p not in beaten)
    assert summary_table(result)[0][2:4] == ["Joules an epoch", "First battery, epochs"]


def test_a_stars_hub_runs_down_first():
    names = ["hub", *"abcd"]
    network = {"links": [["hub", leaf] for leaf in names[1:]]}
    result = run("ring", SHORT | RADIO | {"sensors.count": None, "sensors.names": names[::-1], "network": network})
    assert ["Node that runs down first", "hub", ""] in summary_table(result)
    assert "Node hub runs down first, after" in list(network_figures(result))[1].caption


@pytest.mark.parametrize(
    ("error", "most", "highest", "found"),
    [
        (lambda rate: 1.15 + 1 / rate, None, 1600, math.nan),  # level: the search stops at 16 contacts a sensor
        (lambda rate: 1.15 + 1 / rate, 15_000, 15_000, math.nan),  # but goes as far as it is told to
        (lambda rate: 1 + 10 / math.sqrt(rate), None, 12_800, 10_000),  # slow, but on its way
    ],
)
def test_plan_gives_up_early_only_on_an_error_that_has_levelled_off(monkeypatch, error, most, highest, found):
    def summary(gossip):
        return {"error_ratio": error(max(gossip.rate, 1e-9)), "contacts_per_epoch": gossip.rate}

    pretend(monkeypatch, tuning, summary)
    result = plan("ring", 1.1, {"sensors.count": 100}, protocols=["covariance-intersection"], max_rate=most)
    assert result.search["rate"].max() == highest
    assert result.plan["rate"][0] == pytest.approx(found, rel=0.011, nan_ok=True)


def planned_with(monkeypatch, error):
    """Among 100 sensors, with a pilot of 6 trials and 40 in all."""
    pretend(monkeypatch, tuning, lambda g: {"error_ratio": error(max(g.rate, 1e-9), g.trials), "contacts_per_epoch": 1})
    return plan("ring", 1.1, {"sensors.count": 100}, protocols=["covariance-intersection"])


def test_an_error_that_levels_off_far_above_the_factor_is_confirmed_at_a_low_rate_and_the_note_says_so(monkeypatch):
    result = planned_with(monkeypatch, lambda rate, trials: 1.3 + trials / 1000 + (80 / rate) ** 3)
    assert result.search.groupby("trials")["rate"].max().to_dict() == {6: 1600, 40: 200}
    assert result.plan["note"][0] == (
        "Not reached at any rate up to 1600 on 6 of the 40 trials, whose error had levelled off."
        " On all, up to 200, the closest was a factor of 1.4."
    )


@pytest.mark.parametrize(
    ("error", "found"),
    [
        (lambda rate, trials: (1.3 if trials < 40 else 1.09) + (100 / rate) ** 2, 1000),  # an unlucky pilot
        (lambda rate, trials: 1.5 if rate < 1200 else 1.0, 1200),  # not level: it has yet to start falling
        (lambda rate, trials: 3 if rate < 150 else 1.15 if rate < 1200 else 1.0, 1200),  # a pause near the factor
        (lambda rate, trials: 3 if rate < 150 else 1.5 if rate < 1200 else 1.0, 1200),  # and one far from it
    ],
)
def test_a_protocol_that_only_seems_to_level_off_is_still_found(monkeypatch, error, found):
    assert planned_with(monkeypatch, error).plan["rate"][0] == pytest.approx(found, rel=0.011)


def test_protocols_searched_side_by_side_give_the_same_plan():
    shares = []
    asked = {"changes": SHORT, "protocols": ["m-gikf", "swap-only", "planned"]}
    one, two = plan("ring", 1.5, jobs=1, **asked), plan("ring", 1.5, jobs=2, progress=shares.append, **asked)
    assert one.plan.equals(two.plan) and one.search.equals(two.search) and one.summary == two.summary
    assert sum(shares) == pytest.approx(1)
