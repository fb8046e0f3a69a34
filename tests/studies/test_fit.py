"""`fit`, and its scenarios under `run` and `sweep`."""

import shutil
import tomllib

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import KalmanFilter

from gossipsense.core import InputError
from gossipsense.scenarios import TableOptions, copy_example, load_scenario
from gossipsense.scenarios.experiment import prepare
from gossipsense.studies import fit, run, sweep
from gossipsense.studies.commands.output import fitted_scenario
from gossipsense.studies.commands.user_data.fit_model import _filtered


@pytest.fixture
def files(tmp_path):
    copy_example("replay", tmp_path / "data")
    return [tmp_path / "data" / f"replay_{name}.csv" for name in ("readings", "sensors", "links")]


@pytest.fixture
def frames(files):
    return pd.read_csv(files[0], index_col="time"), pd.read_csv(files[1])


def test_a_known_model_is_recovered():
    rng = np.random.default_rng(0)
    points = 100 * rng.random((25, 2))
    r = np.sqrt(3) * np.linalg.norm(points[:, None] - points, axis=2) / 30
    field = rng.multivariate_normal(np.zeros(25), 9 + 4 * (1 + r) * np.exp(-r) + 0.25 * np.eye(25), 1500)
    for t in range(1, len(field)):
        field[t] = 0.8 * field[t - 1] + 0.6 * field[t]
    values = 50 + field + rng.normal(0, 0.3, field.shape) + 30 * (rng.random(field.shape) < 0.03)
    settings = fit(values, points, held_out_share=0).scenario.settings
    true = {"mean": 50, "common_sd": 3, "sd": 2, "local_sd": 0.5, "range": 30, "memory": 0.8, "smoothness": 1.5}
    assert {key: getattr(settings.model, key) for key in true} == pytest.approx(true, rel=0.1)
    assert settings.sensors.noise == pytest.approx(0.09, rel=0.2)


@pytest.mark.parametrize(("length", "anchors"), [(0.1, range(65, 101)), (3.0, [64])])
def test_a_rough_field_gets_more_anchors_than_a_smooth_one(length, anchors):
    rng = np.random.default_rng(0)
    points = rng.random((100, 2))
    covariance = np.exp(-((np.linalg.norm(points[:, None] - points, axis=2) / length) ** 2))
    values = rng.multivariate_normal(np.zeros(100), covariance + 0.01 * np.eye(100), 10)
    assert fit(values, points).summary["model.anchors"] in anchors


def test_anchors_are_shown_only_where_they_are_fewer_than_the_sensors():
    rng = np.random.default_rng(0)
    result = fit(rng.normal(size=(10, 1)) + 0.1 * rng.normal(size=(10, 6)), rng.random((6, 2)))
    assert "model.range" in set(result["overview"]["What"]) and "model.anchors" not in set(result["overview"]["What"])


def test_anchors_are_judged_by_a_settled_kalman_filter():
    rng, hidden, peer = np.random.default_rng(0), np.arange(9) % 3 == 0, KalmanFilter(4, 6)
    weights, noise, values = rng.normal(size=(9, 4)), rng.uniform(0.5, 9, 9), rng.normal(size=(150, 9))
    peer.F, peer.Q, peer.H, peer.R = 0.8 * np.eye(4), 0.36 * np.eye(4), weights[~hidden], np.diag(noise[~hidden])
    expected = peer.batch_filter(values[:, ~hidden, None])[0][..., 0] @ weights[hidden].T
    found = _filtered(values, hidden, weights @ weights.T, noise, 0.8)
    np.testing.assert_allclose(found[100:], expected[100:], atol=1e-5)


def test_intel_lab_flags_mote_18_and_approaches_the_centralised_filter(shared_data, tmp_path):
    folder, path = shared_data / "intel_lab", tmp_path / "lab.toml"
    found = fit(folder / "readings.csv", folder / "sensors.csv", links=folder / "links.csv", out=path)
    held_out, readings = found.scenario.settings.data.held_out, pd.read_csv(folder / "readings.csv", index_col=0)
    assert found.summary["links"] == 163 and len(held_out) == 10 and "18" not in held_out
    for rate in ({}, {"gossip.rate": 12}, {"gossip.rate": 816}):
        faults = run(path, {"trials": 1} | rate).faults
        flagged = faults.pivot(index="epoch", columns="sensor", values="fault_probability") > 0.5
        others = readings.columns.difference(["18", *held_out])
        assert flagged["18"][readings["18"].to_numpy() > 50].all()
        assert flagged[others].sum().sum() <= 0.02 * readings[others].count().sum()
    curve = sweep(path, {"gossip.rate": [12, 51, 204, 816]}, {"trials": 1}).sweep
    assert curve["held_out_rmse"].is_monotonic_decreasing
    assert curve["held_out_rmse"].iloc[-1] == pytest.approx(curve["central_held_out_rmse"].iloc[-1], rel=0.05)


@pytest.mark.parametrize(("factor", "shift"), [(1e6, 0), (1, 273.15)])
def test_units_change_the_scores_by_just_that(frames, factor, shift):
    first, second = (run(fit(table, frames[1]).scenario).summary for table in (frames[0], frames[0] * factor + shift))
    assert second["held_out_rmse"] == pytest.approx(factor * first["held_out_rmse"], rel=1e-6)
    assert second["flagged_share"] == first["flagged_share"] > 0


def test_the_scenario_moves_with_its_files_and_keeps_the_table_options(files, tmp_path_factory, tmp_path, monkeypatch):
    files[0].write_text(files[0].read_text().replace(",,", ",ERR,"))
    monkeypatch.chdir(tmp_path)
    fit("data/replay_readings.csv", files[1], links=files[2], options=TableOptions(missing="ERR"), out="a/b/site.toml")
    assert tomllib.loads((tmp_path / "a/b/site.toml").read_text())["data"]["options"] == {"missing": ["ERR"]}
    moved = shutil.copytree(tmp_path, tmp_path_factory.mktemp("moved") / "all")
    shutil.rmtree(tmp_path / "data")
    assert len(prepare(load_scenario(moved / "a/b/site.toml")).topology.components()) == 1


def test_tables_in_memory_are_written_beside_the_scenario(frames, tmp_path):
    readings, sites = frames[0].drop(columns="a1").assign(lost=1.0), frames[1]
    graph = nx.cycle_graph(sites["sensor"])
    kept, written = (fit(readings, sites, links=graph, out=out).scenario for out in (None, tmp_path / "site.toml"))
    assert written.settings.sensors.blind == ["a1"]
    assert run(written).summary["held_out_rmse"] == pytest.approx(run(kept).summary["held_out_rmse"], rel=1e-12)


def test_far_groups_are_joined(frames):
    readings, sites = frames
    readings = readings.join(readings.add_suffix("'") + 1)
    sites = pd.concat([sites, sites.assign(sensor=sites["sensor"] + "'", x=sites["x"] + 1000)])
    assert len(prepare(fit(readings, sites).scenario).topology.components()) == 1


def test_faulty_sensors_are_not_held_out(frames):
    assert not {"b3", "a3", "d1", "c2"} & set(fit(*frames, held_out_share=0.5).scenario.settings.data.held_out)
    assert "b3" in fit(*frames, held_out=["b3"]).summary["warnings"][0]


def test_only_an_unedited_scenario_of_its_own_is_replaced(files, tmp_path, monkeypatch):
    path = tmp_path / "site.toml"
    fit(*files[:2], out=path)
    fit(*files[:2], held_out=["a2"], out=path)
    text = path.read_text()
    assert tomllib.loads(text)["data"]["held_out"] == ["a2"]

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(fitted_scenario.os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        fit(*files[:2], out=path)
    assert path.read_text() == text and {file.name for file in tmp_path.iterdir()} == {"data", "site.toml"}
    path.write_text(text + "# mine\n")
    for taken in (path, files[0]):
        with pytest.raises(InputError, match="exists"):
            fit(*files[:2], out=taken)


def test_bad_input_is_refused_with_its_cause(files, frames):
    for change, message in [
        ({"links": files[2], "threshold": 0.95}, "Cut off"),
        ({"threshold": 0.3}, "Give links"),
        ({"held_out": ["a11"]}, "Did you mean 'a1'"),
        ({"held_out_share": 0.9}, "from 0 to 0.5"),
        ({"held_out": 0.3}, "give held_out_share"),
        ({"held_out": ["a1"], "held_out_share": 0.3}, "Give one of them"),
        ({"options": {"decimal": ","}}, "must be a TableOptions"),
        ({"readings": frames[0].head(1)}, "3 times or more"),
    ]:
        with pytest.raises(InputError, match=message):
            fit(**{"readings": frames[0], "sensors": frames[1]} | change)
