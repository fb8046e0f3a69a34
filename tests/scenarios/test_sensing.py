"""Nonlinear sensors as scenarios describe them: their simulation, calibration, start and mistakes."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tracked import HEIGHT, SITES, Tracked

from gossipsense.core import InputError
from gossipsense.core.pipeline import Pipeline
from gossipsense.core.streams import Streams
from gossipsense.estimators.filters.linearised import sensor_tangent
from gossipsense.scenarios import load_scenario
from gossipsense.scenarios.experiment import prepare
from gossipsense.scenarios.writing import write_scenario

PLACES = pd.DataFrame({"sensor": list("abc"), "x": [0, 10, 0], "y": [0, 0, 10], "z": [2, 2, 3]})
TABLE = pd.DataFrame(
    {"sensor": list("cab"), "rssi_at_1m": [-50, -60, -55], "exponent": [2, 1.5, 3], "sigma": [3, 4, 5]}
)
ROOM = {
    "model": {"kind": "constant-velocity", "process_noise": 0.1, "height": 1},
    "sensors": {"file": PLACES, "observes": "range"},
    "network": {"generator": "ring"},
}


def prepared(changes=None, scenario=ROOM):
    return prepare(load_scenario(scenario, changes))


def notices(changes):
    return {notice.name: notice.text for notice in prepared(changes).notices}


def test_a_simulation_follows_the_turn_and_reads_what_is_in_sight(uncompiled):
    world, epochs, streams = Tracked(turns=True, bias_sd=0.5), 300, Streams(3)
    setup = prepared({"data": None, "epochs": epochs, "sensors[0].sight": 30.0}, world.scenario()).estimation
    made, seeding = setup.world(streams, np.ones((epochs, 4), bool)), streams.seeding()
    streams.load(range(1))
    Pipeline([seeding, *made.stages], epochs, epochs).run(range(1))
    truth, values = made.scene.truth, made.given.reshape(epochs, -1)[:, [0, 2, 4, 5, 6]]
    near = np.linalg.norm(np.c_[truth[:, :2], np.full(epochs, HEIGHT)] - SITES["range"], axis=1) <= 30
    assert 20 < near.sum() < epochs - 20 and (np.isnan(values[:, 0]) == ~near).all()
    assert np.abs(values[:, world.angles]).max() <= np.pi
    noise = world.residual(values, [world.read(x) for x in truth])
    np.testing.assert_allclose(np.sqrt(np.nanmean(noise**2, axis=0) / np.diag(world.R)), 1, atol=0.25)
    shocks = truth[1:] - [world.move(x) for x in truth[:-1]]
    np.testing.assert_allclose(shocks.std(axis=0), np.sqrt(np.diag(world.Q)), rtol=0.15, atol=1e-12)
    assert np.abs(truth[0, 5:]).min() > 0


def test_a_calibration_is_matched_by_name_and_kept_with_a_result(tmp_path):
    scenario = load_scenario(ROOM, {"sensors.observes": "rssi", "sensors.calibration": TABLE})
    write_scenario(scenario, tmp_path)
    for source in (scenario, tmp_path / "scenario.toml"):
        model = prepared(None, source).estimation.task.model
        assert sensor_tangent(model, 0, 2, np.array([2.0, 9, 0, 0]))[0] == pytest.approx(-50 - 20 * np.log10(3))
        assert model.noise.ravel().tolist() == [16, 25, 9]
    assert (prepared({"sensors.noise": 36}, scenario).estimation.task.model.noise == 36).all()


def test_ranges_can_be_calibrated():
    table = pd.DataFrame({"sensor": list("abc"), "bias": [0, 0, 0.2], "slope": [0, 0, 0.1]})
    model = prepared({"sensors.calibration": table}).estimation.task.model
    assert sensor_tangent(model, 0, 2, np.array([2.0, 9, 0, 0]))[0] == pytest.approx(0.2 + 1.1 * 3)


def test_linear_sensors_have_an_offset_for_each_value():
    experiment = prepared({"sensors.observes": "model", "sensors.bias_sd": 0.5, "sensors.blind": ["b"]})
    setup = experiment.estimation
    assert np.diag(setup.state.covariance).tolist() == [1] * 4 + [0.25] * 4
    np.testing.assert_array_equal(setup.task.model.observation[0, 2], np.eye(2, 8) + np.eye(2, 8, 6))
    assert not any(notice.warns for notice in experiment.notices)


def test_the_step_is_the_length_of_the_radio_s_epoch():
    assert prepared({"model.step": 0.1}).radio.epoch_seconds == 0.1
    assert prepared().radio.epoch_seconds is None


def test_a_default_prior_moves_to_where_the_first_ranges_put_the_target():
    far = PLACES.assign(x=PLACES["x"] + 5000)
    ranges = np.tile(np.linalg.norm(far[["x", "y", "z"]] - [5004, 7, 1], axis=1), (5, 1))
    ranges[0, 1] += 20
    changes = {"sensors.file": far, "sensors.noise": 0.01, "data.readings": pd.DataFrame(ranges, columns=list("abc"))}
    np.testing.assert_allclose(prepared(changes).estimation.state.mean, [5004, 7, 0, 0], atol=0.1)
    assert "prior-far-off" in notices(changes | {"model.initial_mean": 0})
    assert not {"prior-far-off", "prior-moved"} & set(notices(changes | {"model.initial_mean": [5004, 7, 0, 0]}))


BUNCH = pd.DataFrame({"sensor": list("abcd"), "x": [0, 2.5, 2.5, 0], "y": [0, 0, 1.8, 1.8], "z": [0.3, 2, 0.4, 2]})


def start_of(places, ranges, changes=None):
    readings = pd.DataFrame(ranges, columns=places["sensor"].tolist())
    return prepared({"sensors.file": places, "sensors.noise": 0.01, "data.readings": readings} | (changes or {}))


def ranges_to(places, path):
    return np.linalg.norm(places[["x", "y", "z"]].to_numpy() - np.array(path)[:, None], axis=2)


@pytest.mark.parametrize("changes", [{}, {"model.initial_covariance": 1e4}])
def test_the_start_is_at_the_target_even_if_the_prior_covers_it(changes):
    state = start_of(BUNCH, ranges_to(BUNCH, [[-3, 2, 1]] * 5), changes).estimation.state
    np.testing.assert_allclose(state.mean, [-3, 2, 0, 0], atol=1e-3)


@pytest.mark.parametrize("wild", range(4))
def test_bunched_sensors_find_a_distant_start_though_one_is_metres_out(wild):
    ranges = ranges_to(BUNCH, [[-20, 31, 1]] * 5) + 12 * np.eye(4)[wild]
    np.testing.assert_allclose(start_of(BUNCH, ranges).estimation.state.mean[:2], [-20, 31], atol=0.3)


def test_sensors_that_first_see_the_target_later_do_not_move_its_start():
    places = pd.concat([BUNCH[:3], BUNCH.assign(sensor=list("efgh"), x=BUNCH["x"] + 50)])
    ranges = ranges_to(places, [[6, 7, 1]] * 4 + [[55, 7, 1]] * 4)
    ranges[:4, 3:] = ranges[4:, :3] = np.nan
    np.testing.assert_allclose(start_of(places, ranges).estimation.state.mean[:2], [6, 7], atol=1e-3)


def test_a_doubtful_geometry_is_a_warning():
    assert "geometry" not in notices({})
    assert "on one line" in notices({"sensors.file": PLACES.assign(x=[0, 1, 2], y=[0, 2, 4])})["geometry"]
    assert "on one line" in notices({"sensors.file": PLACES.assign(x=[0, 10, 20], y=[0, 0.03, 0])})["geometry"]
    assert "in one plane" in notices({"model.dimensions": 3, "model.height": None})["geometry"]
    assert "model.height" in notices({"model.height": None})["geometry"]


SPACE, RSSI = {"model.dimensions": 3, "model.height": None}, {"sensors.observes": "rssi"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors.observes": "rnage"}, "Did you mean 'range'"),
        ({"sensors.file": None, "sensors.count": 3}, "'range' needs the sensors' positions, but 's0' has none"),
        ({"sensors.file": PLACES.rename(columns={"x": "lon", "y": "lat"})}, "but they are lon and lat"),
        ({"sensors.file": PLACES.assign(z=[1, None, 2])}, "z"),
        ({"sensors.file": PLACES.assign(x=1, y=2)}, r"all stand at \(1, 2\)"),
        (SPACE | {"sensors.file": PLACES.drop(columns="z")}, "needs a z for each sensor"),
        (SPACE | {"sensors.observes": "bearing"}, "say nothing of z"),
        ({"model.dimensions": 3}, "model.height is for a target in the plane"),
        ({"model": {"kind": "field", "range": 3}}, "needs a target with a position"),
        (
            {"model": {"transition": 1, "process_noise": 1, "dimensions": 2}},
            "dimensions is 2, but the state has only 1",
        ),
        ({"model.step": 0}, "model.step is 0"),
        ({"sensors.sight": -1}, "sensors.sight is -1"),
        ({"sensors.bias_sd": -1}, "sensors.bias_sd is -1"),
        ({"sensors.noise": 0}, "cannot take the exact readings"),
        ({"filter.linearise": "cubature"}, "'extended', 'iterated' or 'unscented'"),
        (RSSI, "sensors.rssi_at_1m is missing"),
        (RSSI | {"sensors.calibration": TABLE[:2]}, "has no row for b"),
        (RSSI | {"sensors.calibration": TABLE.assign(exponent=[2, -2, 2])}, "-2 must be above 0"),
        (RSSI | {"sensors.calibration": pd.concat([TABLE, TABLE])}, "already has a row"),
        ({"sensors.calibration": TABLE}, "needs a header with the columns sensor, bias"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        prepared(changes)


def test_the_scenario_in_the_manual_is_sound():
    page = (Path(__file__).parents[2] / "docs/reference/nonlinear.md").read_text("utf-8")
    experiment = prepared(None, tomllib.loads(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]))
    assert experiment.estimation.state.size == 6 and not experiment.notices
