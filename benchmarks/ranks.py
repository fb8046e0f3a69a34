"""One large network on two MPI ranks, beside the batch engine on one core. A time is that of a whole call of `run`."""

import json
import resource
import sys
import time
from collections.abc import Iterator

import numpy as np

from .harness import Row, output_of

ROUNDS = 3


def torus(sensors: int, epochs: int, record: bool) -> dict[str, object]:
    network = {"sensors.count": sensors, "network.generator": "torus", "gossip.rate": sensors}
    return network | {"epochs": epochs, "warmup": 10, "trials": 1, "record": record}


def measure(changes: dict[str, object], ranks: int = 0) -> np.ndarray:
    """For each rank: seconds, MiB, and the mean predicted trace."""
    launcher = ["mpirun", "-n", ranks] if ranks else []
    lines = output_of(*launcher, sys.executable, "-m", __name__, json.dumps(changes)).splitlines()
    return np.array(sorted(map(json.loads, lines)))[:, 1:]


def rows() -> Iterator[Row]:
    for sensors, epochs, record in ((10_000, 2000, False), (10_000, 2000, True), (100_000, 200, False)):
        changes = torus(sensors, epochs, record)
        rounds = np.array([np.vstack([measure(changes), measure(changes, 2)]) for _ in range(ROUNDS)])
        alone, shared = rounds[:, :1], rounds[:, 1:]
        np.testing.assert_allclose(shared[..., 2], alone[0, 0, 2], rtol=1e-9)
        case, gains = f"{sensors:,} sensors{', recorded' * record}", alone[:, 0, 0] / shared[..., 0].max(axis=1)
        yield Row(f"{case}: two ranks, times batch on one core", gains, at_least=1.2)
        for who, found in (("batch", alone[:, 0]), ("rank 0", shared[:, 0]), ("rank 1", shared[:, 1])):
            yield Row(f"{case}: {who}, seconds", found[:, 0])
            yield Row(f"{case}: {who}, MiB", found[:, 1])


if __name__ == "__main__":
    from gossipsense.core.launcher import launched_rank
    from gossipsense.studies import run

    run("ring", torus(100, 20, record=True))  # imports, and compiled code
    start = time.perf_counter()
    trace = run("ring", json.loads(sys.argv[1]), jobs=1).summary["predicted_trace_mean"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    sys.stdout.write(json.dumps([launched_rank(), time.perf_counter() - start, peak, trace]) + "\n")
