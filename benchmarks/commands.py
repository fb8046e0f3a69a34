"""Whole commands, report included: start-up, ranks, and growth with sensors, epochs and trials."""

import tempfile
from collections.abc import Iterator
from functools import partial

from .harness import Row, Usage, launch


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        env = {"GOSSIPSENSE_CACHE": f"{folder}/cache"}

        def command(*words: object, ranks: int = 0, **changes: object) -> Usage:
            sets = [word for key, value in changes.items() for word in ("--set", f"{key.replace('__', '.')}={value}")]
            launcher = ["mpirun", "-n", ranks] if ranks else []
            return launch(*launcher, "gossipsense", *words, *sets, "--out", f"{folder}/out", env=env)

        yield Row("`--help`, seconds", launch("gossipsense", "--help").seconds, at_most=1)
        grid = {"epochs": 200, "trials": 1, "warmup": 50, "network__generator": "torus"}
        sizes = [command("run", "ring", sensors__count=n, gossip__rate=n, **grid) for n in (1000, 1000, 10_000)]
        yield Row("10,000 sensors for 200 epochs, seconds", sizes[2].seconds)
        yield Row("10,000 sensors, MiB", sizes[2].mebibytes, at_most=1024)
        yield Row("10,000 sensors, times the time of 1,000", sizes[2].seconds / sizes[1].seconds, at_most=12)
        command("run", "ring", gossip__protocol="tree-sums", trials=1)  # compiling takes more memory than running
        sums = command("run", "ring", sensors__count=10_000, gossip__rate=20_000, gossip__protocol="tree-sums", **grid)
        yield Row("10,000 sensors under tree-sums, MiB", sums.mebibytes, at_most=1024)
        base = command("run", "ring", epochs=2000, trials=100).mebibytes
        yield Row(
            "Ten times the epochs, times the memory", command("run", "ring", epochs=20_000, trials=100).mebibytes / base
        )
        yield Row(
            "Ten times the trials, times the memory", command("run", "ring", epochs=2000, trials=1000).mebibytes / base
        )
        sweep = partial(command, "sweep", "ring", "--vary", "gossip.rate=8,16", trials=20_000)
        gains = [sweep(ranks=1).seconds / sweep(ranks=2).seconds for _ in range(3)]
        yield Row("A sweep of 40,000 trials on two ranks, times one rank", gains, at_least=1.7)
