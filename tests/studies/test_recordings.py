"""Real recordings, with parameters that were fixed beforehand and the filters' defaults."""

import numpy as np
import pandas as pd
import pytest

from gossipsense import run

RANGES = {"observes": "range", "noise": 0.1**2, "bias_sd": 0.2}
# The model, the sensors, the filter, and the most that the centralised error may be, in metres.
RECORDINGS = {
    "uwb_labyrinth": ({"process_noise": 0.1, "initial_mean": [1.7, 2.2, 0, 0]}, RANGES, "markov", 0.165),
    "uwb_room": ({"process_noise": 0.5, "initial_mean": [0.1, 1.8, 0, 0], "height": 0.97}, RANGES, "markov", 0.085),
    "ble_room": (
        {"process_noise": 0.05, "initial_mean": [18, 4.4, 0, 0], "height": 1.8},
        {"observes": "rssi", "noise": 6.0**2},
        "kalman",
        2.3,
    ),
}


def recording(folder):
    model, sensors, kind, _ = RECORDINGS[folder.name]
    calibration = folder / "calibration.csv" if sensors["observes"] == "rssi" else None
    return {
        "record": False,
        "data": {"readings": folder / "readings.csv", "truth": folder / "truth.csv"},
        "model": model | {"kind": "constant-velocity", "step": 0.1},
        "sensors": sensors | {"file": folder / "sensors.csv", "calibration": calibration},
        "network": {"generator": "complete"},
        "filter": {"kind": kind},
        "gossip": {"rate": 4 * len(pd.read_csv(folder / "sensors.csv"))},
    }


@pytest.mark.parametrize("name", RECORDINGS)
def test_four_contacts_a_sensor_track_nearly_as_well_as_a_fusion_centre(shared_data, name):
    summary, most = run(recording(shared_data / name)).summary, RECORDINGS[name][-1]
    assert summary["central_position_rmse"] <= most
    assert summary["position_rmse"] <= 1.3 * most
    assert not summary["warnings"]


@pytest.mark.parametrize("seed", range(2))
def test_bursts_of_errors_of_many_metres_are_not_taken_for_a_lost_target(shared_data, seed):
    scenario, rng = recording(shared_data / "uwb_labyrinth"), np.random.default_rng(seed)
    table = pd.read_csv(scenario["data"]["readings"]).sort_values(["sensor", "time"])
    bursts = len(table) // 10 + 1
    table["range"] += np.repeat((rng.random(bursts) < 0.02) * rng.uniform(3, 30, bursts), 10)[: len(table)]
    summary = run(scenario, {"data.readings": table.sort_index()}).summary
    assert summary["central_position_rmse"] <= RECORDINGS["uwb_labyrinth"][-1]
