"""Replays with a truth, and the scores of a position. The state and readings have the ring's sizes."""

import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import predict, update
from tracked import Tracked, slope

from gossipsense import load_result, run
from gossipsense.agents.tasks import Stretch
from gossipsense.core.errors import InputError
from gossipsense.core.pipeline import Pipeline
from gossipsense.scenarios import load_scenario
from gossipsense.scenarios.experiment import prepare
from gossipsense.scenarios.worlds.estimation import Scene
from gossipsense.studies.reporting.animation import animation_of
from gossipsense.studies.reporting.figures.target import path_figures
from gossipsense.studies.reporting.plotting.ellipses import ellipses
from gossipsense.studies.scores.base import Outputs, Timeline
from gossipsense.studies.scores.bound import PositionBound
from support import assert_same_results, states

EPOCHS = 30
F, Q = np.kron([[1, 1], [0, 1]], np.eye(2)), 0.1 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))
C = np.array([[1.0, 0, 0, 0], [0.6, 0.8, 0, 0], [0, 1, 0, 0]])


def line(times):
    return np.column_stack([0.5 * times, 1 - 0.2 * times])


def simulated():
    return {
        "epochs": EPOCHS,
        "model": {"kind": "constant-velocity", "process_noise": 0.1},
        "sensors": [{"name": n, "observation": [row], "noise": 0.25} for n, row in zip("abc", C, strict=True)],
        "network": {"generator": "ring"},
        "gossip": {"rate": 2},
    }


def recorded():
    """The readings start at time 100. The truth has its own times, and covers epochs 4 to 24."""
    values = line(np.arange(EPOCHS)) @ C[:, :2].T + np.random.default_rng(0).normal(0, 0.5, (EPOCHS, 3))
    readings = pd.DataFrame(values, columns=list("abc")).assign(time=100.0 + np.arange(EPOCHS))
    times = np.array([3.5, 9.1, 24.0])
    truth = pd.DataFrame(line(times), columns=["x", "y"]).assign(time=100 + times)
    return simulated() | {"data": {"readings": readings, "truth": truth}}


def test_position_scores_of_a_replay_are_filterpy_s_within_the_truth_s_span():
    scenario, x, P, squares, nees = recorded(), np.zeros(4), np.eye(4), [], []
    for k, y in enumerate(scenario["data"]["readings"][list("abc")].to_numpy()):
        x, P = update(x, P, y, 0.25 * np.eye(3), C)
        error = x[:2] - line(k)[0]
        squares.append(error @ error)
        nees.append(error @ np.linalg.solve(P[:2, :2], error) / 2)
        x, P = predict(x, P, F, Q)
    result = run(scenario, {"warmup": 6})
    summary, own = result.summary, ((states(result)[..., :2] - line(np.arange(EPOCHS))[:, None]) ** 2).sum(axis=2)[6:25]
    assert summary["central_position_rmse"] == pytest.approx(np.sqrt(np.mean(squares[6:25])), rel=1e-9)
    assert summary["central_position_nees"] == pytest.approx(np.mean(nees[6:25]), rel=1e-9)
    assert summary["position_rmse"] == pytest.approx(np.sqrt(own.mean()), rel=1e-9)
    assert summary["error_ratio"] == pytest.approx(own.mean() / np.mean(squares[6:25]), rel=1e-9)
    np.testing.assert_allclose(result.sensors["position_rmse"], np.sqrt(own.mean(axis=0)))
    assert result.path["x"].notna().tolist() == [4 <= k <= 24 for k in range(EPOCHS)]


def test_a_truth_may_count_epochs_and_name_components_of_any_model():
    by_time = run(recorded())
    truth = pd.DataFrame({"epoch": [4, 24], "x1": line(np.array([4, 24]))[:, 1]})
    result = run(recorded(), {"data.truth": truth, "model": {"transition": F, "process_noise": Q}})
    errors = (by_time.path["central_y"] - by_time.path["y"]).dropna()
    assert result.summary["central_position_rmse"] == pytest.approx(np.sqrt((errors**2).mean()))


def test_a_track_is_lost_beyond_a_quarter_of_the_site_or_the_stated_distance():
    result = run(simulated(), {"gossip.rate": 0.4, "warmup": 3, "lost_distance": 2.0})
    misses = np.linalg.norm(states(result)[..., :2] - result.path[["x", "y"]].to_numpy()[:, None], axis=2)[3:]
    assert 0 < result.summary["lost_track_share"] == pytest.approx((misses > 2).mean())
    assert "lost_track_share" not in run(simulated(), {"network": {"generator": "grid"}}).summary
    for scenario, box in ((recorded(), (10, 4)), (Tracked().scenario() | {"data": None}, (18, 15))):
        assert prepare(load_scenario(scenario)).estimation.target.lost_distance == pytest.approx(np.hypot(*box) / 4)


def test_a_saved_replay_repeats_itself_and_shows_the_target(tmp_path):
    places = {f"sensors[{i}].position": [4.0 * i, i % 2] for i in range(3)}
    result = run(recorded(), places, out=tmp_path / "out")
    assert_same_results(result, run(tmp_path / "out" / "scenario.toml", engine="simpy"))
    assert (tmp_path / "out" / "figures" / "target-path.svg").exists()
    animation = animation_of(load_result(tmp_path / "out"))
    (a, _, c), target = np.array(animation["places"]), animation["target"]
    assert target[0] == [None, None]
    np.testing.assert_allclose((target[10] - a) * 8 / (c - a)[0], line(10)[0], atol=0.01)


def test_the_close_up_frames_the_truth_and_the_centralised_ellipse():
    result = run(recorded(), {"gossip.rate": np.inf})
    (shown,) = path_figures(result)
    shown.figure.draw_without_rendering()
    close, now = shown.figure.axes[1], result.path.iloc[14]  # the truth covers epochs 4 to 24
    np.testing.assert_allclose(close.viewLim.get_points().mean(axis=0), line(14)[0], atol=1e-9)
    assert close.patches[0].center == (now["central_x"], now["central_y"])
    assert 0.3 < close.patches[0].width / min(close.viewLim.size) < 1


def test_an_ellipse_holds_95_percent():
    P = np.array([[2.0, -1.2], [-1.2, 1.0]])
    row = {"x": 0, "y": 0, "covariance_xx": P[0, 0], "covariance_xy": P[0, 1], "covariance_yy": P[1, 1]}
    *_, major, minor, angle = ellipses(pd.DataFrame([row]))[0]
    points = np.random.default_rng(0).multivariate_normal([0, 0], P, 50_000) @ [1, 1j] / np.exp(1j * np.radians(angle))
    assert (np.hypot(points.real / major, points.imag / minor) < 1).mean() == pytest.approx(0.95, abs=0.004)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"time": [0.0, 20.0], "x": [0, 1], "y": [0, 1]}, "runs from 0 to 20, and does not overlap .* 100 to 129"),
        ({"time": [100.0, 120.0], "x": [0, 1]}, "needs the columns x.* y"),
        ({"time": pd.date_range("2024-01-01", periods=2), "x": [0, 1], "y": [0, 1]}, "has dates for times"),
        ({"time": [100.0, 102.0], "x": [0, 1], "y": [0, 1]}, "no epoch after the warm-up"),
    ],
)
def test_a_truth_that_cannot_score_is_refused(truth, message):
    with pytest.raises(InputError, match=message):
        prepare(load_scenario(recorded(), {"data.truth": pd.DataFrame(truth), "warmup": 5}))


def test_the_bound_of_a_linear_model_is_the_kalman_filter_s_covariance():
    P, variances = np.eye(4), []
    for _ in range(EPOCHS):
        _, P = update(np.zeros(4), P, np.zeros(3), 0.25 * np.eye(3), C)
        variances.append(P[0, 0] + P[1, 1])
        P = F @ P @ F.T + Q
    result = run(simulated(), {"trials": 3, "warmup": 4})
    np.testing.assert_allclose(result.timeline["position_bound"] ** 2, variances)
    assert result.summary["position_bound"] ** 2 == pytest.approx(np.mean(variances[4:]))


def test_the_bound_of_a_turn_inverts_the_information_of_whole_paths():
    world, epochs, rng = Tracked(turns=True), 4, np.random.default_rng(0)
    experiment = prepare(load_scenario(world.scenario(), {"data": None, "epochs": epochs}))
    (bound,) = PositionBound.where_known(experiment.estimation, Timeline.of(epochs, 0))
    tally = {name: np.zeros(shape) for name, shape in bound.shapes.items()} | {"trials": np.array([3.0])}
    J = np.zeros((5 * epochs, 5 * epochs))
    J[:5, :5] = np.linalg.inv(world.P)
    for path in world.mean + rng.normal(size=(3, epochs, 5)):
        given = Stretch(np.zeros((epochs, 4, 2)), None, None, None)
        stages = bound.stages(tally, Outputs(None, given, Scene(None, None, path, None), path))
        Pipeline(list(stages), epochs, epochs).run(range(1))
        for k, x in enumerate(path):
            H = slope(world.read, x) @ np.eye(5, len(J), 5 * k)
            G = np.eye(5, len(J), 5 * k) - slope(world.move, path[k - 1]) @ np.eye(5, len(J), 5 * k - 5)
            J += (H.T @ np.linalg.solve(world.R, H) + (k > 0) * G.T @ np.linalg.solve(world.Q, G)) / 3
    last = bound.tables(tally)["timeline"]["position_bound"][-1]
    assert last**2 == pytest.approx(np.diag(np.linalg.inv(J))[-5:-3].sum(), rel=1e-8)


def test_readings_at_their_own_times_go_to_the_nearest_epoch():
    rows = [
        (10.0, "a", 4, 3.1),
        (10.02, "a", 6, -3.0),
        (10.07, "b", 7, np.nan),
        (10.29, "a", 8, -1),
        (10.31, "c", np.nan, 2),
    ]
    kinds = {"a": "range-bearing", "b": "range", "c": "bearing", "d": "range"}
    changes = {
        "model.step": 0.1,
        "epochs": None,
        "sensors": [{"name": n, "observes": kinds[n], "noise": 1, "position": [ord(n), 0]} for n in kinds],
        "data.readings": pd.DataFrame(rows, columns=["time", "sensor", "range", "bearing"]),
    }
    expected = np.full((4, 4, 2), np.nan)
    expected[0, 0], expected[1, 1, 0], expected[3, 0], expected[3, 2, 0] = (5, 0.05 - np.pi), 7, (8, -1), 2
    np.testing.assert_allclose(prepare(load_scenario(simulated(), changes)).estimation.replay.values, expected)


def ranging(path):
    """Four anchors on a square of 2 m, which read the path without noise."""
    places = pd.DataFrame({"sensor": list("abcd"), "x": [0, 2, 2, 0], "y": [0, 0, 2, 2]})
    ranges = np.linalg.norm(path[:, None] - places[["x", "y"]].to_numpy(), axis=2)
    rows = pd.DataFrame(ranges, columns=list("abcd")).rename_axis("time").melt(var_name="sensor", ignore_index=False)
    return {
        "model": {"kind": "constant-velocity", "process_noise": 0.01, "initial_mean": [*path[0], 0, 0]},
        "sensors": {"file": places, "observes": "range", "noise": 0.01},
        "network": {"generator": "complete"},
        "data": {"readings": rows.rename(columns={"value": "range"}).reset_index()},
        "gossip": {"rate": np.inf},
        "warmup": 4,
        "record": False,
    }


def test_a_trace_that_follows_a_recorded_path_is_not_unsettled(uncompiled):
    leaving = ranging(line(np.arange(EPOCHS)) + [3, 0])
    result = run(leaving)
    first, second = np.array_split(result.timeline["central_predicted_trace"].to_numpy()[4:], 2)
    assert second.mean() > 2 * first.mean() and not result.summary["warnings"]
    (silent,) = run(leaving, {"gossip.rate": 0}).summary["warnings"]
    assert silent.startswith("mean-not-settled") and "centralised" not in silent
    (simulated,) = run(leaving, {"data": None, "epochs": EPOCHS, "model.drift": [1, 0, 0, 0]}).summary["warnings"]
    assert simulated.startswith("mean-not-settled") and "leaving the sensors" in simulated


def test_a_recording_s_likely_mistakes_are_named(tmp_path):
    scenario = ranging(line(np.arange(EPOCHS)) + [3, 0])
    rows, places = scenario["data"]["readings"], scenario["sensors"]["file"]

    def remarks(changes):
        return " ".join(notice.text for notice in prepare(load_scenario(scenario, changes)).notices)

    assert "read as radians" in remarks({"sensors.observes": "bearing"})
    assert "radians" not in remarks({"sensors.observes": "bearing", "data.readings": rows.assign(range=6.28)})
    assert "rows were taken for epochs" in remarks({"data.truth": pd.DataFrame(line(np.arange(9)), columns=["x", "y"])})
    with pytest.raises(InputError, match="It has b, which no sensor reads"):
        remarks({"sensors.file": places.replace("b", "e")})
    with pytest.raises(InputError, match=r"model\.step is missing"):
        remarks({"data.readings": rows.assign(time=np.random.default_rng(0).uniform(0, 30, len(rows)))})
    (tmp_path / "late.csv").write_text("time,x,y\n50,0,0\n60,1,1\n")
    with pytest.raises(InputError, match=r"late\.csv\) runs from 50 to 60"):
        remarks({"data.truth": tmp_path / "late.csv"})


def test_one_moving_sensor_finds_a_still_target_by_bearings_alone():
    times = np.arange(40.0)
    x, y = 10 * np.cos(times / 10), 10 * np.sin(times / 10)
    scenario = {
        "model": {"kind": "constant-velocity", "process_noise": 0, "initial_covariance": [1, 1, 0, 0], "step": 1},
        "sensors": [{"name": "a", "observes": "bearing", "noise": 1e-3, "position": [0, 0]}],
        "mobility": {"file": pd.DataFrame({"time": times, "sensor": "a", "x": x, "y": y})},
        "data": {"readings": pd.DataFrame({"time": times, "a": np.arctan2(0.5 - y, -0.8 - x)})},
    }
    np.testing.assert_allclose(states(run(scenario))[-1, 0, :2], [-0.8, 0.5], atol=0.02)
