"""The fault bucket on one series: online, and in retrospect. Time and memory are linear in the length."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...core.errors import InputError
from .estimate import BucketEstimate, conclude, marginal
from .model import BucketModel, noise_of, process_of
from .passes import Forward, Noise, forward, reweigh
from .process import LeftOut, leave_one_out
from .series import Series, checked_series, find_shifts

_SWEEPS = 10  # a fixed number, so that rounding cannot change where they stop


def bucket_filter(
    readings: ArrayLike, model: BucketModel | Sequence[BucketModel], *, times: ArrayLike | None = None
) -> BucketEstimate:
    """Estimate the signal and the faults online: each result uses the readings up to its own time.

    `readings` and `times` are vectors; by default the times are 0, 1, 2 and so on. A NaN reading is missing, and so
    asks for a prediction at its time. Several models, equally likely beforehand, are marginalised over.
    """
    return filter_with(_online, checked_series(readings, times), model)


def bucket_smooth(
    readings: ArrayLike, model: BucketModel | Sequence[BucketModel], *, times: ArrayLike | None = None
) -> BucketEstimate:
    """Estimate the signal and the faults in retrospect, from all readings. The arguments are `bucket_filter`'s."""
    series = checked_series(readings, times)
    estimates = [retrospect(series, each, noise_of(each)) for each in _listed(model)]
    evidence = np.array([[estimate.log_likelihood] for estimate in estimates])
    return estimates[0] if len(estimates) == 1 else marginal(estimates, evidence, evidence)


def filter_with(
    run: Callable[[BucketModel, Noise, Series], Forward], series: Series, model: BucketModel | Sequence[BucketModel]
) -> BucketEstimate:
    """The online estimate, from any form of the pass."""
    estimates, densities = [], []
    for each in _listed(model):
        noise = noise_of(each)
        found = run(each, noise, Series(series.values - each.mean, series.steps))
        found = found._replace(mean=each.mean + found.mean)
        estimates.append(conclude(noise, series.values, found, np.flatnonzero(found.restarts)))
        densities.append(found.log_density)
    if len(estimates) == 1:
        return estimates[0]
    evidence = np.pad(np.cumsum(densities, axis=1), ((0, 0), (1, 0)))
    return marginal(estimates, evidence[:, :-1], evidence[:, 1:])


def retrospect(series: Series, model: BucketModel, noise: Noise) -> BucketEstimate:
    """Judge each reading by all the others, over and over, with the model's signal and any mixture of noise."""
    jumps, offset = find_shifts(series, model.patience if noise.probability else None)
    centred, levels = series.split(jumps, model.mean)
    ahead = _online(model, noise, centred)
    if ahead.restarts[1:].any():
        jumps = np.union1d(jumps, 1 + np.flatnonzero(ahead.restarts[1:]))
        centred, levels = series.split(jumps, model.mean)
        ahead = _online(model, noise, centred)
    # Faulty readings in a run vouch for each other, so start by doubting what either direction doubts.
    kept = np.maximum(ahead.noise, _online(model, noise, centred.reversed()).noise[::-1])
    kept[offset] = np.maximum(kept[offset], noise.variances[-1])
    process, left_out = process_of(model), LeftOut.blank(len(kept))
    found = ahead._replace(mean=left_out.mean, variance=left_out.variance, spread=np.zeros(len(kept)))
    for _ in range(_SWEEPS if noise.probability else 1):
        leave_one_out(process, centred.steps, centred.values, kept, left_out)
        reweigh(noise, centred.steps, centred.values, found)
        # Half a step, or two neighbours would take turns to reject each other.
        np.multiply(np.sqrt(kept, out=kept), np.sqrt(found.noise, out=found.noise), out=kept)
    return conclude(noise, series.values, found._replace(mean=levels + found.mean), jumps)


def _listed(model: BucketModel | Sequence[BucketModel]) -> Sequence[BucketModel]:
    models = model if isinstance(model, Sequence) else [model]
    if not models or not all(isinstance(each, BucketModel) for each in models):
        raise InputError("model must be a BucketModel, or a list of at least one.")
    return models


def _online(model: BucketModel, noise: Noise, centred: Series) -> Forward:
    found = Forward.blank(len(centred.values), len(noise.variances))
    forward(process_of(model), noise, centred.steps, centred.values, float(model.patience or np.inf), found)
    return found
