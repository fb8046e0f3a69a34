"""Fitting the random-effects model by expectation-maximisation, on data that may hold faults."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Floats
from ...core.errors import InputError, suggestion
from . import sites as slot
from .filtering import Track, run_filter
from .model import RandomEffects, Robustness, pose, shaped
from .smoothing import run_smoother

_DYNAMICS = ("diagonal", "full")
_FAULTS = Robustness(math.inf, onset=0.01)


class EffectsFit(NamedTuple):
    model: RandomEffects
    iterations: int
    converged: bool


def fit_random_effects(
    readings: ArrayLike,
    basis: ArrayLike,
    covariates: ArrayLike | None = None,
    *,
    noise_variance: float | None = None,
    dynamics: str = "diagonal",
    robust: bool = True,
    iterations: int = 100,
    tolerance: float = 0.003,
) -> EffectsFit:
    """The model of the healthy readings, constant in time. Shapes are those of `RandomEffects.filter`.

    Data identify only the sum of the noise and micro-scale variances: give the instrument's `noise_variance`, or
    all counts as noise. `dynamics` is the form of the transition and innovation; "full" needs many more times than
    basis functions. With `robust`, readings count by their probability of being healthy. The fit ends when the
    smoothed field moves by less than `tolerance` standard deviations of the noise, and the variances by that share.
    """
    values = shaped(readings, "readings", ("times", "n"), missing=True)
    (times, n), seen = values.shape, ~np.isnan(values)
    S = shaped(basis, "basis", (n, "r"), (times, n, "r"))
    X = None if covariates is None else shaped(covariates, "covariates", (n, "p"), (times, n, "p"))
    if dynamics not in _DYNAMICS:
        raise InputError(f"dynamics is {dynamics!r}, which is not known. {suggestion(str(dynamics), _DYNAMICS)}")
    if not isinstance(iterations, int | np.integer) or iterations < 1:
        raise InputError(f"iterations is {iterations!r}, but must be a whole number, 1 or more.")
    for name, given in (("tolerance", tolerance), ("noise_variance", noise_variance)):
        if given is not None and shaped(given, name, ()) <= 0:
            raise InputError(f"{name} is {given!r}, but must be above zero.")
    if seen.any(axis=1).sum() < 2 or np.ptp(values[seen]) == 0:
        raise InputError("readings must have values at two times or more, and not all the same.")
    design = np.zeros((seen.sum(), 0)) if X is None else np.broadcast_to(X, (times, n, X.shape[-1]))[seen]
    coefficients, scale = _trend(design, values[seen], robust)
    least = noise_variance or 1e-10 * scale  # an exact fit has no maximum of the likelihood
    peaks = (S**2).reshape(-1, S.shape[-1]).max(axis=0)
    peaks = np.where(peaks > 0, peaks, peaks.max() or 1.0)
    start = np.diag(scale / peaks / max((S**2 / peaks).sum(axis=-1).mean(), 1.0))
    model = RandomEffects(0.5 * np.eye(len(start)), 0.75 * start, 10 * start, max(scale / 2, least))
    before, converged, done = np.full(len(design), np.inf), False, 0
    while done < iterations and not converged:
        centred = np.full((times, n), np.nan)
        centred[seen] = values[seen] - design @ coefficients
        problem, _ = pose(model, centred, S, None, _FAULTS if robust else None)
        track = run_filter(problem, model.initial_mean, model.initial_covariance)
        H, U, second = _dynamics(track, run_smoother(problem, track), dynamics)
        rows, old = problem.rows[seen].T, float(model.noise_variance)
        healthy = 1 - slot.fault_probability(rows[slot.PRIOR], rows[slot.EVIDENCE])
        left = old / (old + rows[slot.SPREAD])
        errors = np.where(healthy > 0, left * rows[slot.RESIDUAL], 0.0)  # the mean of xi + eps, if healthy
        change = _regress(design, errors, healthy)
        squares = (errors - design @ change) ** 2 + left * rows[slot.SPREAD]
        total = max(healthy @ squares / healthy.sum(), least) if healthy.any() else old
        field = design @ coefficients + rows[slot.MEAN]
        moves = np.sqrt(np.mean((field - before) ** 2) / total), abs(total / old - 1)
        drift = abs(peaks @ np.diag(U - model.innovation)) / (peaks @ np.diag(U) + total)
        converged, before, done = bool(max(*moves, drift) < tolerance), field, done + 1
        model, coefficients = replace(model, transition=H, innovation=U, noise_variance=total), coefficients + change
    noise = noise_variance or total
    # One series holds one draw of the first state, so its covariance is taken from all times.
    model = replace(model, initial_covariance=second, noise_variance=noise, micro_variance=total - noise)
    return EffectsFit(replace(model, coefficients=None if X is None else coefficients), done, converged)


def _regress(design: Floats, values: Floats, weights: Floats) -> Floats:
    root, norms = np.sqrt(weights), np.linalg.norm(design, axis=0)
    norms = np.where(norms > 0, norms, 1.0)
    return np.linalg.lstsq(design / norms * root[:, None], values * root, rcond=None)[0] / norms


def _trend(design: Floats, values: Floats, robust: bool) -> tuple[Floats, float]:
    """Starting coefficients, and the variance about them."""
    residuals = values
    for _ in range(10 if robust else 1):
        weights = 1 / (1 + (residuals / (3 * _typical(residuals))) ** 2) if robust else np.ones(len(values))
        coefficients = _regress(design, values, weights)
        residuals = values - design @ coefficients
    spread = 1.4826 * _typical(residuals) if robust else np.sqrt(np.mean(residuals**2))
    return coefficients, float(max(spread, 1e-10 * _typical(values)) ** 2)


def _typical(values: Floats) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes)) if len(sizes) else 1e-100


def _dynamics(track: Track, lagged: Floats, form: str) -> tuple[Floats, Floats, Floats]:
    """The transition and innovation that maximise the expected likelihood, and the effects' mean second moment."""
    means, P, steps = track.means, track.covariances, len(track.means) - 1
    early, late = (means[part].T @ means[part] + P[part].sum(axis=0) for part in (slice(-1), slice(1, None)))
    cross = means[1:].T @ means[:-1] + lagged
    if form == "diagonal":
        early, late, cross = (np.diag(np.diag(moment)) for moment in (early, late, cross))
    # On the scale of correlations, so that the units of the basis functions do not matter.
    sd = np.sqrt(np.diag(early + late))
    scales = np.outer(sd, sd)
    H = cross @ (np.linalg.pinv(early / scales, hermitian=True) / scales)
    sizes, axes = np.linalg.eigh((late - H @ cross.T) / scales)
    U = (axes * np.maximum(sizes, 1e-12)) @ axes.T * scales / steps
    return H, U, (early + late) / (2 * steps)
