"""Threads: order, progress, failures, and no Python between trials."""

import gc
import time

import pytest

from gossipsense.core import InputError, pipeline
from gossipsense.scenarios import load_scenario
from gossipsense.scenarios.experiment import prepare
from gossipsense.studies import run
from gossipsense.studies.trials.runner import Trials, Worker
from gossipsense.studies.trials.summary import execution_for
from gossipsense.studies.trials.threads import in_threads
from support import SHORT, assert_same_results


def test_results_come_in_order_and_all_progress_is_told():
    def work(task, tell):
        time.sleep(0.05 * (task == 0))
        tell(1 / 8)
        return task * task

    told = []
    assert list(in_threads(work, range(8), 3, told.append)) == [task * task for task in range(8)]
    assert sum(told) == 1


def test_an_error_reaches_the_caller_and_stops_endless_work():
    def work(task, tell):
        while task:
            tell(0.0)
            time.sleep(0.001)
        raise InputError("task 0 is bad")

    with pytest.raises(InputError, match="task 0 is bad"):
        list(in_threads(work, range(4), 2, lambda _: None))


def test_threads_give_the_same_results_to_the_last_bit():
    changes = SHORT | {"trials": 17, "faults.kind": "outliers"}
    alone, spread = run("ring", changes, jobs=1), run("ring", changes, jobs=2)
    assert_same_results(alone, spread)
    assert alone.timeline.equals(spread.timeline)


def test_a_block_of_trials_is_one_compiled_call(monkeypatch):
    calls, drive = [], pipeline._drive
    monkeypatch.setattr(pipeline, "_drive", lambda *arguments: calls.append(1) or drive(*arguments))
    harsh = {"radio": {"loss": 0.1, "down": 0.1, "latency": 0.3}, "faults": {"kind": "outliers", "missing": 0.1}}
    experiment = prepare(load_scenario("ring", SHORT | harsh | {"detection.alternative_mean": 1.0, "trials": 6400}))
    trials = Trials(experiment, execution_for("batch", 1, "batch"), False, lambda _: None)
    worker = Worker(trials, None)
    worker.run(trials.blocks[0], lambda _: None)  # which makes room for the agents
    calls.clear()
    tally = worker.run(trials.blocks[1], lambda _: None)
    assert len(trials.blocks[1]) == 20 and len(calls) == 1 and tally["ledger"].any()


def test_a_runs_arrays_are_freed_without_the_garbage_collector():
    gc.collect()
    gc.disable()
    try:
        run("ring", SHORT, jobs=1)
        assert not [one for one in gc.get_objects() if type(one) is Worker]
    finally:
        gc.enable()
