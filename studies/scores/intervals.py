"""95% confidence intervals."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Floats
from ...core.deferred import special
from .base import Ratio


def half_width(groups: Sequence[Ratio]) -> float:
    """For a ratio of sums, from independent groups of unequal size. NaN with fewer than two."""
    totals, counts = np.array([group for group in groups if group[1] > 0]).reshape(-1, 2).T
    if len(counts) < 2:
        return math.nan
    with np.errstate(all="ignore"):
        deviations = (totals - counts * (totals.sum() / counts.sum())) / counts.mean()
        spread = np.hypot.reduce(deviations) / math.sqrt(len(counts) * (len(counts) - 1))
    return float(special.stdtrit(len(counts) - 1, 0.975) * spread)


def binomial(events: Floats, trials: int) -> tuple[Floats, Floats]:
    """Clopper and Pearson's exact interval, which for no events is an upper bound."""
    distinct, where = np.unique(events, return_inverse=True)
    low = np.where(distinct > 0, special.betaincinv(np.maximum(distinct, 1e-9), trials - distinct + 1, 0.025), 0.0)
    high = np.where(
        distinct < trials, special.betaincinv(distinct + 1, np.maximum(trials - distinct, 1e-9), 0.975), 1.0
    )
    return low[where].reshape(np.shape(events)), high[where].reshape(np.shape(events))


def poisson(events: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """The exact interval of a rate, which for no events is an upper bound."""
    low = np.where(events > 0, special.gammaincinv(np.maximum(events, 1e-9), 0.025), 0.0)
    return low / exposure, special.gammaincinv(events + 1, 0.975) / exposure
