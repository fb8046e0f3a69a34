"""The fault bucket: its growth with the length, and its state-space form beside the dense window."""

import functools
from collections.abc import Iterator

import numpy as np

from gossipsense.estimators import BucketModel, bucket_filter, bucket_smooth, fit_bucket, windowed_bucket_filter

from .harness import Row, peak_bytes, race

MODEL = BucketModel(amplitude=1.0, length_scale=30.0, noise_sd=0.1, fault_sd=3.0)


def series(length: int) -> np.ndarray:
    random = np.random.default_rng(0)
    return np.sin(np.arange(length) / 20) + random.normal(size=length) * np.where(random.random(length) < 0.02, 3, 0.1)


def rows() -> Iterator[Row]:
    for name, infer in (("Online", bucket_filter), ("Retrospective", bucket_smooth)):
        short, long = (functools.partial(infer, series(length), MODEL) for length in (100_000, 1_000_000))
        quick, slow = race(short, long, rounds=3)
        yield Row(f"{name} fault bucket: time at ten times the length", slow / quick, at_most=12)
        yield Row(
            f"{name} fault bucket: memory at ten times the length", peak_bytes(long) / peak_bytes(short), at_most=12
        )
    quick, slow = race(*(functools.partial(fit_bucket, series(length)) for length in (2_000, 20_000)), rounds=2)
    yield Row("Fitting the fault bucket: time at ten times the length", slow / quick, at_most=12)
    # The dense form computes each covariance once, and calls LAPACK directly for one factorisation a reading.
    runners = [functools.partial(infer, series(5_000), MODEL) for infer in (bucket_filter, windowed_bucket_filter)]
    gap = np.abs(runners[0]().mean - runners[1]().mean).max()
    assert gap < 1e-4, f"the two forms do different work: they differ by {gap}"
    ours, dense = race(*runners, rounds=3)
    yield Row("Fault bucket, times its dense window of 100", dense / ours, at_least=50)
