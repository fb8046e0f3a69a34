"""The kriged Kalman filter, plain and with the batch l1 estimate of outliers."""

import math
import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Floats
from ...core.errors import AssumptionWarning, InputError
from ..checks import check_bounded
from .lasso import Lasso, checked_penalty
from .model import KrigedEstimate, KrigedModel, checked_readings
from .passes import Layout, backward, forward, start_of


def kriged_filter(readings: ArrayLike, model: KrigedModel) -> KrigedEstimate:
    """The field at every place, from `readings` (epochs, places) with NaN where there is none. Believes them all."""
    return robust_kriged_filter(readings, model, penalty=math.inf)


def robust_kriged_filter(
    readings: ArrayLike, model: KrigedModel, *, penalty: float | None = None, refit: bool = True
) -> KrigedEstimate:
    """Find the outliers in the whole of `readings` (epochs, places), and filter without them.

    `penalty` is lambda, in standard deviations: by default sqrt(2 ln(number of readings)), and at least 3.
    With `refit`, the outliers' sizes are estimated again without the penalty, which leaves those readings no pull.
    """
    values = checked_readings(readings, model)
    (estimate,) = robust_kriged_path(values, model, penalties=[penalty], refit=refit)
    if 2 * np.count_nonzero(estimate.outliers) > np.count_nonzero(~np.isnan(values)):
        message = "Most readings were taken for outliers. Check initial_mean, and the size of the model's variances."
        warnings.warn(message, AssumptionWarning, stacklevel=2)
    return estimate


def robust_kriged_path(
    readings: ArrayLike, model: KrigedModel, *, penalties: Iterable[float | None] | None = None, refit: bool = True
) -> list[KrigedEstimate]:
    """`robust_kriged_filter` for each penalty, each started from the solution for the one before.

    By default there are 12, falling geometrically from the least that finds no outlier to 2.
    """
    everywhere = checked_readings(readings, model)
    layout, start = Layout.of(model, np.asarray(~np.isnan(everywhere).all(axis=0))), start_of(model)
    values = everywhere[:, layout.seen]
    lasso = None
    if penalties is None:
        lasso = Lasso(layout.system, start, values)
        penalties = np.geomspace(max(lasso.largest, 3.0), 2.0, 12).tolist()
    if not isinstance(penalties, Iterable):
        raise InputError(f"penalties is {penalties!r}, but must be a list of numbers.")
    count, path = int((~np.isnan(values)).sum()), []
    for penalty in [checked_penalty(given, count) for given in penalties]:
        cleaned = values
        if penalty < math.inf:
            lasso = lasso or Lasso(layout.system, start, values)
            cleaned = lasso.cleaned(penalty)
        path.append(krige(layout, start, values, cleaned, penalty, refit)[0])
    return path


def krige(
    layout: Layout, start: Floats, values: Floats, cleaned: Floats, penalty: float, refit: bool
) -> tuple[KrigedEstimate, Floats]:
    """The estimate, given the l1 problem's `cleaned` values (epochs, seen), and the state predicted after it."""
    system, seen, present = layout.system, layout.seen, ~np.isnan(values)
    flagged = present & (cleaned != values)
    # A reading whose outlier is free to take any size is as good as missing.
    refit = bool(refit and flagged.any())
    used, taken = (present & ~flagged, values) if refit else (present, cleaned)
    sweep = forward(system, start, taken, used, layout.rows, keep=refit)
    check_bounded(sweep.covariances)
    mean, variance = sweep.means @ layout.rows.T, sweep.spreads + layout.independent
    if layout.independent[seen].any():  # only a place's own reading tells of its independent part
        share = used * (layout.independent[seen] / system.noise)
        mean[:, seen] += share * np.where(used, taken - mean[:, seen], 0.0)
        variance[:, seen] = (1 - share) ** 2 * sweep.spreads[:, seen] + (1 - share) * layout.independent[seen]
    outliers = np.zeros_like(mean)
    sizes = backward(system, sweep, sweep.innovations)[0] if refit else values - cleaned
    outliers[:, seen] = np.where(flagged, sizes, 0.0)
    state = sweep.means[:, : len(system.transition)].copy()
    estimate = KrigedEstimate(
        mean=mean,
        variance=variance,
        state=state,
        state_covariance=sweep.covariances,
        outliers=outliers,
        log_likelihood=sweep.log_likelihood,
        penalty=penalty,
    )
    return estimate, sweep.following
