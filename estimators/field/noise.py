"""Noise models for a field's readings: how far to trust one, given how far it is from what the others predict.

Each takes the standardised misses, (epochs, sensors) with NaN where there is no reading.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats

_FAULTY, _MOST_FAULTY, _MOST_PERSISTENT, _WIDE = 0.01, 0.3, 0.8, 20.0
_TAIL = 0.02  # of clean readings miss by twice as much: real fields have fronts and gusts
_FREEDOM, _NOISIER = 4.0, 5.0
_PENALTY = 4.0


class Verdict(NamedTuple):
    probability: Floats  # of being faulty
    weight: Floats  # the share of a clean reading's precision that it keeps


NoiseModel = Callable[[Floats], Verdict]


def gaussian(misses: Floats) -> Verdict:
    """Every reading is believed."""
    return Verdict(np.zeros_like(misses), np.ones_like(misses))


def fault_bucket(misses: Floats) -> Verdict:
    """Each reading is on its own either clean or drawn from a wide Gaussian."""
    ratio = _clean_ratio(misses)
    share = _FAULTY
    for _ in range(3):  # a few EM steps find the share of faults, where it is above the usual
        faulty = share / (share + (1 - share) * ratio)
        share = float(np.clip(faulty[~np.isnan(misses)].mean(), _FAULTY, _MOST_FAULTY))
    return _mixed(faulty, misses)


def markov(misses: Floats) -> Verdict:
    """The same two kinds, switched by a chain for each sensor, so that faults come in runs. Forward and backward."""
    alone = np.where(np.isnan(misses), np.nan, fault_bucket(misses).probability)
    pairs = alone[:-1] * alone[1:]
    # How long faults last is read from the data: spikes should not cast doubt on the readings beside them.
    persistence = np.clip(np.nansum(pairs) / (alone[:-1][~np.isnan(pairs)].sum() + 1), _FAULTY, _MOST_PERSISTENT)
    ratio, onset = _clean_ratio(misses), _FAULTY * (1 - persistence) / (1 - _FAULTY)
    faulty, prior = np.empty_like(misses), np.full(misses.shape[1], _FAULTY)
    for t in range(len(misses)):
        faulty[t] = prior / (prior + (1 - prior) * ratio[t])
        prior = onset + faulty[t] * (persistence - onset)
    for t in range(len(misses) - 2, -1, -1):
        ahead = onset + faulty[t] * (persistence - onset)
        faulty[t] *= persistence * faulty[t + 1] / ahead + (1 - persistence) * (1 - faulty[t + 1]) / (1 - ahead)
    return _mixed(faulty.clip(0, 1), misses)


def student_t(misses: Floats) -> Verdict:
    """Each reading has its own precision, drawn from a gamma law. It is faulty if that is far below the usual."""
    from scipy.special import gammainc

    shape, rate = (_FREEDOM + 1) / 2, (_FREEDOM + np.nan_to_num(misses) ** 2) / 2
    return Verdict(gammainc(shape, rate / _NOISIER), np.minimum(shape / rate, 1.0))


def sparse(misses: Floats) -> Verdict:
    """A few readings carry an offset of any size. The lasso's threshold picks them, and the refit drops them."""
    picked = (np.abs(misses) > _PENALTY).astype(float)
    return Verdict(picked, 1 - picked)


def _wide(misses: Floats) -> Floats:
    """The faulty variance. It stretches to reach any reading, so that a wild one has no pull."""
    return np.fmax(_WIDE**2, misses**2)


def _clean_ratio(misses: Floats) -> Floats:
    """The likelihood of being clean over that of being faulty; 1 where there is no reading."""
    clean = (1 - _TAIL) * _density(misses, 1.0) + _TAIL * _density(misses, 4.0)
    return np.nan_to_num(clean / _density(misses, _wide(misses)), nan=1.0)


def _density(misses: Floats, variance: Floats | float) -> Floats:
    return np.exp(-0.5 * misses**2 / variance) / np.sqrt(variance)


def _mixed(faulty: Floats, misses: Floats) -> Verdict:
    return Verdict(faulty, 1 - faulty + faulty / _wide(misses))


NOISE_MODELS: dict[str, NoiseModel] = {
    "kalman": gaussian,
    "markov": markov,
    "student-t": student_t,
    "sparse": sparse,
    "fault-bucket": fault_bucket,
}
