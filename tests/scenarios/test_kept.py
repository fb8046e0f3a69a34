"""What the runs of a study share changes none of their numbers."""

import numpy as np
import pytest

from gossipsense import run, sweep
from gossipsense.scenarios import load_scenario
from gossipsense.scenarios.experiment import prepare
from support import SHORT


@pytest.mark.parametrize(
    ("key", "values"),
    [("seed", [1, 2]), ("faults.missing", [0.0, 0.3]), ("sensors.noise", [1.0, 4.0]), ("network.degree", [2, 4])],
)
def test_a_sweeps_last_point_is_that_of_a_run(key, values):
    alone = run("ring", SHORT | {key: values[-1], "record": False}).summary
    last = sweep("ring", {key: values}, SHORT).sweep.iloc[-1]
    assert all(last[name] == alone[name] for name in ("predicted_mse", "alone_predicted_mse"))


def test_a_file_that_changes_is_read_again_during_a_study_and_after_it(tmp_path):
    file = tmp_path / "links.csv"

    def link(count):
        file.write_text("sender,receiver\n" + "".join(f"s{i},s{(i + 1) % 20}\n" for i in range(count)))

    link(19)
    scenario = load_scenario("ring", SHORT | {"network": {"file": file}})
    result = sweep(scenario, {"gossip.rate": [4, 8]}, jobs=1, progress=lambda _: link(20))
    assert np.bincount(result["links"]["point"]).tolist() == [19, 20]
    for count in (18, 17):
        link(count)
        assert prepare(result.scenario).topology.links == count
