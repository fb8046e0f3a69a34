"""Real launches of mpirun, on this machine."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tomli_w

from gossipsense.agents.engines.packets import Library
from gossipsense.core import InputError
from gossipsense.studies import load_result, run, sweep
from support import SHORT, assert_same_results, command, intel_scenario, sets


@pytest.mark.parametrize(
    ("ranks", "kind"), [(1, "kalman"), (2, "markov"), (3, "kalman"), (3, "markov"), (20, "markov")]
)
def test_ranks_agree_with_the_batch_engine(tmp_path, ranks, kind):
    changes = SHORT | {"filter.kind": kind, "faults.kind": "outliers"}
    done = command("run", "ring", *sets(changes), "--out", tmp_path, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Report:") == 1
    found = load_result(tmp_path)
    assert found.summary["engine"] == "mpi"
    assert_same_results(run("ring", changes), found)


def test_ranks_may_outnumber_the_sensors(tmp_path):
    changes = SHORT | {"sensors.count": 2, "network.degree": 2}
    assert command("run", "ring", *sets(changes), "--out", tmp_path, ranks=3).returncode == 0
    assert_same_results(run("ring", changes), load_result(tmp_path))


SCATTERED = """
import warnings
import networkx as nx
from gossipsense.studies import run
from support import SHORT, assert_same_results

warnings.simplefilter("ignore")
RADIOS = [{}, {"loss": 0.2, "latency": 0.7, "down": 0.1, "downtime": 3}, {"broadcast": True, "loss": 0.1}]
for seed, (protocol, rate) in enumerate([("m-gikf", 20), ("m-gikf", 900), ("tree-sums", 150)]):
    for radio in RADIOS:
        graph = nx.relabel_nodes(nx.random_geometric_graph(70, 0.2, seed=seed), lambda node: f"s{node}")
        changes = SHORT | {"sensors.count": 70, "network": {"links": list(map(list, graph.edges))}, "radio": radio}
        changes |= {"gossip": {"protocol": protocol, "rate": rate}, "epochs": 16, "warmup": 4}
        found, expected = run("ring", changes), run("ring", changes, engine="batch")
        if found.tables:
            assert_same_results(expected, found)
            print(found.summary["engine"], len(found.estimates))
"""


def test_ranks_agree_where_names_say_nothing_of_places_and_a_wave_packs_many_messages(tmp_path):
    (tmp_path / "job.py").write_text(SCATTERED)
    env = {"PYTHONPATH": str(Path(__file__).parents[1])}
    done = command("job.py", program=(sys.executable,), ranks=3, cwd=tmp_path, env=env)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == [f"mpi {70 * 16}"] * 9


def test_a_sweep_spreads_its_trials_over_the_ranks(tmp_path):
    changes = SHORT | {"trials": 5}
    done = command("sweep", "ring", "--vary", "gossip.rate=4,32", *sets(changes), "--out", tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert_same_results(sweep("ring", {"gossip.rate": [4, 32]}, changes), load_result(tmp_path))


def test_the_intel_lab_replays_equally_on_simpy_and_under_mpirun(tmp_path, shared_data):
    (tmp_path / "intel.toml").write_text(tomli_w.dumps(intel_scenario(shared_data)))
    done = command("run", "intel.toml", "--out", "out", ranks=3, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert_same_results(run(tmp_path / "intel.toml", engine="simpy"), load_result(tmp_path / "out"))


def test_messages_far_over_32_kib_arrive_whole(tmp_path):
    model = {"kind": "random-walk", "size": 100, "growth": 0.9, "process_noise": 0.1, "initial_mean": 3.0}
    scenario = {"epochs": 4, "model": model, "sensors": {"count": 4}, "network": {"generator": "ring"}}
    (tmp_path / "wide.toml").write_text(tomli_w.dumps(scenario))
    assert command("run", "wide.toml", "--out", "out", ranks=2, cwd=tmp_path).returncode == 0
    assert_same_results(run(scenario), load_result(tmp_path / "out"))


@pytest.mark.parametrize("words", [("--set", "gossip.rat=3"), ("--engin", "mpi")])
def test_bad_input_is_reported_once(tmp_path, words):
    done = command("run", "ring", *words, ranks=3, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("Did you mean") + done.stderr.count("No such option") == 1
    assert "Traceback" not in done.stderr and "Abort" not in done.stderr


@pytest.mark.parametrize("failure", ["raise RuntimeError('rank one broke')", "os.kill(os.getpid(), 9)"])
def test_a_failing_or_killed_rank_ends_the_job(tmp_path, failure):
    (tmp_path / "job.py").write_text(f"""
import os, pathlib
from gossipsense.studies import run

def progress(share):
    if os.environ["PMI_RANK"] == "1":
        pathlib.Path("failed").touch()
        {failure}

run("ring", {{"trials": 10**6}}, out="out", progress=progress)
""")
    done = command("job.py", program=(sys.executable,), ranks=3, cwd=tmp_path, timeout=120)
    assert done.returncode != 0
    assert (tmp_path / "failed").exists()
    assert "kill" in failure or "rank one broke" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("variable", ["PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_another_mpis_launcher_is_noticed(tmp_path, variable):
    done = command("run", "ring", cwd=tmp_path, env={variable: "4"})
    assert done.returncode == 2
    assert "started 4 processes, but MPI sees 1" in done.stderr


def test_a_slurm_allocation_is_no_launch_and_mpi_is_needed_only_by_its_engine(tmp_path):
    env = {"SLURM_NTASKS": "8", "MPI4PY_LIBMPI": str(tmp_path / "absent.so")}
    assert command("run", "ring", *sets(SHORT), "--out", "out", cwd=tmp_path, env=env).returncode == 0
    assert load_result(tmp_path / "out").summary["engine"] == "batch"
    refused = command("run", "ring", "--engine", "mpi", cwd=tmp_path, env=env)
    assert refused.returncode == 2
    assert "pip install mpich" in refused.stderr


def test_a_library_whose_functions_cannot_be_found_is_refused():
    other = SimpleNamespace(mpi=SimpleNamespace(__file__=np._core._multiarray_umath.__file__))
    with pytest.raises(InputError, match="MPI_Isend.*--engine batch"):
        Library.of(other)
