"""Empirical-Bayes covariances for the kriged model: EM on the readings that the l1 estimator does not reject."""

import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Bools, Floats
from ...core.errors import AssumptionWarning, InputError
from ..checks import whole
from .lasso import Lasso, checked_penalty
from .model import KrigedModel, LowRank, checked_readings, factored
from .passes import System, backward, curvature, forward, start_of

_MEDIAN = 0.6744897501960817  # of |N(0, 1)|
_ENOUGH = 30  # readings for a place to have a scale of its own
_BETWEEN_SEARCHES = 10  # EM steps
_SETTLED = 1e-6  # gain in log-likelihood, for each reading


def fit_kriged(
    readings: ArrayLike, model: KrigedModel, *, penalty: float | None = None, iterations: int = 200
) -> KrigedModel:
    """`model` with `process_noise` and `small_scale` learnt from `readings` (epochs, places), which may hold outliers.

    Each covariance stays within the span that it has in `model`, and a LowRank stays one. What the readings cannot
    tell, such as a place that has none, is kept up to scale. With `penalty=inf` this is plain EM.
    """
    values = checked_readings(readings, model)
    present = ~np.isnan(values)
    iterations = whole(iterations, "iterations")
    if present.any(axis=1).sum() < 3:
        raise InputError("readings has fewer than 3 epochs with a reading, too few to learn covariances from.")
    penalty = checked_penalty(penalty, int(present.sum()))
    fit = _Fit(model, values)
    fit.rescale()
    used, before, sound = present[:, fit.seen], -math.inf, fit.factors
    for step in range(iterations):
        settled = False
        if step % _BETWEEN_SEARCHES == 0 and penalty < math.inf:
            earlier, used = used, fit.search(penalty)
            settled = bool((earlier == used).all())
            before = before if settled else -math.inf
        current = fit.factors
        likelihood = fit.improve(used)
        if not likelihood > before - 1e-3 * used.sum() - 1e-6 * abs(before):  # only rounding can lower it
            warnings.warn(
                "The fit stopped early, as rounding errors took over. Check that noise is not far too small.",
                AssumptionWarning,
                stacklevel=2,
            )
            fit.drive, fit.factor, fit.independent = sound
            break
        if (settled or penalty == math.inf) and likelihood - before < _SETTLED * used.sum():
            break
        before, sound = likelihood, current
    return fit.result()


class _Fit:
    """Covariances are held as factors, so that rounding cannot make them indefinite."""

    def __init__(self, model: KrigedModel, values: Floats) -> None:
        self.model, self.start, self.seen = model, start_of(model), ~np.isnan(values).all(axis=0)
        self.values = values[:, self.seen]
        places, states = model.basis.shape
        self.drive = factored(model.process_noise, np.ones(states, dtype=bool))[0]
        self.factor, independent = factored(model.small_scale, np.ones(places, dtype=bool))
        self.independent = independent.copy()

    @property
    def system(self) -> System:
        rows = np.ascontiguousarray(np.hstack([self.model.basis, self.factor])[self.seen])
        noise = (self.model.noise + self.independent)[self.seen]
        return System(rows, noise, self.model.transition, self.drive @ self.drive.T)

    @property
    def factors(self) -> tuple[Floats, Floats, Floats]:
        return self.drive, self.factor, self.independent.copy()

    def rescale(self) -> None:
        """Match the typical step between a place's readings, since EM crawls from a start of the wrong magnitude."""
        small = (self.factor**2).sum(axis=1) + self.independent
        expected = (((self.model.basis @ self.drive) ** 2).sum(axis=1) + 2 * small)[self.seen]
        ratios = [
            max((np.median(np.abs(steps)) / _MEDIAN) ** 2, noise) / variance
            for column, noise, variance in zip(self.values.T, self.model.noise[self.seen], expected, strict=True)
            if len(steps := np.diff(column[~np.isnan(column)])) and variance > 0
        ]
        by = math.sqrt(np.median(ratios)) if ratios else 1.0
        self.drive, self.factor, self.independent = by * self.drive, by * self.factor, by**2 * self.independent

    def search(self, penalty: float) -> Bools:
        """The readings to keep.

        The penalty follows the scores' median, so a model that is too wide masks no outlier, and one that is too
        narrow does not reject everything. It never asks a reading to be better than its noise.
        """
        lasso = Lasso(self.system, self.start, self.values)
        cleaned, before = self.values, np.full(self.values.shape[1], math.inf)
        noise = np.sqrt(self.model.noise[self.seen])
        least = noise / np.maximum(lasso.sd, noise)
        for _ in range(200):
            scores = np.where(lasso.used, np.abs(lasso.left), np.nan) / _MEDIAN
            pooled = float(np.nanmedian(scores))
            scale = np.where(lasso.used.sum(axis=0) >= _ENOUGH, np.nanmedian(scores, axis=0), pooled)
            scale = np.maximum(scale, least.min(axis=0))
            if (scale > 0.9 * before).all():
                break
            # A wild reading inflates the median, so the penalty comes down in steps, and never rises.
            before = np.minimum(scale, before)
            cleaned = lasso.cleaned(penalty * np.maximum(before, least))
        return cleaned == self.values

    def improve(self, used: Bools) -> float:
        """One EM step, from the smoothed disturbances. Returns the log-likelihood before it."""
        system, states = self.system, len(self.drive)
        sweep = forward(system, self.start, self.values, used)
        residuals, pulls = backward(system, sweep, sweep.innovations)
        precision, (first, later) = curvature(system, sweep)
        x, xi = pulls[1:, :states], pulls[:, states:]
        self.drive = self.drive @ _root(self.drive.T @ (x.T @ x - later[:states, :states]) @ self.drive / len(x))
        self.factor = self.factor @ _root((xi.T @ xi - (first + later)[states:, states:]) / len(xi))
        excess = ((residuals * sweep.weights) ** 2 - precision).sum(axis=0) / np.maximum(used.sum(axis=0), 1)
        self.independent[self.seen] *= np.maximum(1 + self.independent[self.seen] * excess, 0.0)
        return sweep.log_likelihood

    def result(self) -> KrigedModel:
        low_rank = isinstance(self.model.small_scale, LowRank)
        small_scale = LowRank(self.factor, self.independent) if low_rank else self.factor @ self.factor.T
        return replace(self.model, process_noise=self.drive @ self.drive.T, small_scale=small_scale)


def _root(excess: Floats) -> Floats:
    """The symmetric square root of I + `excess`, the second moment of a standardised disturbance."""
    values, vectors = np.linalg.eigh(excess)
    return vectors * np.sqrt(np.maximum(1 + values, 0.0)) @ vectors.T
