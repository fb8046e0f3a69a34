"""How the kriged filters' time and memory grow with the length and the places, for a low-rank small scale."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gossipsense.estimators import KrigedModel, LowRank, OnlineKriging, kriged_filter, robust_kriged_filter

from .harness import Row, peak_bytes, race

EPOCHS, PLACES, STATES, RANK = 300, 40, 5, 10
FILTERS = {
    "Plain": kriged_filter,
    "Batch l1": robust_kriged_filter,
    "Online": lambda readings, model: OnlineKriging(model).update(readings),
}


def problem(epochs: int, places: int, dense: bool = False) -> tuple[np.ndarray, KrigedModel]:
    """A quarter of the places is unobserved, and 1% of the readings are outliers."""
    rng = np.random.default_rng(0)
    basis, factor = rng.normal(size=(places, STATES)), rng.normal(size=(places, RANK)) / RANK**0.5
    small_scale = factor @ factor.T + 0.1 * np.eye(places) if dense else LowRank(factor, 0.1)
    readings = (
        rng.normal(0, 0.1, (epochs, STATES)).cumsum(axis=0) @ basis.T + rng.normal(size=(epochs, RANK)) @ factor.T
    )
    readings += rng.normal(0, 0.2**0.5, readings.shape) + 10 * (rng.random(readings.shape) < 0.01)
    readings[:, ::4] = np.nan
    return readings, KrigedModel(
        basis=basis, process_noise=0.01, small_scale=small_scale, noise=0.1, initial_covariance=1
    )


def rows() -> Iterator[Row]:
    problems = [problem(EPOCHS, PLACES), problem(10 * EPOCHS, PLACES), problem(EPOCHS, 10 * PLACES)]
    for name, run in FILTERS.items():
        runners = [partial(run, *given) for given in problems]
        for what, (base, longer, wider) in (("time", race(*runners)), ("memory", map(peak_bytes, runners))):
            yield Row(f"{name}: {what} at ten times the length", longer / base, at_most=12)
            yield Row(f"{name}: {what} at ten times the places", wider / base, at_most=12)
    few, many = race(*(partial(robust_kriged_filter, *problem(30, n, True)) for n in (PLACES, 10 * PLACES)), rounds=1)
    yield Row("Batch l1 with a dense covariance: time at ten times the places", many / few)
