"""The extended, iterated and unscented filters, against FilterPy and SciPy."""

import math

import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.optimize import root
from tracked import SITES, Tracked, slope

from gossipsense.estimators.filters import FILTERS
from gossipsense.estimators.filters.central import filter_centrally
from gossipsense.estimators.filters.linearised import motion_slope, sensor_tangent
from gossipsense.estimators.filters.records import Records
from gossipsense.estimators.models.geometry import bearing
from gossipsense.scenarios import load_scenario
from gossipsense.scenarios.experiment import prepare

pytestmark = pytest.mark.usefixtures("uncompiled")
FORMS = ("extended", "iterated", "unscented")
WORLDS = [{}, {"dimensions": 3}, {"turns": True, "bias_sd": 0.2}, {"dimensions": 3, "turns": True, "bias_sd": 0.2}]


def setup_of(world, changes=None):
    return prepare(load_scenario(world.scenario(), changes)).estimation


def filtered(world, changes=None):
    """The centralised means, covariances and fault probabilities."""
    setup = setup_of(world, changes)
    records, faults = filter_centrally(setup.task.filter, setup.task.model, setup.initial, setup.replay.values)
    found = Records.of(records[:, 0], setup.task.model.size)
    return found.mean, found.covariance, faults


@pytest.mark.parametrize("keys", WORLDS)
def test_the_extended_filter_matches_filterpy(keys):
    world = Tracked(**keys)
    assert np.ptp(np.array(world.y)[:, world.angles], axis=0).min() > 6, "both bearings must wrap"
    for ours, theirs in zip(filtered(world), world.extended(), strict=False):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-10)


def assert_unscented(world, found):
    """Against FilterPy's filter of the stacked values, where a missing one always reads 0 with a noise of its own."""
    n = len(world.mean)
    points = MerweScaledSigmaPoints(n, alpha=1, beta=2, kappa=3 - n)

    def mean_reading(sigmas, weights):
        return sigmas[0] + weights @ world.residual(sigmas, sigmas[0])

    ukf = UnscentedKalmanFilter(
        n, len(world.R), 1, world.read, world.move, points, z_mean_fn=mean_reading, residual_z=world.residual
    )
    ukf.x, ukf.P, ukf.Q, ukf.R = world.mean.copy(), world.P.copy(), world.Q, world.R
    for y, mean, covariance, _ in zip(world.y, *found, strict=True):
        ukf.sigmas_f = points.sigma_points(ukf.x, ukf.P)
        seen = ~np.isnan(y)
        R = world.R * np.outer(seen, seen) + np.diag(~seen)
        ukf.update(np.nan_to_num(y), R, hx=lambda x, seen=seen: world.read(x) * seen)
        np.testing.assert_allclose(mean, ukf.x, rtol=0, atol=1e-9)
        np.testing.assert_allclose(covariance, ukf.P, rtol=0, atol=1e-9)
        ukf.predict()


@pytest.mark.parametrize("keys", WORLDS)
@pytest.mark.parametrize("kinds", [["range"], ["range-bearing"], ["rssi"], list(SITES)])
def test_the_unscented_filter_matches_filterpy(kinds, keys):
    world = Tracked(kinds, **keys)
    assert_unscented(world, filtered(world, {"filter.linearise": "unscented"}))


def test_the_unscented_filter_takes_missing_values_and_correlated_noise():
    world = Tracked(["rssi", "range-bearing", "range", "bearing"], epochs=5)
    world.R[1, 2] = world.R[2, 1] = 0.007
    for y, value in zip(world.y, range(5), strict=True):
        y[value] = np.nan
    assert_unscented(world, filtered(world, {"filter.linearise": "unscented", "sensors[1].noise": world.R[1:3, 1:3]}))


def test_a_rejected_reading_tells_nothing_of_the_other_sensors_misses():
    world = Tracked(epochs=3)
    world.y[0][0] = 1e12
    trusting = {"kind": "markov", "probability": 1e-30, "persistence": 0.0, "recovery": 0.0}
    found = filtered(world, {"filter": trusting | {"linearise": "unscented"}})
    world.y[0][0] = np.nan
    assert_unscented(world, found)


@pytest.mark.parametrize("keys", WORLDS[::3])
def test_the_iterated_filter_finds_the_most_probable_state(keys):
    world = Tracked(**keys, epochs=4)
    x, P, weights = world.mean, world.P, np.linalg.inv(world.R)

    def gradient(z, x, P, y):
        return np.linalg.solve(P, z - x) + slope(world.read, z).T @ weights @ world.residual(world.read(z), y)

    for y, mean, covariance, _ in zip(world.y, *filtered(world, {"filter.linearise": "iterated"}), strict=True):
        fit = root(gradient, x, (x, P, y), tol=1e-13)
        H, F = slope(world.read, fit.x), slope(world.move, fit.x)
        P = np.linalg.inv(np.linalg.inv(P) + H.T @ weights @ H)
        np.testing.assert_allclose(mean, fit.x, rtol=0, atol=1e-8)
        np.testing.assert_allclose(covariance, P, rtol=0, atol=1e-8)
        x, P = world.move(fit.x), F @ P @ F.T + world.Q


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["markov", "student-t", "sparse", "fault-bucket"])
def test_every_robust_filter_passes_over_a_wild_range_in_every_form(kind, form):
    world = Tracked(epochs=5)
    changes = {"filter": {"kind": kind, "linearise": form}}
    world.y[4][0] = np.nan
    without = filtered(world, changes)[0]
    world.y[4][0] = 60.0
    means, _, faults = filtered(world, changes)
    assert np.argwhere(faults > 0.5).tolist() == [[4, 0]]
    assert np.abs(means - without).max() < 0.1 < 10 < np.abs(filtered(world)[0] - without).max()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", list(FILTERS)[:5])
def test_a_target_on_top_of_the_sensors_gives_no_nan(kind, form):
    world = Tracked(epochs=3)
    world.y = np.tile([0.0, 1.0, 0.0, -2.0, 26.0], (3, 1))
    changes = {f"sensors[{i}].position": [0, 0, 1] for i in range(len(SITES))} | {"model.initial_mean": 0}
    means, covariances, _ = filtered(world, changes | {"filter": {"kind": kind, "linearise": form}})
    assert np.isfinite(means).all() and np.linalg.eigvalsh(covariances).min() > 0


def test_bearings_may_count_from_any_full_turn():
    world = Tracked()
    before = filtered(world)[0]
    world.y = world.y + 2 * math.pi * world.angles * np.arange(-4, 4)[:, None]
    np.testing.assert_allclose(filtered(world)[0], before, atol=1e-12)


@pytest.mark.parametrize("rate", [0.0, 1e-9, 0.0199, 0.0201, -2.0])
def test_slopes_are_the_derivatives_at_any_rate_of_turn(rate):
    world = Tracked(**WORLDS[3])
    model, x = setup_of(world).task.model, world.mean + 0.1
    x[6] = rate
    np.testing.assert_allclose(motion_slope(model, 0, x), slope(world.move, x), rtol=0, atol=1e-12)
    np.testing.assert_allclose(sensor_tangent(model, 0, 2, x)[1], slope(world.read, x)[2:4], rtol=0, atol=1e-12)


def test_a_bearing_is_the_librarys_arctangent():
    rng, edges = np.random.default_rng(0), [0.0, -0.0, 1.0, -1.0, 1e-310, 1e308, np.inf, -np.inf, np.nan]
    points = rng.normal(size=(20_000, 2)) * 10 ** rng.uniform(-3, 3, (20_000, 2))
    x, y = np.vstack([points, [(a, b) for a in edges for b in edges]]).T
    found = [bearing(*point) for point in zip(x.tolist(), y.tolist(), strict=True)]
    np.testing.assert_allclose(found, np.arctan2(y, x), rtol=2 * np.finfo(float).eps)
