"""Today's code beside the last release, which is taken from git and run with the same libraries."""

import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from .harness import Row, launch, output_of
from .protocols import INTEL

RELEASE = "b5400ec"
COMMAND = [sys.executable, "-P", "-c", "from gossipsense.studies.cli import main; main()"]
TIMED = """
import time
from gossipsense.studies import plan, run, sweep
{warm_up}
start = time.perf_counter()
{code}
print(time.perf_counter() - start)
"""
Environment = dict[str, str]


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        subprocess.run(["git", "archive", "-o", work / "old.tar", RELEASE], cwd=Path(__file__).parents[1], check=True)
        with tarfile.open(work / "old.tar") as archive:
            archive.extractall(work / "old/gossipsense", filter="data")
        (work / "old/gossipsense/__init__.py").touch()
        new = {"GOSSIPSENSE_CACHE": f"{work}/cache"}
        old = new | {"PYTHONPATH": f"{work}/old"}

        def compare(
            what: str, seconds: Callable[[Environment], float], at_least: float | None = None, rounds: int = 3
        ) -> Iterator[Row]:
            before, now = np.array([(seconds(old), seconds(new)) for _ in range(rounds)]).T
            yield Row(f"{what}, seconds", now)
            yield Row(f"{what}, times the release", before / now, at_least)

        def command(*words: object, launcher: tuple[object, ...] = ()) -> Callable[[Environment], float]:
            return lambda env: launch(*launcher, *COMMAND, *words, "--out", tempfile.mkdtemp(dir=work), env=env).seconds

        def call(code: str, warm_up: str = "") -> Callable[[Environment], float]:
            program = TIMED.format(code=code, warm_up=warm_up or code)
            return lambda env: float(output_of(sys.executable, "-P", "-c", program, env=env))

        small = command("run", "ring", "--set", "epochs=200", "--set", "trials=2")
        yield from compare("A first run", lambda env: small(env | {"GOSSIPSENSE_CACHE": tempfile.mkdtemp(dir=work)}), 2)
        for env in (old, new):
            command("run", "ring", "--set", "trials=1", launcher=("mpirun", "-n", 2))(env)
            small(env)
        yield from compare("A small warm run", small)
        yield from compare("The README's `mpirun -n 20`", command("run", "ring", launcher=("mpirun", "-n", 20)), 3)
        yield from compare("The ring", call("run('ring', {'trials': 2000}, jobs=1)"), 1)
        yield from compare("The ring at rate 192", call("run('ring', {'trials': 300, 'gossip.rate': 192}, jobs=1)"), 1)
        yield from compare("The detection example", call("run('detection', jobs=1)"), 1)
        field = {"sensors.count": 144, "model.anchors": 150, "gossip.rate": 600, "epochs": 12, "warmup": 2, "trials": 2}
        yield from compare("A simulated field of 146 states", call(f"run('field', {field}, jobs=1)"), 1)
        moving = {"model": {"kind": "constant-velocity", "process_noise": 0.1}, "trials": 2000}
        yield from compare("A linear constant-velocity target", call(f"run('ring', {moving}, jobs=1)"), 1)
        if INTEL.is_dir():
            files = INTEL / "readings.csv", "--sensors", INTEL / "sensors.csv", "--links", INTEL / "links.csv"
            launch(*COMMAND, "fit", *files, "--out", work / "lab.toml", env=old)
            rates = {"gossip.rate": [12, 51, 102, 204, 816]}
            yield from compare("A sweep of the fitted Intel lab", call(f"sweep('{work}/lab.toml', {rates}, jobs=1)"), 4)
            # The release's covariance intersection takes too long, and the other protocols are new or cannot run.
            names = ["m-gikf", "planned", "swap-only", "kalman-consensus", "diffusion", "event-triggered"]
            warm_up = f"sweep('{work}/lab.toml', {{'gossip.protocol': {names}}}, {{'epochs': 12}}, jobs=1)"
            planning = call(f"plan('{work}/lab.toml', 1.1, protocols={names}, jobs=1)", warm_up)
            yield from compare("A plan for it", planning, 1, rounds=1)
