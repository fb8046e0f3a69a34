"""Detection from the agents' own innovations."""

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import linalg

from gossipsense.agents.innovations import Screening, screened
from gossipsense.core import InputError
from gossipsense.estimators.detection.innovations import standardise, thresholds_for
from gossipsense.estimators.models.linear import linear_model, pack
from gossipsense.scenarios import load_scenario
from gossipsense.scenarios.experiment import prepare
from gossipsense.studies import load_result, run
from support import assert_same_results, command

WALK = {
    "seed": 1,
    "model": {"transition": 1.0, "process_noise": 0.01},
    "sensors": {"count": 12, "observes": "all", "noise": 1.0},
    "network": {"generator": "ring"},
    "detection": {"source": "innovations", "false_alarm_every": 100_000, "calibration_epochs": 100_000},
}
NAMES = [f"s{i}" for i in range(12)]
FIXED = {"detection": {"source": "innovations", "threshold": 3.0}}


def readings(epochs=400):
    rng = np.random.default_rng(5)
    values = 0.1 * rng.normal(size=(epochs, 1)).cumsum(axis=0) + rng.normal(size=(epochs, 12))
    return pd.DataFrame(values, columns=NAMES).rename_axis("time")


def test_innovations_are_whitened_by_the_cholesky_factor_of_their_covariance():
    rng = np.random.default_rng(0)
    C, mean, values = rng.normal(size=(4, 3)), rng.normal(size=3), rng.normal(size=4)
    P, R = (a @ a.T for a in (rng.normal(size=(3, 5)), rng.normal(size=(4, 6))))
    values[1], kept, out = np.nan, [0, 2, 3], np.empty(4)
    model = linear_model(np.eye(3)[None], np.eye(3)[None], np.zeros((1, 3)), C[None, None], R[None, None])
    standardise(model, 0, pack(mean, P), 0, values, out)
    root = linalg.cholesky((C @ P @ C.T + R)[np.ix_(kept, kept)], lower=True)
    np.testing.assert_allclose(out[kept], linalg.solve(root, (values - C @ mean)[kept]))
    assert np.isnan(out[1])


def test_thresholds_follow_an_exponential_tail_beyond_what_was_seen():
    levels, rates = np.linspace(0, 40, 2000), np.array([1e-3, 1e-7])
    found = thresholds_for(rates, levels, 1e4 * np.exp(-levels / 2), np.full(2000, 1e6))
    np.testing.assert_allclose(found, 2 * np.log(0.01 / rates), rtol=1e-3)


@pytest.mark.parametrize("more", [{}, {"model.process_noise": 1.0, "gossip.rate": 4, "radio.loss": 0.3}])
def test_the_false_alarm_rate_is_the_one_asked_for(more):
    changes = {"detection.false_alarm_every": 2000, "epochs": 5000, "trials": 30, "record": False}
    summary = run(WALK, changes | more).summary
    for key in ("false_alarm_rate", "alone_false_alarm_rate", "central_false_alarm_rate"):
        assert 0.6 < 2000 * summary[key] < 1.6, key


def test_every_agent_rings_soon_after_three_sensors_drop_and_labels_score_it(tmp_path):
    table = readings()
    labels = 0 * table
    table.loc[200:, NAMES[:3]] -= 2
    labels.loc[200:, NAMES[:3]] = 1
    result = run(WALK, {"data": {"readings": table, "labels": labels}}, out=tmp_path)
    events = pd.read_csv(tmp_path / "events.csv")
    assert list(events) == ["epoch", "sensor"] and events["epoch"].min() >= 200
    first = events.groupby("sensor")["epoch"].min()[NAMES]
    assert first.max() < 240
    np.testing.assert_array_equal(result.sensors["delay"], first - 199)
    assert result.summary["false_alarm_rate"] == result.summary["undetected"] == 0
    assert result.summary["alone_undetected"] > 0.5
    assert (tmp_path / "figures/alarms-over-time.png").exists()
    assert_same_results(result, run(tmp_path / "scenario.toml"))


@pytest.mark.parametrize("size", [5, -30, 1e6])
def test_a_lone_spike_rings_nothing(size):
    table = readings()
    table.loc[200, "s3"] += size
    result = run(WALK, {"data": {"readings": table}})
    assert result.events.empty and result.summary["alarm_rate"] == 0 and "false_alarm_rate" not in result.summary


def test_a_spike_that_is_kept_from_the_filters_is_reported():
    spiked, blank = readings(), readings()
    spiked.loc[200, "s3"], blank.loc[200, "s3"] = 30.0, np.nan
    kept, without, passed = (
        run(WALK, FIXED | {"data": {"readings": table}, "detection.spike": spike})
        for table, spike in ((spiked, 6), (blank, 6), (spiked, 100))
    )
    pd.testing.assert_frame_equal(kept.estimates, without.estimates)
    assert not kept.estimates.equals(passed.estimates)
    assert "ring the alarm: 1 in all" in kept.summary["warnings"][0]
    assert not without.summary["warnings"] and not passed.summary["warnings"]


def test_news_of_a_change_crosses_the_ring_in_one_pass():
    faults = {"kind": "bias", "scale": 2.0, "start": 60, "length": 40, "sensors": NAMES[:3]}
    result = run(WALK, {"faults": faults, "epochs": 100, "trials": 300, "record": False})
    assert result.summary["contacts_per_epoch"] <= 12 and result.sensors["undetected"].max() < 0.05
    assert np.ptp(result.sensors["delay"]) < 21 / 6  # the contacts of a pass, over detection's in an epoch


def test_a_robust_filter_s_rejection_does_not_blind_the_detector():
    setup, out = prepare(load_scenario(WALK, {"filter.kind": "markov"})).estimation, np.zeros((4, 12, 2))
    job = screened(setup.job, Screening(setup.task, 6.0, 0, out))
    memory, record, given = np.r_[job.initial, np.zeros(job.room + 100)], np.zeros(job.record_length), np.array([50.0])
    for epoch in range(4):
        job.task.begin(memory, 0, epoch, given, record)
        while job.task.digest(memory, 0, epoch, 0):
            pass
        job.task.conclude(memory, 0, epoch, given, record)
    assert abs(record[0]) < 1 and np.isnan(out[0, 0, 0]) and (out[1:, 0, 0] > 20).all()


def test_an_alarm_ends_after_its_cause_and_begins_again():
    table = readings(900)
    table.loc[100:299, "s3"] += 30
    table.loc[800:, "s7"] -= 30
    events = run(WALK, FIXED | {"data": {"readings": table}, "detection.threshold": 6.0}).events
    assert (events["epoch"] // 100).value_counts().to_dict() == {1: 12, 8: 12}


@pytest.mark.parametrize(("broadcast", "messages"), [(False, 24), (True, 12)])
def test_a_round_of_detection_is_charged_three_numbers_a_message(broadcast, messages):
    changes = FIXED | {"detection.contacts": "all-links", "gossip.rate": 12, "radio.broadcast": broadcast}
    summary = run(WALK, changes).summary
    assert summary["contacts_per_epoch"] == 12 and summary["bytes_per_epoch"] == messages * 3 * 8


def test_the_three_engines_agree(tmp_path):
    faults = {"kind": "bias", "scale": 9.0, "start": 30, "sensors": ["s7"], "missing": 0.1}
    scenario = WALK | {"epochs": 70, "trials": 2, "faults": faults, "radio": {"loss": 0.2, "down": 0.02}}
    scenario["detection"] = {"source": "innovations", "false_alarm_every": 500, "calibration_epochs": 3000}
    batch = run(scenario)
    assert len(batch.events) >= 12
    assert_same_results(batch, run(scenario, engine="simpy"))
    (tmp_path / "walk.toml").write_text(tomli_w.dumps(scenario))
    done = command("run", "walk.toml", "--out", "out", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert_same_results(batch, load_result(tmp_path / "out"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": None}, "needs a .model."),
        ({"detection.threshold": 3.0}, "both threshold and false_alarm_every"),
        ({"detection.link_noise": 0.1}, "link_noise can be used only with detection.source = 'channel'"),
        ({"detection.source": None}, "only with detection.source = 'innovations'"),
        ({"data": {"readings": readings(), "labels": 0 * readings() + 2}}, "has 2 for 's0' at 0"),
        ({"data": {"readings": readings(), "labels": (0 * readings()).add_prefix("x")}}, "column 'xs0'"),
        ({"data": {"readings": readings(9), "labels": 0 * readings()[20:]}}, "outside the readings' times"),
    ],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        prepare(load_scenario(WALK, changes))
