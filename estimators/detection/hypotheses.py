"""Pairs of hypotheses about each sensor's readings, their log-likelihood ratios, and how far apart they are.

Parameters are (2, sensors): the null, then the alternative. Readings are (epochs, sensors, 2), one drawn under
each. A sensor with the same law under both is blind, and its ratio is zero.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.deferred import special
from ...core.draws import fill_normal, fill_uniform, laplace, poisson, uniform
from ...core.jit.decorators import method
from ...core.jit.memory import scratch

CERTAIN = 700.0
"""Stands in for the infinite ratio of a reading that one hypothesis rules out."""


class Hypotheses(Protocol):
    @property
    def mean(self) -> Floats:
        """Or the median, of a law that need not have a mean."""

    def sample(self, stream: Ints, readings: Floats) -> None: ...

    def weigh(self, readings: Floats) -> None:
        """Replace each reading y by log f1(y) - log f0(y)."""

    def divergence(self, truth: int) -> Floats:
        """Each sensor's Kullback-Leibler divergence of the other hypothesis from `truth`."""

    def log_affinity(self, s: float) -> Floats:
        """Each sensor's log of the integral of f0^(1-s) f1^s."""


def chernoff(hypotheses: Hypotheses) -> float:
    """The exponent of the centralised test's error, for each epoch of readings."""
    from scipy.optimize import minimize_scalar

    best = minimize_scalar(
        lambda s: max(hypotheses.log_affinity(s).sum(), -1e300), bounds=(0, 1), options={"xatol": 1e-9}
    )
    return max(0.0, -float(hypotheses.log_affinity(best.x).sum()))


class Gaussian(NamedTuple):
    mean: Floats
    sd: Floats

    @method
    def sample(self, stream: Ints, readings: Floats) -> None:
        shocks = scratch(readings.shape[1])
        for t in range(len(readings)):
            fill_normal(stream, shocks)
            for s in range(len(shocks)):
                for h in range(2):
                    readings[t, s, h] = self.mean[h, s] + self.sd[h, s] * shocks[s]

    @method
    def weigh(self, readings: Floats) -> None:
        for s in range(readings.shape[1]):
            m0, m1, v0, v1 = self.mean[0, s], self.mean[1, s], self.sd[0, s] ** 2, self.sd[1, s] ** 2
            # A polynomial about the midpoint, so that with equal sds a wild reading loses no digits.
            middle, half, bend = (m0 + m1) / 2, (m1 - m0) / 2, (1 / v0 - 1 / v1) / 2
            slope, offset = half / v0 + half / v1, math.log(v0 / v1) / 2 + bend * half * half
            for t in range(len(readings)):
                for h in range(2):
                    y = readings[t, s, h] - middle
                    readings[t, s, h] = offset + y * (slope + y * bend)

    def divergence(self, truth: int) -> Floats:
        own, other = self.sd[truth], self.sd[1 - truth]
        return np.log(other / own) + ((own**2 + (self.mean[1] - self.mean[0]) ** 2) / other**2 - 1) / 2

    def log_affinity(self, s: float) -> Floats:
        v0, v1 = self.sd**2
        v = s * v0 + (1 - s) * v1
        return (
            s * np.log(v0 / v) + (1 - s) * np.log(v1 / v) - s * (1 - s) * (self.mean[1] - self.mean[0]) ** 2 / v
        ) / 2


class Laplace(NamedTuple):
    mean: Floats
    scale: Floats  # the sd over the root of 2

    @method
    def sample(self, stream: Ints, readings: Floats) -> None:
        for t in range(len(readings)):
            for s in range(readings.shape[1]):
                shock = laplace(stream)
                for h in range(2):
                    readings[t, s, h] = self.mean[h, s] + self.scale[h, s] * shock

    @method
    def weigh(self, readings: Floats) -> None:
        for s in range(readings.shape[1]):
            m0, m1, b0, b1 = self.mean[0, s], self.mean[1, s], self.scale[0, s], self.scale[1, s]
            offset = math.log(b0 / b1)
            for t in range(len(readings)):
                for h in range(2):
                    readings[t, s, h] = offset + abs(readings[t, s, h] - m0) / b0 - abs(readings[t, s, h] - m1) / b1

    def divergence(self, truth: int) -> Floats:
        own, other, gap = self.scale[truth], self.scale[1 - truth], np.abs(self.mean[1] - self.mean[0])
        return np.log(other / own) + (gap + own * np.exp(-gap / own)) / other - 1

    def log_affinity(self, s: float) -> Floats:
        (b0, b1), gap = self.scale, np.abs(self.mean[1] - self.mean[0])
        p, q = (1 - s) / b0, s / b1
        apart = np.abs(p - q) * gap
        integral = (1 + np.exp(-apart)) / (p + q) + gap * special.exprel(-apart)  # outside the means, and between
        return np.log(integral / 2) - np.minimum(p, q) * gap - (1 - s) * np.log(b0) - s * np.log(b1)


class Poisson(NamedTuple):
    mean: Floats

    @method
    def sample(self, stream: Ints, readings: Floats) -> None:
        for t in range(len(readings)):
            for h in range(2):
                for s in range(readings.shape[1]):
                    readings[t, s, h] = poisson(stream, self.mean[h, s])

    @method
    def weigh(self, readings: Floats) -> None:
        for s in range(readings.shape[1]):
            slope, offset = math.log(self.mean[1, s] / self.mean[0, s]), self.mean[0, s] - self.mean[1, s]
            for t in range(len(readings)):
                for h in range(2):
                    readings[t, s, h] = offset + slope * readings[t, s, h]

    def divergence(self, truth: int) -> Floats:
        return special.kl_div(self.mean[truth], self.mean[1 - truth])

    def log_affinity(self, s: float) -> Floats:
        return self.mean[0] ** (1 - s) * self.mean[1] ** s - (1 - s) * self.mean[0] - s * self.mean[1]


class Bernoulli(NamedTuple):
    mean: Floats

    @method
    def sample(self, stream: Ints, readings: Floats) -> None:
        for t in range(len(readings)):
            for s in range(readings.shape[1]):
                luck = uniform(stream)
                for h in range(2):
                    readings[t, s, h] = luck < self.mean[h, s]

    @method
    def weigh(self, readings: Floats) -> None:
        for s in range(readings.shape[1]):
            yes, no = (
                math.log(self.mean[1, s] / self.mean[0, s]),
                math.log((1 - self.mean[1, s]) / (1 - self.mean[0, s])),
            )
            for t in range(len(readings)):
                for h in range(2):
                    readings[t, s, h] = readings[t, s, h] * yes + (1 - readings[t, s, h]) * no

    def divergence(self, truth: int) -> Floats:
        own, other = self.mean[truth], self.mean[1 - truth]
        return special.rel_entr(own, other) + special.rel_entr(1 - own, 1 - other)

    def log_affinity(self, s: float) -> Floats:
        p0, p1 = self.mean
        return np.log(p0 ** (1 - s) * p1**s + (1 - p0) ** (1 - s) * (1 - p1) ** s)


class AnyPair:
    """For each sensor, two frozen scipy.stats distributions, both continuous or both discrete."""

    def __init__(self, null: Sequence[Any], alternative: Sequence[Any]) -> None:
        groups: dict[tuple[Any, Any], list[int]] = {}
        for sensor, pair in enumerate(zip(null, alternative, strict=True)):
            groups.setdefault(pair, []).append(sensor)
        self.groups, self.sensors = groups, len(null)
        self.mean = np.array([self._each(lambda pair: pair[0].median()), self._each(lambda pair: pair[1].median())])

    def sample(self, stream: Ints, readings: Floats) -> None:
        luck = np.empty(readings.shape[:2])
        fill_uniform(stream, luck.reshape(-1))
        for pair, sensors in self.groups.items():
            readings[:, sensors] = np.stack([law.ppf(luck[:, sensors].clip(1e-300)) for law in pair], axis=-1)

    def weigh(self, readings: Floats) -> None:
        for (null, alternative), sensors in self.groups.items():
            theirs = readings[:, sensors]
            with np.errstate(invalid="ignore"):
                readings[:, sensors] = _log_density(alternative, theirs) - _log_density(null, theirs)
        np.nan_to_num(readings, copy=False, posinf=CERTAIN, neginf=-CERTAIN)

    def divergence(self, truth: int) -> Floats:
        def one(pair: tuple[Any, Any]) -> float:
            weights, logs = self._quadrature[pair]
            possible = logs[truth] > -np.inf
            own, other = logs[truth, possible], logs[1 - truth, possible]
            return np.inf if np.isinf(other).any() else (weights[possible] * np.exp(own) * (own - other)).sum()

        return self._each(one)

    def log_affinity(self, s: float) -> Floats:
        def one(pair: tuple[Any, Any]) -> float:
            weights, logs = self._quadrature[pair]
            return special.logsumexp((1 - s) * logs[0] + s * logs[1], b=weights)

        return self._each(one)

    def _each(self, of_pair: Callable[[tuple[Any, Any]], float]) -> Floats:
        values = np.empty(self.sensors)
        for pair, sensors in self.groups.items():
            values[sensors] = of_pair(pair)
        return values

    @cached_property
    def _quadrature(self) -> dict[tuple[Any, Any], tuple[Floats, Floats]]:
        """For each pair, the weights of points that cover both laws, and the two log densities there."""
        tails = np.r_[np.geomspace(1e-13, 0.01, 40), np.linspace(0.02, 0.5, 49)]
        rules = {}
        for pair in self.groups:
            edges = np.unique([law.ppf(np.r_[tails, 1 - tails]) for law in pair])
            edges = edges[np.isfinite(edges)]
            if hasattr(pair[0], "logpmf"):
                step = np.ceil((edges[-1] - edges[0] + 1) / 1e6)
                points = np.arange(edges[0], edges[-1] + 1, step)
                weights = np.full(len(points), step)
            else:
                nodes, shares = np.polynomial.legendre.leggauss(8)
                half = np.diff(edges)[:, None] / 2
                points, weights = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * shares).ravel()
            rules[pair] = weights, np.array([_log_density(law, points) for law in pair])
        return rules


def _log_density(law: Any, points: Floats) -> Floats:
    return law.logpmf(points) if hasattr(law, "logpmf") else law.logpdf(points)
