"""Corrections of a large covariance that are made four at a time, against the textbook's one by one."""

import numpy as np
import pytest
from filterpy.kalman import update
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from gossipsense.estimators.filters.base import update_all
from gossipsense.estimators.filters.central import filter_centrally
from gossipsense.estimators.filters.kalman import Kalman
from gossipsense.estimators.filters.markov import MarkovOptions
from gossipsense.estimators.filters.records import Records
from gossipsense.estimators.models.linear import linear_model, pack, unpack

PRIOR, SCALE = 0.2, 5.0
MARKOV = MarkovOptions(probability=PRIOR, scale=SCALE, stretch=False, recovery=0.0).build()
CASES = st.integers(28, 53), st.integers(1, 11), st.integers(0, 999)


def case(n, sensors, seed):
    """Some sensors read one component, some are nearly exact, and some have no reading."""
    rng = np.random.default_rng(seed)
    root, C = rng.normal(size=(n, n)), rng.normal(size=(sensors, n))
    C = np.where(rng.random((sensors, 1)) < 0.5, np.eye(n)[rng.integers(n, size=sensors)], C)
    R, y = rng.choice([1e-5, 0.3, 2.0], sensors), rng.normal(size=sensors) * 4
    y[rng.random(sensors) < 0.15] = np.nan
    still = np.eye(n)[None], np.zeros((1, n, n)), np.zeros((1, n))
    P = (square := root @ root.T / n) + square.T
    return linear_model(*still, C[None, :, None], R[None, :, None, None]), rng.normal(size=n), P, C, R, y


def compiled(local, model, x, P, y):
    records, faults = filter_centrally(local, model, pack(x, P), y[None, :, None])
    found = Records.of(records[0, 0], model.size)
    return found.mean, found.covariance, faults[0]


def uncompiled(local, model, x, P, y):
    estimate, readings = pack(x, P), np.array([[s, PRIOR, 0, PRIOR, value] for s, value in enumerate(y)])
    update_all(local, model, 0, estimate, readings)
    return *unpack(estimate, model.size), readings[:, 3]


@settings(max_examples=150)
@given(*CASES)
def test_the_kalman_filter_is_filterpys(n, sensors, seed):
    model, x, P, C, R, y = case(n, sensors, seed)
    mean, covariance, _ = compiled(Kalman(), model, x, P, y)
    for s in np.flatnonzero(~np.isnan(y)):
        x, P = update(x, P, y[s], R[s], C[[s]])
    np.testing.assert_allclose(mean, x, atol=1e-8)
    np.testing.assert_allclose(covariance, P, atol=1e-10)
    assert (covariance == covariance.T).all()


def check_mixture(run, n, sensors, seed):
    """Returns how many readings widened the covariance."""
    model, x, P, C, R, y = case(n, sensors, seed)
    mean, covariance, faults = run(MARKOV, model, x, P, y)
    widened = 0
    for s in np.flatnonzero(~np.isnan(y)):
        noises, before = R[s] * np.array([1, SCALE**2]), np.trace(P)
        logs = np.log([1 - PRIOR, PRIOR]) + norm.logpdf(y[s], C[s] @ x, np.sqrt(C[s] @ P @ C[s] + noises))
        weights = np.exp(logs - np.logaddexp(*logs))
        means, covariances = zip(*(update(x, P, y[s], noise, C[[s]]) for noise in noises), strict=True)
        x = weights @ means
        P = sum(w * (one + np.outer(m - x, m - x)) for w, m, one in zip(weights, means, covariances, strict=True))
        widened += np.trace(P) > before
        assert faults[s] == pytest.approx(weights[1], abs=1e-8)
    np.testing.assert_allclose(mean, x, atol=1e-7)
    np.testing.assert_allclose(covariance, P, atol=1e-8)
    assert (covariance == covariance.T).all()
    return widened


@settings(max_examples=60)
@given(*CASES)
def test_the_markov_filter_has_the_moments_of_its_two_branches(n, sensors, seed):
    check_mixture(compiled, n, sensors, seed)


@pytest.mark.parametrize("run", [compiled, uncompiled])
def test_a_doubtful_reading_widens_the_covariance_among_others_that_narrow_it(run):
    assert sum(check_mixture(run, 34, 11, seed) for seed in range(12)) > 0
