"""The sums of errors against NumPy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gossipsense.core.jit.memory import fixed
from gossipsense.core.pipeline import Span
from gossipsense.studies.scores.base import Timeline
from gossipsense.studies.scores.error_sums import BINS, COLUMNS, ErrorSums, working_space
from support import run_stages


def check_error_sums(n, epochs, agents, seed, compiled=True, whole=True):
    rng = np.random.default_rng(seed)
    roots, means, truth = (
        rng.normal(size=(epochs, agents, n, 2 * n)),
        rng.normal(size=(2, epochs, agents, n)),
        rng.normal(size=(epochs, n)),
    )
    roots[..., 1, :] *= rng.random((epochs, agents, 1)) < 0.8  # some know one component exactly
    P, traces = roots @ roots.swapaxes(2, 3), rng.random((epochs, agents))
    records = np.concatenate([means[0], P.reshape(epochs, agents, -1), np.stack([traces, traces], 2), means[1]], axis=2)
    alive, (error, before) = rng.random((epochs, 2 + agents)) < 0.8, means - truth[:, None]
    tally = np.zeros((epochs, COLUMNS)), np.zeros((2 + agents, COLUMNS)), np.zeros((BINS, 2))
    sums = ErrorSums(
        *tally,
        1.0,
        Timeline.of(epochs, 1),
        fixed(n, 12),
        records,
        whole,
        truth,
        alive,
        2 + np.arange(agents),
        working_space(n, records),
    )
    run_stages(lambda _: [sums], epochs) if compiled else sums.advance(Span(0, 0, epochs))
    nees = (
        np.einsum("tsi,tsij,tsj->ts", error, np.linalg.pinv(P, 1e-10, hermitian=True), error) / n * (whole or n <= 12)
    )
    each = np.stack([np.ones_like(nees), traces, (before**2).sum(2), (error**2).sum(2), nees], 2) * alive[:, 2:, None]
    np.testing.assert_allclose(sums.by_row, each.sum(axis=1), rtol=1e-9)
    np.testing.assert_allclose(sums.by_sensor[2:], each[1:].sum(axis=0), rtol=1e-9)
    np.testing.assert_allclose(sums.histogram.sum(axis=0), each[1:, :, :2].sum(axis=(0, 1)), rtol=1e-9)


@given(st.sampled_from([3, 4, 13, 14, 15, 16, 22]), st.integers(1, 9), st.integers(1, 11), st.integers(0, 99))
def test_errors_summed_eight_at_a_time_are_numpys(n, epochs, agents, seed):
    check_error_sums(n, epochs, agents, seed)


def test_without_large_covariances_the_other_sums_stay_the_same():
    for n in (4, 15):
        check_error_sums(n, 3, 5, seed=0, whole=False)


def test_lanes_mean_the_same_uncompiled():
    with np.errstate(divide="ignore"):
        check_error_sums(4, 3, 5, seed=0, compiled=False)
        check_error_sums(13, 2, 3, seed=0, compiled=False)
