"""Consensus detection beside a NumPy script vectorised over trials."""

import tempfile
from collections.abc import Iterator

import networkx as nx
import numpy as np

from gossipsense.studies import run

from .harness import Row, launch, race

EPOCHS, TRIALS = 1000, 2000


def numpy_script() -> float:
    """The `detection` example under both hypotheses, with shared draws, and with the two reference tests."""
    rng, laplacian = np.random.default_rng(0), nx.laplacian_matrix(nx.circulant_graph(20, [1, 2])).toarray()
    shift = np.r_[[0.5] * 5, [0.0] * 15]
    means = np.array([-0.5, 0.5])[:, None, None] * shift**2
    values, sums = np.zeros((2, 2, TRIALS, 20))
    alarms, alone, central = np.empty((EPOCHS, 2, 20)), np.empty((EPOCHS, 2, 20)), np.empty((EPOCHS, 2))
    for k in range(EPOCHS):
        alpha, beta = 1 / (k + 1), 0.2 / (k + 1) ** 0.6
        ratios = means + shift * rng.standard_normal((TRIALS, 20))
        noise = beta * 0.01 * 2 * rng.standard_normal((TRIALS, 20))
        values = values @ ((1 - alpha) * np.eye(20) - beta * laplacian) + alpha * ratios + noise
        sums += ratios
        alarms[k], alone[k], central[k] = (
            (values > 0).mean(axis=1),
            (sums > 0).mean(axis=1),
            (sums.sum(axis=2) > 0).mean(axis=1),
        )
    return float(alarms[29, 0].max())


def rows() -> Iterator[Row]:
    changes = {"epochs": EPOCHS, "trials": TRIALS}
    peer, one, both = race(
        numpy_script, lambda: run("detection", changes, jobs=1), lambda: run("detection", changes, jobs=2), rounds=5
    )
    yield Row("Detection: batch on one core, times NumPy vectorised over trials", peer / one, at_least=1)
    yield Row("Detection: batch on two cores, times that script", peer / both)
    with tempfile.TemporaryDirectory() as out:
        usage = launch("gossipsense", "run", "detection", "--set", "epochs=1000", "--set", "trials=10000", "--out", out)
    yield Row("Detection: MiB for 10,000 trials of 1,000 epochs", usage.mebibytes, at_most=1024)
