"""The fault bucket's hyperparameters, learnt from readings that may hold faults.

The search maximises the online likelihood (the paper's eq. 9) times a weak prior, on standardised readings.
It only ever compares costs, and stops long before they differ by mere rounding, so a change of units does not
change its path.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Floats
from ...core.compiled import compiled
from ...core.errors import InputError
from ..matern import SMOOTHNESSES, Process, expansion
from .model import BucketModel, check_patience
from .passes import Noise, forward
from .series import Series, checked_series, find_shifts, resolution, robust_sd, sizes, typical_step

_BLOCKS, _BLOCK = 20, 1000  # a longer series is fitted on so many stretches, of this length
_STUCK = 10  # repeats of one value, beyond which they say nothing about the noise
_MODE_RATIO = 4.0
_LEAST_FAULT = 4.0  # in standard deviations of a healthy innovation
_MOST_FAULTS = 0.2
_SPARED = 0.02  # the share of readings that a doubling of the amplitude must spare

# The layout of the facts that the cost needs.
_SMOOTHNESS, _FLOOR, _CHANGE, _MODES, _PERSISTENT, _PATIENCE = range(6)


class _Found(NamedTuple):
    cost: float
    point: Floats
    smoothness: float


def fit_bucket(
    readings: ArrayLike,
    *,
    times: ArrayLike | None = None,
    smoothness: float | None = None,
    modes: int = 3,
    persistent: bool = True,
    cautious: bool = True,
    patience: int | None = 50,
) -> BucketModel:
    """Fit a model to one series, (T,), without labels.

    By default the likeliest `smoothness` is chosen. `modes` is the number of fault variances; with 0, the model is a
    plain Gaussian process. Unless `persistent`, faults are independent, as in the paper. If `cautious`, the amplitude
    is raised above the likeliest where that spares many runs of readings from rejection.
    """
    if smoothness is not None and smoothness not in SMOOTHNESSES:
        raise InputError(f"smoothness is {smoothness}, but must be 0.5, 1.5, 2.5 or None.")
    if not (isinstance(modes, int) and 0 <= modes <= 10):
        raise InputError(f"modes is {modes}, but must be a whole number from 0 to 10.")
    check_patience(patience)
    series = checked_series(readings, times).present()
    values = series.values
    if len(values) < 2 or not (change := robust_sd(np.diff(values), values)):
        raise InputError("readings must hold at least two different values, or there is nothing to fit.")
    mean, step = float(np.median(values)), typical_step(series.steps)
    jumps, offset = find_shifts(series, patience if modes else None)
    centred, _ = series.split(jumps, mean)
    scale = robust_sd(centred.values, values) or change
    centred.values[offset] = np.nan  # or the fit would make the signal supple enough to follow a bias
    floor = max(resolution(values) / math.sqrt(12), 1e-3 * min(change, scale))
    if not modes:  # a Gaussian process has to cover every reading, however wild
        scale, change = float(np.std(values)), float(np.sqrt(np.mean(np.diff(values) ** 2)))
    facts = np.array([0.0, floor / scale, change / scale, modes, persistent, patience or np.inf])
    data = _sample(centred, scale, step, _informative(values))
    best = _search(data, facts, smoothness)
    facts[_SMOOTHNESS] = best.smoothness
    process, noise, _ = _unpacked(best.point, expansion(best.smoothness), facts)
    if cautious and modes:
        process = _livelier(process, noise, data, facts[_PATIENCE])
    noise_sd, *fault_sd = (scale * np.sqrt(noise.variances)).tolist()
    return BucketModel(
        mean=mean,
        amplitude=scale * math.sqrt(process.variance),
        length_scale=step * math.sqrt(2 * best.smoothness) / process.rate,
        smoothness=best.smoothness,
        noise_sd=noise_sd,
        fault_sd=tuple(fault_sd) or noise_sd,
        fault_probability=noise.probability,
        fault_duration=step * noise.duration,
        stretch=modes > 0,
        patience=patience,
    )


def _informative(values: Floats) -> Floats:
    """0 deep inside a run of one value, else 1: a stuck or saturated sensor would make all else look faulty."""
    places = np.arange(len(values))
    changed = np.append(True, sizes(np.diff(values), values) > 0)
    return (places - np.maximum.accumulate(places * changed) < _STUCK).astype(float)


def _sample(centred: Series, scale: float, step: float, counted: Floats) -> Floats:
    """(3, T): standardised steps and values, and whether each counts."""
    # Even steps stay exactly even, though the times were rounded.
    data = np.array([np.round(centred.steps / step, 9), centred.values / scale, counted])
    if len(counted) > _BLOCKS * _BLOCK:
        starts = np.linspace(0, len(counted) - _BLOCK, _BLOCKS).astype(int)
        data = data[:, (starts[:, None] + np.arange(_BLOCK)).ravel()]
        data[0, ::_BLOCK] = np.inf
    return np.ascontiguousarray(data)


def _search(data: Floats, facts: Floats, smoothness: float | None) -> _Found:
    from scipy.optimize import minimize

    def descend(start: Floats, smoothness: float, free: int, stride: float, tolerance: float) -> _Found:
        terms, point, facts[_SMOOTHNESS] = expansion(smoothness), start.copy(), smoothness

        def cost(moved: Floats) -> float:
            point[:free] = moved
            return _cost(point, terms, facts, data)

        simplex = start[:free] + stride * np.eye(free + 1, free, -1)
        limits = {"initial_simplex": simplex, "xatol": np.inf, "fatol": tolerance, "maxfev": 80 * free}
        found = minimize(cost, start[:free], method="Nelder-Mead", options=limits)
        return _Found(found.fun, np.append(found.x, start[free:]), smoothness)

    rough, tolerance = [], max(0.02, 1e-4 * data.shape[1])
    for each in [smoothness] if smoothness else SMOOTHNESSES:
        facts[_SMOOTHNESS] = each
        starts = [
            np.array([-each * length, length, math.log(facts[_CHANGE] * share), 0.0, 0.0, 0.0])
            for length in np.arange(0.5, math.log(data.shape[1]) + 1)
            for share in (0.15, 0.6)
        ]
        start = min(starts, key=lambda point: _cost(point, expansion(each), facts, data))
        rough.append(descend(start, each, 3, 0.7, 10 * tolerance))
    best = min(rough, key=lambda found: found.cost)
    return descend(best.point, best.smoothness, 5 + int(facts[_PERSISTENT]) if facts[_MODES] else 3, 0.7, tolerance)


def _livelier(process: Process, noise: Noise, data: Floats, patience: float) -> Process:
    """Real signals have calm and lively spells. The likeliest model fits the calm ones, and rejects the others.

    Those rejections come in runs and melt away as the amplitude rises, which spikes and gross faults do not.
    """

    def raised(doublings: float) -> Process:
        return process._replace(variance=process.variance * 4.0**doublings)

    def cost(doublings: float) -> float:
        faulty = forward(raised(doublings), noise, data[0], data[1], patience).shares[:, 1:].sum(axis=1)
        return float(np.mean(faulty[1:] * faulty[:-1])) + _SPARED * doublings

    return raised(min(np.arange(0.0, 3.5, 0.5).tolist(), key=cost))


@compiled
def _unpacked(point: Floats, terms: Floats, facts: Floats) -> tuple[Process, Noise, float]:
    """The model at a point of the search, and minus its log prior. Any point gives a sound model.

    The coordinates are logarithms of: the signal's roughness from one reading to the next, the length scale, the
    noise, and the size, odds and duration of faults. Roughness is well known even where the amplitude is not.
    """
    smoothness, modes = facts[_SMOOTHNESS], int(facts[_MODES])
    amplitude = point[0] + smoothness * point[1]
    process = Process(terms, math.sqrt(2 * smoothness) / (1.0 + math.exp(point[1])), math.exp(2 * amplitude))
    variances, weights = np.empty(modes + 1), np.ones(modes + 1)
    variances[0] = facts[_FLOOR] ** 2 + math.exp(2 * point[2])
    steps = np.ones(20)
    steps[0] = math.inf
    settled = forward(process, Noise(variances[:1], weights[:1], 1, 0.0, 0.0, False), steps, np.zeros(20), math.inf)
    least = (settled.variance[-1] + variances[0]) * (_LEAST_FAULT * (1.0 + math.exp(point[3]))) ** 2
    for j in range(modes):
        variances[1 + j], weights[1 + j] = least * _MODE_RATIO ** (2.0 * j), 1.0 / modes
    probability = _MOST_FAULTS / (1.0 + (_MOST_FAULTS / 0.01 - 1.0) * math.exp(-point[4])) if modes else 0.0
    duration = math.exp(point[5]) if facts[_PERSISTENT] and modes else 0.0
    penalty = (amplitude / 1.5) ** 2 + ((point[1] - 2.5) / 2.5) ** 2
    penalty += ((point[2] - math.log(0.5 * facts[_CHANGE])) / 1.5) ** 2
    penalty += (point[3] / 1.5) ** 2 + point[4] ** 2 + (point[5] / 1.5) ** 2
    return process, Noise(variances, weights, 1, probability, duration, modes > 0), 0.5 * penalty


@compiled
def _cost(point: Floats, terms: Floats, facts: Floats, data: Floats) -> float:
    process, noise, cost = _unpacked(point, terms, facts)
    log_density = forward(process, noise, data[0], data[1], facts[_PATIENCE]).log_density
    for t in range(len(log_density)):
        cost -= data[2, t] * log_density[t]
    return cost if math.isfinite(cost) else math.inf
