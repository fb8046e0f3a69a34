"""The spatio-temporal random-effects model, with Gaussian or Student-t noise (Chen et al., eqs. 7-10).

reading = field + eps      field = covariates @ coefficients + basis @ eta + xi      eta(t+1) = H eta(t) + N(0, U)
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Bools, Floats, covariance, dimensions, numbers, square_root
from ...core.errors import InputError
from ..local import FaultChain
from . import sites as slot
from .filtering import Problem, Track, run_filter
from .smoothing import run_smoother


class FieldEstimate(NamedTuple):
    """Posterior moments. Arrays are (times, n) unless marked."""

    mean: Floats  # of the field: trend, smooth part and micro-scale part
    variance: Floats
    smooth_mean: Floats  # of the trend and smooth part
    smooth_variance: Floats
    micro_mean: Floats
    micro_variance: Floats
    effects: Floats  # (times, r)
    effects_covariance: Floats  # (times, r, r)
    residuals: Floats  # each reading less what the others imply, in standard deviations; NaN where missing
    fault_probability: Floats  # zero without a fault chain
    jumped: Bools  # (times,) where rejected readings were found to be right
    converged: Bools  # (times,)


@dataclass(frozen=True, eq=False)
class Robustness:
    """How readings may go wrong.

    `degrees_of_freedom` is that of the Student-t noise; `math.inf` makes it Gaussian. With an `onset` above zero, a
    healthy sensor turns faulty with that probability, stays so with the probability `persistence`, and meanwhile
    says nothing about the field. Readings rejected more than `patience` times in a row are believed, if a jump of
    the state explains them. Sweeps end when no estimate moves by `tolerance` standard deviations.
    """

    degrees_of_freedom: float = 4.0
    onset: float = 0.0
    persistence: float = 0.9
    patience: float = 10
    tolerance: float = 0.2

    def __post_init__(self) -> None:
        limits = {"degrees_of_freedom": (0.5, math.inf), "patience": (0, math.inf), "tolerance": (1e-12, 1)}
        for name, (low, high) in (limits | {"onset": (0, 0.5), "persistence": (0.001, 0.999)}).items():
            value = getattr(self, name)
            if not isinstance(value, Real) or not low <= float(value) <= high:
                raise InputError(f"{name} is {value!r}, but must be a number from {low:g} to {high:g}.")


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """A field seen at n locations, made of r basis functions whose weights follow a linear recursion.

    Shapes in brackets are the alternatives that change with place or time. Entry t of a transition or innovation
    leads from time t to t + 1. To forecast, what changes with time must cover the forecast's times too.
    """

    transition: Any  # H: (r, r) [(times, r, r)]
    innovation: Any  # U: (r, r) [(times, r, r)]
    initial_covariance: Any  # (r, r), at time 0 before its readings
    noise_variance: Any  # of eps, or its squared scale if Student-t: a number [(n,), (times, n)]
    micro_variance: Any = 0.0  # of xi: a number [(n,), (times, n)]
    coefficients: Any = None  # (p,) [(times, p)]
    initial_mean: Any = None  # (r,), zero by default

    def __post_init__(self) -> None:
        first = numbers(self.initial_covariance, "initial_covariance")
        if first.ndim != 2 or len(first) != first.shape[1] or not first.size:
            raise InputError(f"initial_covariance is {dimensions(first.shape)}, but must be a square matrix.")
        r = len(first)
        checked = {
            "initial_covariance": covariance(first, "initial_covariance"),
            "transition": shaped(self.transition, "transition", (r, r), ("times", r, r)),
            "innovation": covariance(shaped(self.innovation, "innovation", (r, r), ("times", r, r)), "innovation"),
            "initial_mean": shaped(
                np.zeros(r) if self.initial_mean is None else self.initial_mean, "initial_mean", (r,)
            ),
        }
        for name in ("noise_variance", "micro_variance"):
            checked[name] = shaped(getattr(self, name), name, (), ("n",), ("times", "n"))
        if (checked["noise_variance"] <= 0).any() or (checked["micro_variance"] < 0).any():
            raise InputError("noise_variance must be above zero, and micro_variance must not be below zero.")
        if self.coefficients is not None:
            checked["coefficients"] = shaped(self.coefficients, "coefficients", ("p",), ("times", "p"))
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def filter(
        self,
        readings: ArrayLike,
        basis: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        robust: Robustness | None = None,
    ) -> FieldEstimate:
        """The field at each time, given the readings up to it. Without `robust`, the noise is Gaussian.

        `readings` is (times, n), with NaN where missing: a column of NaN is a place to predict. `basis` is (n, r)
        and `covariates` (n, p); both take a leading axis of time if they change, as they do with the locations.
        """
        problem, trend = pose(self, readings, basis, covariates, robust)
        return _estimate(problem, run_filter(problem, self.initial_mean, self.initial_covariance), trend)

    def smooth(
        self,
        readings: ArrayLike,
        basis: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        robust: Robustness | None = None,
    ) -> FieldEstimate:
        """The field at each time, given all readings. The arguments are those of `filter`."""
        problem, trend = pose(self, readings, basis, covariates, robust)
        track = run_filter(problem, self.initial_mean, self.initial_covariance)
        run_smoother(problem, track)
        return _estimate(problem, track, trend)

    def forecast(
        self, estimate: FieldEstimate, basis: ArrayLike, covariates: ArrayLike | None = None, *, steps: int = 1
    ) -> FieldEstimate:
        """The field at the `steps` times after the last of `estimate`, which `basis` and `covariates` describe."""
        if not isinstance(steps, int | np.integer) or steps < 1:
            raise InputError(f"steps is {steps!r}, but must be a whole number, 1 or more.")
        r = len(self.initial_mean)
        now = len(shaped(estimate.effects, "estimate.effects", ("times", r)))
        H, U = (_during(getattr(self, name), name, 2, now - 1, 1)[0] for name in ("transition", "innovation"))
        n = shaped(basis, "basis", ("n", r), (steps, "n", r)).shape[-2]
        problem, trend = pose(self, np.full((steps, n), np.nan), basis, covariates, None, first=now)
        track = run_filter(problem, H @ estimate.effects[-1], H @ estimate.effects_covariance[-1] @ H.T + U)
        return _estimate(problem, track, trend)

    def simulate(
        self, times: int, basis: ArrayLike, covariates: ArrayLike | None = None, *, seed: int = 0
    ) -> tuple[Floats, Floats]:
        """A field and its readings with Gaussian noise, each (times, n)."""
        if not isinstance(times, int | np.integer) or times < 1:
            raise InputError(f"times is {times!r}, but must be a whole number, 1 or more.")
        r, random = len(self.initial_mean), np.random.default_rng(seed)
        n = shaped(basis, "basis", ("n", r), (times, "n", r)).shape[-2]
        problem, trend = pose(self, np.zeros((times, n)), basis, covariates, None)
        H, roots, S = problem.transition, square_root(problem.innovation), problem.basis
        effects = self.initial_mean + square_root(self.initial_covariance) @ random.standard_normal(r)
        field = trend + np.sqrt(problem.rows[..., slot.MICRO]) * random.standard_normal((times, n))
        for t in range(times):
            field[t] += S[t % len(S)] @ effects
            effects = H[t % len(H)] @ effects + roots[t % len(roots)] @ random.standard_normal(r)
        return field, field + np.sqrt(problem.rows[..., slot.NOISE]) * random.standard_normal((times, n))


def shaped(value: ArrayLike, name: str, *shapes: tuple[int | str, ...], missing: bool = False) -> Floats:
    """`value` as an array of one of these shapes, where a word stands for any length above zero."""
    array = numbers(value, name, missing=missing)
    for shape in shapes:
        if len(shape) == array.ndim and all(
            have > 0 if isinstance(want, str) else have == want for have, want in zip(array.shape, shape, strict=True)
        ):
            return array
    wanted = " or ".join(" x ".join(map(str, shape)) or "a single number" for shape in shapes)
    raise InputError(f"{name} is {dimensions(array.shape)}, but must be {wanted}.")


def _during(array: Floats, name: str, axes: int, first: int, count: int) -> Floats:
    """A parameter at `count` times from `first`. One that has only its own `axes` is constant, and gets one row."""
    if array.ndim <= axes:
        return array[None]
    if len(array) < first + count:
        raise InputError(f"{name} covers {len(array)} times, but {first + count} are needed.")
    return array[first : first + count]


def pose(
    model: RandomEffects,
    readings: ArrayLike,
    basis: ArrayLike,
    covariates: ArrayLike | None,
    robust: Robustness | None,
    first: int = 0,
) -> tuple[Problem, Floats]:
    """Check the data against the model. Returns the problem to solve, and the trend (times, n)."""
    values = shaped(readings, "readings", ("times", "n"), missing=True)
    robust = Robustness(math.inf) if robust is None else robust
    if not isinstance(robust, Robustness):
        raise InputError(f"robust is {robust!r}, but must be a Robustness or None.")
    (times, n), r = values.shape, len(model.initial_mean)
    functions = shaped(basis, "basis", (n, r), (times, n, r)).reshape(-1, n, r)
    if (covariates is None) != (model.coefficients is None):
        raise InputError("covariates and the model's coefficients go together: give both or neither.")
    trend = np.zeros((times, n))
    if covariates is not None:
        p = model.coefficients.shape[-1]
        coefficients = _during(model.coefficients, "coefficients", 1, first, times)
        trend += (shaped(covariates, "covariates", (n, p), (times, n, p)) @ coefficients[..., None])[..., 0]
    rows = np.zeros((times, n, slot.SLOTS))
    rows[..., slot.VALUE] = values - trend
    for name, place in (("noise_variance", slot.NOISE), ("micro_variance", slot.MICRO)):
        variances = shaped(getattr(model, name), name, (), (n,), ("times", n))
        rows[..., place] = _during(variances, name, 1, first, times)
    H, U = (_during(getattr(model, name), name, 2, first, times) for name in ("transition", "innovation"))
    tails, onset = slot.tails_of(float(robust.degrees_of_freedom)), float(robust.onset)
    chain = FaultChain(onset, onset, float(robust.persistence))
    heavy = tails.shape > 0 or onset > 0
    return Problem(rows, functions, H, U, tails, chain, heavy, float(robust.patience), float(robust.tolerance)), trend


def _estimate(problem: Problem, track: Track, trend: Floats) -> FieldEstimate:
    moments = np.empty((8, *trend.shape))
    slot.summarise(problem.rows, trend, moments)
    mean, variance, smooth, smooth_variance, micro, micro_variance, residuals, faults = moments
    return FieldEstimate(
        mean=mean,
        variance=variance,
        smooth_mean=smooth,
        smooth_variance=smooth_variance,
        micro_mean=micro,
        micro_variance=micro_variance,
        effects=track.means,
        effects_covariance=track.covariances,
        residuals=residuals,
        fault_probability=faults,
        jumped=track.jumps.max(axis=1) > 0,
        converged=track.settled,
    )
