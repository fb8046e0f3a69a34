"""Products in tiles against NumPy's, at sizes on both sides of a tile's edge."""

import numpy as np
import pytest
from filterpy.kalman import predict, update
from hypothesis import given, settings
from hypothesis import strategies as st

from gossipsense.core.jit.decorators import loop, plain
from gossipsense.core.jit.rows import add_outer
from gossipsense.estimators import kalman_filter
from gossipsense.estimators.filters.information import invert
from gossipsense.estimators.models.products import combine, multiply, sandwich


@loop
def products(F, P, Q, vector, out, n):
    multiply(out[0], F, P, n)
    combine(out[1, 0], vector, F, n)
    add_outer(out[2], vector, -0.3, n)
    sandwich(P, F, Q, n)


@loop
def inverted(estimate, n):
    invert(estimate, estimate, n)


def symmetric(rng, n):
    root = rng.normal(size=(n, n))
    return (product := root @ root.T / n) + product.T


def check(function, n, density, seed):
    rng = np.random.default_rng(seed)
    F, vector = (rng.normal(size=shape) * (rng.random(shape) < density) for shape in ((n, n), n))
    P, Q = symmetric(rng, n), symmetric(rng, n)
    moved, out = P.copy(), np.stack([P + np.nan, P + np.nan, P, P])
    function(F, moved, Q, vector, out, n)
    np.testing.assert_allclose(out[0], F @ P, atol=1e-12)
    np.testing.assert_allclose(out[1, 0], vector @ F, atol=1e-12)
    np.testing.assert_allclose(out[2], P - 0.3 * np.outer(vector, vector), atol=1e-12)
    np.testing.assert_allclose(moved, F @ P @ F.T + Q, atol=1e-11)
    assert (moved == moved.T).all() and (out[2] == out[2].T).all()
    assert np.isnan(out[1, 1:]).all() and (out[3] == P).all()  # nothing is written past an end


@settings(max_examples=200)
@given(st.integers(1, 70), st.sampled_from([0.0, 0.02, 0.3, 1.0]), st.integers(0, 99))
def test_products_are_numpys_and_keep_symmetry_to_the_last_bit(n, density, seed):
    check(products, n, density, seed)


@pytest.mark.parametrize("n", [3, 8, 11])
def test_tiles_mean_the_same_uncompiled(n):
    check(plain(products), n, 0.3, seed=n)


@pytest.mark.parametrize("n", [1, 7, 8, 9, 17, 70])
def test_information_is_numpys_inverse_and_symmetric_to_the_last_bit(n):
    rng = np.random.default_rng(n)
    mean, P = rng.normal(size=n), symmetric(rng, n) + np.eye(n)
    for function in (inverted, plain(inverted)):
        estimate = np.r_[mean, P.ravel(), 7.0]
        function(estimate, n)
        J = estimate[n:-1].reshape(n, n)
        np.testing.assert_allclose(estimate, np.r_[np.linalg.solve(P, mean), np.linalg.inv(P).ravel(), 7], atol=1e-12)
        assert (J == J.T).all()


@pytest.mark.parametrize("n", [13, 51])
@pytest.mark.parametrize("form", ["dense", "diagonal", "diagonal in one epoch only"])
def test_a_large_filter_is_filterpys(n, form):
    rng = np.random.default_rng(n)
    F = np.stack([np.diag(rng.uniform(-1, 1, n)) for _ in range(4)])
    F[1 if "only" in form else 0 :] += (form != "diagonal") * rng.normal(size=(n, n)) / n
    Q, C, u, readings = symmetric(rng, n), rng.normal(size=(2, n)), rng.normal(size=n), rng.normal(size=(4, 2))
    x, P = rng.normal(size=n), np.eye(n)
    model = {"transition": F, "process_noise": Q, "observation": C, "noise": np.eye(2), "drift": u}
    found = kalman_filter(readings, **model, initial_mean=x, initial_covariance=P)
    for k, y in enumerate(readings):
        x, P = update(x, P, y, np.eye(2), C)
        np.testing.assert_allclose(found.mean[k], x, atol=1e-10)
        np.testing.assert_allclose(found.covariance[k], P, atol=1e-10)
        x, P = predict(x, P, F[k], Q)
        x = x + u
