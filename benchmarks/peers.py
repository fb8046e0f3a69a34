"""M-GIKF on the ring, written as a user of FilterPy, Stone Soup or NumPy would write it.

Each returns the mean predicted trace, which shows that it did the same work as we do.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag


class Ring(NamedTuple):
    F: np.ndarray
    Q: np.ndarray
    C: np.ndarray  # (sensors, n); every reading has unit noise
    links: np.ndarray
    rate: float = 16.0
    warmup: int = 100


def ring(size: int = 4) -> Ring:
    """The bundled `ring` scenario or, at another size, the same network with a dense and stable transition."""
    F = 0.98 * np.linalg.qr(np.random.default_rng(0).standard_normal((size, size)))[0]
    if size == 4:
        F = 1.02 * block_diag(*([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in (0.1, 0.3)))
    links = np.array([(i, (i + step) % 20) for i in range(20) for step in (1, 2)])
    return Ring(F, 0.1 * np.eye(size), np.eye(size)[np.arange(20) % size], links)


def gossip(links: np.ndarray, rate: float, rng: np.random.Generator, estimates: list[Any]) -> list[list[int]]:
    """Swap `estimates` in place, and return whose readings each agent holds."""
    busy: set[int] = set()
    for a, b in links[rng.integers(len(links), size=rng.poisson(rate / 2))].tolist():
        if a not in busy and b not in busy:
            busy |= {a, b}
            estimates[a], estimates[b] = estimates[b], estimates[a]
    held = [{i} for i in range(len(estimates))]
    for a, b in links[rng.integers(len(links), size=rng.poisson(rate / 2))].tolist():
        held[a] = held[b] = held[a] | held[b]
    return [sorted(sensors) for sensors in held]


def filterpy_loop(world: Ring, epochs: int, scores: bool = False) -> float:
    """With `scores`, it also computes what we do: the predicted error, NEES and a centralised filter."""
    from filterpy.kalman import KalmanFilter

    rng, (sensors, n) = np.random.default_rng(0), world.C.shape
    filters, central = [KalmanFilter(n, 1) for _ in range(sensors)], KalmanFilter(n, sensors)
    central.H = world.C
    for kf in (*filters, central):
        kf.F, kf.Q = world.F, world.Q
    x, traces, errors = rng.standard_normal(n), [], []
    for _ in range(epochs):
        y = world.C @ x + rng.standard_normal(sensors)
        held = gossip(world.links, world.rate, rng, filters)
        for kf, mine in zip(filters, held, strict=True):
            traces.append(kf.P.trace())
            kf.dim_z, before = len(mine), kf.x[:, 0]
            kf.update(y[mine, None], R=np.eye(len(mine)), H=world.C[mine])
            error = kf.x[:, 0] - x
            errors.append(error @ error)
            if scores:
                errors += [((before - x) ** 2).sum(), error @ np.linalg.solve(kf.P, error)]
            kf.predict()
        if scores:
            central.update(y[:, None])
            errors.append(((central.x[:, 0] - x) ** 2).sum())
            central.predict()
        x = world.F @ x + np.sqrt(0.1) * rng.standard_normal(n)
    return float(np.mean(traces[world.warmup * sensors :]))


def stone_soup_loop(world: Ring, epochs: int) -> float:
    from datetime import datetime, timedelta

    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel as Transition
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.prediction import GaussianStatePrediction
    from stonesoup.updater.kalman import KalmanUpdater

    rng, (sensors, n), now = np.random.default_rng(0), world.C.shape, datetime(2000, 1, 1)
    predictor, updater = (
        KalmanPredictor(Transition(transition_matrix=world.F, covariance_matrix=world.Q)),
        KalmanUpdater(None),
    )
    states = [GaussianStatePrediction(np.zeros((n, 1)), np.eye(n), timestamp=now) for _ in range(sensors)]
    x, traces = rng.standard_normal(n), []
    for _ in range(epochs):
        y = world.C @ x + rng.standard_normal(sensors)
        for i, mine in enumerate(gossip(world.links, world.rate, rng, states)):
            traces.append(states[i].covar.trace())
            model = LinearGaussian(ndim_state=n, mapping=[s % n for s in mine], noise_covar=np.eye(len(mine)))
            posterior = updater.update(SingleHypothesis(states[i], Detection(y[mine], now, measurement_model=model)))
            states[i] = predictor.predict(posterior, now + timedelta(seconds=1))
        x, now = world.F @ x + np.sqrt(0.1) * rng.standard_normal(n), now + timedelta(seconds=1)
    return float(np.mean(traces[world.warmup * sensors :]))


def numpy_script(world: Ring, epochs: int, trials: int) -> float:
    """Vectorised over trials, with the same scores as ours: both errors, NEES, and a centralised filter."""
    rng, (sensors, n), F = np.random.default_rng(0), world.C.shape, world.F
    everyone, outer = np.arange(trials), np.einsum("si,sj->sij", world.C, world.C).reshape(sensors, -1)
    x = rng.standard_normal((trials, n))
    # The last of the filters is the centralised one.
    mean, P = np.zeros((trials, sensors + 1, n)), np.tile(np.eye(n), (trials, sensors + 1, 1, 1))
    scores = np.zeros((epochs, 4))
    for k in range(epochs):
        y = x @ world.C.T + rng.standard_normal((trials, sensors))
        source, held = (
            np.tile(np.arange(sensors + 1), (trials, 1)),
            np.tile(np.eye(sensors + 1, sensors, dtype=bool), (trials, 1, 1)),
        )
        held[:, -1] = True
        for swapping in (True, False):
            counts = rng.poisson(world.rate / 2, trials)
            for turn in range(counts.max()):
                t = everyone[counts > turn]
                a, b = world.links[rng.integers(len(world.links), size=len(t))].T
                if swapping:
                    free = (source[t, a] == a) & (source[t, b] == b)
                    source[t[free], a[free]], source[t[free], b[free]] = b[free], a[free]
                else:
                    held[t, a] = held[t, b] = held[t, a] | held[t, b]
        mean, P, weights = mean[everyone[:, None], source], P[everyone[:, None], source], held.astype(float)
        scores[k, :2] = np.einsum("tsii->", P[:, :-1]), ((mean - x[:, None])[:, :-1] ** 2).sum()
        J = np.linalg.inv(P) + (weights.reshape(-1, sensors) @ outer).reshape(P.shape)
        P = np.linalg.inv(J)
        mean = mean + np.einsum("tsij,tsj->tsi", P, (weights * (y[:, None] - mean @ world.C.T)) @ world.C)
        error = (mean - x[:, None])[:, :-1]
        scores[k, 2:] = (error**2).sum(), (np.einsum("tsij,tsj->tsi", J[:, :-1], error) * error).sum()
        mean, P = mean @ F.T, F @ P @ F.T + world.Q
        x = x @ F.T + np.sqrt(0.1) * rng.standard_normal((trials, n))
    return float(scores[world.warmup :, 0].mean() / (trials * sensors))
