"""Forked processes: order, progress, failures, users' generators, and nothing left running."""

import contextlib
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from gossipsense.agents import Agent, register_protocol
from gossipsense.agents.protocols import PROTOCOLS
from gossipsense.studies import run
from gossipsense.studies.trials.processes import in_processes
from support import SHORT, assert_same_results

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture(autouse=True)
def without_mpi(monkeypatch):
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)  # another test's
    yield
    assert not multiprocessing.active_children()


def spread(work, count=6, workers=3):
    return list(in_processes(lambda task, _: work(task), range(count), workers, lambda _: None))


def is_running(process):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{process}/stat").read_text().split()[2] != "Z"
    return False


def test_results_come_in_order_from_several_processes_and_all_progress_is_told():
    told = []
    results = list(in_processes(lambda task, tell: tell(1 / 8) or (task, os.getpid()), range(8), 3, told.append))
    tasks, processes = zip(*results, strict=True)
    assert tasks == tuple(range(8)) and sum(told) == 1
    assert len(set(processes)) == 3 and processes[0] == os.getpid()


def test_an_error_comes_with_its_own_traceback_and_stops_endless_work(capfd):
    class Local(Exception):
        """It does not pickle."""

    def faulty(task):
        while task == 2:
            time.sleep(0.01)
        if task == 1:
            raise Local("task 1 is bad")

    with pytest.raises(Local, match="task 1 is bad") as caught:
        spread(faulty)
    assert caught.traceback[-1].name == "faulty" and not capfd.readouterr().err


def test_the_work_of_a_killed_process_is_still_done():
    me = os.getpid()
    assert spread(lambda task: os.kill(os.getpid(), 9) if task == 4 and os.getpid() != me else task) == [*range(6)]


@pytest.mark.parametrize(
    "seeded",
    [
        lambda: np.random.default_rng(1).random,
        lambda: np.random.seed(1) or np.random.random,
        lambda: random.Random(1).random,
        lambda: random.seed(1) or random.random,
    ],
)
def test_a_generator_that_outlives_tasks_gives_the_draws_of_one_core(seeded):
    def draws(workers):
        draw = seeded()
        return spread(lambda task: task != 1 and draw(), workers=workers)

    assert draws(3) == draws(1)


@pytest.mark.parametrize("hindrance", ["mpi", "system", "limit", "thread"])
def test_where_a_fork_is_unsafe_or_refused_one_process_does_all(monkeypatch, hindrance):
    def refuse():
        raise BlockingIOError

    def processes():
        return spread(lambda _: os.getpid())

    if hindrance == "mpi":
        monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    elif hindrance == "system":
        monkeypatch.setattr(sys, "platform", "darwin")
    elif hindrance == "limit":
        monkeypatch.setattr(os, "fork", refuse)
    with ThreadPoolExecutor(1) as pool:
        assert (pool.submit(processes).result() if hindrance == "thread" else processes()) == [os.getpid()] * 6


@pytest.mark.parametrize("stop", [lambda parent: os.killpg(parent, signal.SIGINT), lambda parent: os.kill(parent, 9)])
def test_no_process_outlives_ctrl_c_or_a_killed_parent(stop):
    program = """if True:
        import os, signal, time
        from gossipsense.studies.trials.processes import in_processes
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def work(task, tell):
            os.write(1, b"%d\\n" % os.getpid())
            for _ in range(6000):
                tell(0.0), time.sleep(0.01)
        list(in_processes(work, range(3), 3, lambda _: None))
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes, start_new_session=True) as parent:
        processes = {int(parent.stdout.readline()) for _ in range(3)}
        assert len(processes) == 3 and all(map(is_running, processes))
        stop(parent.pid)
        assert parent.communicate(timeout=30)[1].count(b"Traceback") <= 1
    deadline = time.monotonic() + 10
    while any(map(is_running, processes)) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not any(map(is_running, processes))


def test_a_python_protocol_uses_other_processes_unless_the_run_is_small_and_keeps_its_numbers(monkeypatch, tmp_path):
    class Marking(Agent):
        def __init__(self):
            (tmp_path / str(os.getpid())).touch()

    monkeypatch.setitem(PROTOCOLS, "marking", type("Placeholder", (), {"users_code": "to be replaced"}))
    register_protocol("marking", Marking)
    changes = SHORT | {"gossip": {"protocol": "marking", "rate": 1}}
    run("ring", changes, jobs=2)
    alone = run("ring", changes | {"trials": 13}, jobs=1)
    assert len(list(tmp_path.iterdir())) == 1
    forked = run("ring", changes | {"trials": 13}, jobs=2)
    assert len(list(tmp_path.iterdir())) == 2
    assert_same_results(alone, forked)
    assert alone.timeline.equals(forked.timeline)
