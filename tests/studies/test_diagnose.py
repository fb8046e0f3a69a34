"""`diagnose`, on simulated fields whose faults are known."""

import numpy as np
import pandas as pd
import pytest

from gossipsense import InputError, diagnose, fit, load_result, predict
from gossipsense.estimators.diagnosis.misses import Misses, Wander
from gossipsense.estimators.diagnosis.reference import kriged
from gossipsense.estimators.diagnosis.scan import SLOPE_SD, best_shift
from gossipsense.estimators.field.model import COMMON, LOCAL, Term, draw
from support import command

TERMS = (Term("wide", 6.0, 0.7, COMMON), Term("near", 1.0, 0.5, 0.6), Term("noise", 0.1, 0.0, LOCAL))


def healthy(seed=0, sensors=20, epochs=120):
    random = np.random.default_rng(seed)
    points = random.random((sensors, 2))
    return 10 + draw(TERMS, points, epochs, random) + 0.3 * random.normal(size=sensors), points


def spoilt():
    truth, points = healthy(sensors=30)
    values = truth.copy()
    values[60:, 0] += np.linspace(0, 5, 60)
    values[40:90, 1] -= 3
    values[70:, 2] *= 1.4
    values[50:, 3] = values[49, 3]
    values[60:, 4] += 3 * np.random.default_rng(1).normal(size=60)
    values[:50, 5] += 4
    values[:, 6] = 7.0
    values[np.random.default_rng(2).random(values.shape) < 0.02] = np.nan
    return values, points, truth


def test_each_kind_is_named_with_its_times_and_size_and_is_corrected():
    values, points, truth = spoilt()
    result = diagnose(values, points)
    health = result.health.sort_values("sensor")
    assert list(health) == ["sensor", "kind", "start", "end", "size"]
    assert health["sensor"].tolist() == list("0123456")
    assert health["kind"].tolist() == ["drift", "offset", "gain", "stuck", "noisy", "offset", "stuck"]
    assert (np.abs(health["start"] - [60, 40, 70, 50, 60, 0, 0]) <= [8, 1, 1, 1, 4, 1, 1]).all()
    assert (np.abs(health["end"] - [119, 89, 119, 119, 119, 49, 119]) <= 2).all()
    np.testing.assert_allclose(health["size"].drop(health.index[4]), [5, -3, 1.4, truth[49, 3], 4, 7], rtol=0.12)
    corrected = result.corrected.drop(columns="time").to_numpy()
    np.testing.assert_array_equal(corrected[:, 7:], values[:, 7:])
    np.testing.assert_array_equal(np.isnan(corrected), np.isnan(values))
    before, after = (np.sqrt(np.nanmean((table - truth)[:, :7] ** 2, axis=0)) for table in (values, corrected))
    assert (after < before / 3).all()


@pytest.mark.parametrize(("rise", "size"), [(30, 12.0), (35, -15.0), (45, 20.0), (60, 12.0)])
def test_a_drift_that_levels_off_has_the_size_that_it_reached(rise, size):
    truth, points = healthy()
    values = truth.copy()
    values[60:, 0] += size * np.minimum(np.arange(1, 61) / rise, 1)
    result = diagnose(values, points)
    assert result.health[["sensor", "kind"]].to_numpy().tolist() == [["0", "drift"]]
    assert result.health["size"][0] == pytest.approx(size, rel=0.06) and abs(result.health["start"][0] - 60) <= 4
    assert np.abs(result.corrected["0"] - truth[:, 0]).mean() < 0.03 * abs(size)


def test_healthy_fields_have_at_most_one_sensor_in_a_hundred_named():
    assert sum(diagnose(*healthy(seed)).summary["named"] for seed in range(5)) <= 1


def test_regional_events_lasting_differences_spikes_and_silence_are_no_faults():
    values, points = healthy(sensors=30)
    gaps = np.linalg.norm(points - points[0], axis=1)
    values[60:] += 4 * (gaps <= np.sort(gaps)[6])
    values[:, gaps.argmax()] = 1.3 * values[:, gaps.argmax()] + 6
    values[5::17, 8] += 30
    values[70:, 9], values[3:, 10] = np.nan, np.nan
    result = diagnose(values, points)
    assert result.health.empty and not result.figures
    assert result.summary["notes"][-1].endswith("were not judged: 10.")


def test_a_gross_fault_is_not_blamed_on_the_neighbours_in_any_unit():
    values, points = healthy(sensors=6)
    values[55:, 2] += 300
    first, second = (diagnose(values * unit, points).health for unit in (1, 1e-6))
    assert first.iloc[:, :4].to_numpy().tolist() == second.iloc[:, :4].to_numpy().tolist() == [["2", "offset", 55, 119]]
    assert second["size"][0] == pytest.approx(1e-6 * first["size"][0], rel=1e-4)


def test_a_long_record_is_searched_in_blocks_but_dated_to_the_epoch():
    values, points = healthy(sensors=6, epochs=1000)
    values[333:702, 1] += 5
    assert diagnose(values, points).health.iloc[:, :4].to_numpy().tolist() == [["1", "offset", 333, 701]]


def test_the_scan_is_generalised_least_squares():
    random, epochs = np.random.default_rng(0), np.arange(40)
    K, reference = 0.6 ** np.abs(epochs - epochs[:, None]), 5 + random.normal(size=40)
    ramp = (epochs - 17).clip(0)
    values = 0.5 * ramp + 0.3 * np.linalg.cholesky(K) @ random.normal(size=40)
    found = best_shift(Misses(epochs, reference, values, np.ones(40), 1), Wander(K, 0 * K))
    X = np.column_stack([found.inside.cumsum(), np.ones(40), reference])
    covariance = np.linalg.inv(X.T @ np.linalg.solve(K, X) + np.diag([0, 0, SLOPE_SD**-2]))
    size = (covariance @ X.T @ np.linalg.solve(K, values))[0]
    assert found.shape.kind == "drift" and abs(found.inside.argmax() - 18) <= 1
    np.testing.assert_allclose(found.fitted, size * X[:, 0])
    assert found.evidence == pytest.approx(size**2 / covariance[0, 0])


def test_a_reference_keeps_its_level_when_a_neighbour_falls_silent():
    signal = np.linspace(0, 9, 30)
    others = signal[:, None] + [0.0, 3.0, 9.0]
    others[15:, 2], others[7] = np.nan, np.nan
    found = kriged(others, np.eye(3))
    np.testing.assert_allclose(found.mean, np.where(np.arange(30) == 7, np.nan, signal + 4), atol=0.01)
    np.testing.assert_allclose(found.variance[[0, 20]], [1, 1.5])


def test_predict_and_fit_leave_out_a_drift():
    truth, points = healthy(sensors=12)
    values = truth.copy()
    values[60:, 0] += np.linspace(0, 4, 60)
    result = predict(values, points, transform="none")
    assert result.health[["sensor", "kind"]].to_numpy().tolist() == [["0", "drift"]]
    assert set(result.flagged.query("sensor == '0'")["time"]) >= set(range(70, 120))
    assert result.flagged["expected"].notna().all()
    assert abs((result.predictions.query("sensor == '0'")["estimate"] - truth[:, 0])[90:].mean()) < 0.5
    health = fit(values, points).health
    assert health["flagged_share"][0] > 0.4 and not health["held_out"][0]


def test_exact_and_wild_readings_do_no_harm():
    points, values = healthy(sensors=5)[1], np.sin(np.arange(60) / 5)[:, None] + np.arange(5) / 10
    assert diagnose(values, points).health.empty
    values, points = healthy(sensors=6)
    values[30, 0], values[80:, 1] = 1e300, -1e200
    assert diagnose(values, points).health.to_numpy().tolist() == [["1", "stuck", 80, 119, -1e200]]


def test_a_short_record_is_refused():
    with pytest.raises(InputError, match="30 times or more, but there are 12"):
        diagnose(*healthy(epochs=12))


def test_the_command_writes_the_findings_and_their_plot(tmp_path):
    (values, points), names = healthy(sensors=6), ["007", "<b>$x$", *"cdef"]
    values[60:, 1] += 5
    times = pd.date_range("2024-03-01", periods=120, freq="h", name="time")
    pd.DataFrame(values, times, names).to_csv(tmp_path / "r.csv")
    pd.DataFrame(points, names, ["x", "y"]).rename_axis("sensor").to_csv(tmp_path / "s.csv")
    done = command("diagnose", "r.csv", "--sensors", "s.csv", "--out", "out", cwd=tmp_path)
    assert done.returncode == 0 and "<b>$x$" in done.stdout, done.stderr
    lines = (tmp_path / "out" / "health.csv").read_text().splitlines()
    assert len(lines) == 2 and lines[1].startswith("<b>$x$,offset,2024-03-03")
    loaded = load_result(tmp_path / "out")
    assert list(loaded.corrected) == ["time", *names] and list(loaded.figures) == ["health-1"]


def test_the_intel_lab_s_broken_mote_runs_away_and_then_sticks(shared_data):
    health = diagnose(*(shared_data / "intel_lab" / name for name in ("readings.csv", "sensors.csv"))).health
    mote = health[health["sensor"] == "18"]
    assert mote["kind"].tolist()[-2:] == ["drift", "stuck"] and mote["size"].iloc[-1] == pytest.approx(122, abs=1)
