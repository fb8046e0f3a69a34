"""The update for noise that is a mixture of Gaussians, N(0, s_j R), collapsed to one Gaussian after each reading.

With S_j = C P C' + s_j R, component j has the weight p_j ~ prior_j N(innovation; 0, S_j). The result has the
mixture's mean and covariance (Lobach, eqs. 3.1-3.5, with the spread of the means that the paper leaves out).
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.jit.decorators import kernel, method
from ...core.jit.lanes import LANES, Lanes, across, decay, load, padded, root
from ...core.jit.memory import Size, clear, length, rarely, scratch, unsigned
from ...core.jit.rows import copy
from ..models import factors
from ..models.backlog import ROWS, catch_up, compare_behind, correct_later, open_turn
from ..models.linear import (
    FAULT,
    PRIOR,
    Correction,
    LinearModel,
    compare,
    condition,
    decorrelate,
    estimate_length,
    is_certain,
    unpack,
)
from .base import FaultChain, inflate


class NoiseMixture(NamedTuple):
    chain: FaultChain
    scales: Floats  # variances as multiples of the sensor's own, rising
    weights: Floats  # they sum to 1 over the healthy components, and to 1 over the faulty ones
    faulty: Floats  # 0 for the healthy components, which come first, and then 1
    stretch: bool  # widen the last component to reach any reading, so that a wild one has no pull
    spread: bool  # keep the spread of the components' means in the covariance
    recovery: float  # see `inflate`
    judges: bool = True

    def padded(self) -> "NoiseMixture":
        """With components of no weight in front, if the others can then be weighed in whole vectors."""
        count = -(len(self.scales) - 1) % LANES if len(self.scales) > 3 else 0
        weights, faulty = np.pad(self.weights, (count, 0)), np.pad(self.faulty, (count, 0))
        return self._replace(scales=np.pad(self.scales, (count, 0), "edge"), weights=weights, faulty=faulty)

    @method
    def update(self, model: LinearModel, epoch: int, estimate: Floats, readings: Floats, r: int) -> bool:
        size, parts, backlog = model.size, scratch(model.width, model.part), scratch(ROWS, padded(model.size))
        stop = open_turn(model, backlog, readings, r)
        for row in range(r, stop):
            count, faulty = decorrelate(model, epoch, readings[row], parts), readings[row, PRIOR]
            if count == 1 and not is_certain(parts[0, length(size) + 1], size):
                faulty = _scalar_update(self, estimate, backlog, parts[0], faulty, size)
            elif count > 0:
                catch_up(estimate, backlog, size)
                faulty = _vector_update(self, estimate, parts[:count], faulty, size)
            readings[row, FAULT] = faulty
        catch_up(estimate, backlog, size)
        if stop == len(readings):
            inflate(model, epoch, estimate, readings, self.recovery)
        return stop < len(readings)


@kernel
def _weight(noise: NoiseMixture, j: int, prior: float) -> float:
    return _share(noise.faulty[j], prior) * noise.weights[j]


@kernel
def _variance(noise: NoiseMixture, j: int, own: float, square: float) -> float:
    """Component j's, for a sensor whose `own` variance is given and an innovation of this `square`."""
    stretched = noise.stretch & (int(j) + 1 == len(noise.scales)) & (noise.faulty[j] > 0.0)
    return max(noise.scales[j] * own, square) if stretched else noise.scales[j] * own


@kernel
def _share(faulty: Lanes, prior: float) -> Lanes:
    return faulty * prior + (1.0 - faulty) * (1.0 - prior)


class _Innovation(NamedTuple):
    square: float
    spread: float
    noise: float
    prior: float
    variance: float  # the largest S_j of a component that has weight
    widest: float  # its inverse


Sums = tuple[float, float, float, float, float]
"""Over components, of the weight times: 1, being faulty, 1 / S_j less the widest's, its square, and s_j R / S_j."""


@kernel
def _scalar_update(
    noise: NoiseMixture, estimate: Floats, backlog: Floats, part: Floats, prior: float, size: Size
) -> float:
    """All components correct along the same direction, so the covariance is touched once."""
    cross, top = scratch(size), len(noise.scales) - 1
    while rarely(_weight(noise, unsigned(top), prior) <= 0.0) and top > 0:
        top -= 1
    innovation, spread = compare_behind(estimate, backlog, part, cross, size)
    R, square = part[length(size) + 1], innovation * innovation
    weight, variance = _weight(noise, unsigned(top), prior), _variance(noise, unsigned(top), R, square)
    # All is taken relative to the widest component: so not all weights can underflow, and a wild innovation, which
    # leaves that one alone, magnifies no rounding.
    widest = 1.0 / (spread + variance)
    seen = _Innovation(square, spread, R, prior, spread + variance, widest)
    sums = (weight, weight * noise.faulty[unsigned(top)], 0.0, 0.0, weight * (widest * variance))
    for slot in range(top // LANES):
        sums = _weigh(sums, seen, load(noise.weights, slot), load(noise.scales, slot), load(noise.faulty, slot))
    for j in range(unsigned(top & -LANES), unsigned(top)):
        sums = _weigh(sums, seen, noise.weights[j], noise.scales[j], noise.faulty[j])
    total, faulty, gaps, squares, left = sums
    each = 1.0 / total
    gap = gaps * each
    scatter = square * max(squares * each - gap * gap, 0.0) if noise.spread else 0.0
    by = Correction(innovation * (widest + gap), widest + gap - scatter, left * each + scatter * spread)
    correct_later(estimate, backlog, part, cross, by, size)
    return faulty / total


@kernel
def _weigh(sums: Sums, seen: _Innovation, weight: Lanes, scale: Lanes, faulty: Lanes) -> Sums:
    """Add one component, or eight."""
    inverse = 1.0 / (seen.spread + scale * seen.noise)
    gap = inverse - seen.widest
    weight = weight * _share(faulty, seen.prior) * root(inverse * seen.variance) * decay(0.5 * seen.square * gap)
    return (
        sums[0] + across(weight),
        sums[1] + across(weight * faulty),
        sums[2] + across(weight * gap),
        sums[3] + across(weight * (gap * gap)),
        sums[4] + across(weight * (inverse * (scale * seen.noise))),
    )


@kernel
def _vector_update(noise: NoiseMixture, estimate: Floats, parts: Floats, prior: float, size: Size) -> float:
    """A Kalman update for each component, merged into running moments. The reading is faulty as a whole."""
    n, extent = length(size), estimate_length(size)
    branch, merged, gap = scratch(extent), scratch(extent), scratch(size)
    (mean, P), (merged_mean, merged_P) = unpack(branch, size), unpack(merged, size)
    clear(merged, extent)
    reach = 0.0
    for i in range(len(parts)):
        if not is_certain(parts[i, n + 1], size):
            reach = max(reach, compare(estimate, parts[i], gap, size)[0] ** 2 / parts[i, n + 1])
    log_total, faulty = -math.inf, 0.0
    for j in range(len(noise.scales)):
        weight, scale = _weight(noise, j, prior), _variance(noise, j, 1.0, reach)
        if weight > 0.0:
            copy(branch, estimate, extent)
            log_weight = math.log(weight)
            for i in range(len(parts)):
                innovation, variance = condition(branch, parts[i], scale * parts[i, n + 1], size)
                log_weight -= 0.5 * (innovation * innovation / variance + math.log(variance))
            before = log_total
            log_total = max(before, log_weight) + math.log1p(math.exp(-abs(before - log_weight)))
            old, new = math.exp(before - log_total), math.exp(log_weight - log_total)
            faulty = old * faulty + new * noise.faulty[j]
            for a in range(n):
                gap[a] = mean[a] - merged_mean[a] if noise.spread else 0.0
                merged_mean[a] = old * merged_mean[a] + new * mean[a]
            if factors.is_factored(P, size):
                factors.blend(merged_P, old, P, new, size)
                factors.add_outer(merged_P, gap, old * new, size)
            else:
                for a in range(n):
                    for b in range(n):
                        merged_P[a, b] = old * merged_P[a, b] + new * P[a, b] + old * new * (gap[a] * gap[b])
    copy(estimate, merged, extent)
    return min(faulty, 1.0)
