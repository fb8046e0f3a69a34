"""The Markov-switching outlier filter and the plain Kalman filter, for one series of readings and no network.

x(t+1) = F(t) x(t) + w,  w ~ N(0, Q(t))        z(t) = H(t) x(t) + v,  v ~ N(0, R(t)), or N(0, scale^2 R(t)) if faulty
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats, covariance, dimensions, numbers
from ..core.errors import InputError
from ..core.options import validated
from .central import CentralFilter
from .linear import linear_model, pack
from .local import FaultChain, LocalFilter
from .markov import MarkovOptions
from .records import Records


@dataclass(frozen=True)
class FilteredSeries:
    """Row t is given the readings up to t, or, if predicted, those before t."""

    mean: Floats  # (epochs, n)
    covariance: Floats  # (epochs, n, n)
    fault_probability: Floats  # (epochs,)
    predicted_mean: Floats
    predicted_covariance: Floats
    predicted_fault_probability: Floats


def kalman_filter(
    readings: ArrayLike,
    *,
    transition: ArrayLike,
    observation: ArrayLike,
    process_noise: ArrayLike,
    noise: ArrayLike,
    initial_mean: ArrayLike,
    initial_covariance: ArrayLike,
) -> FilteredSeries:
    """Filter `readings`, (epochs,) or (epochs, m), in which NaN is a missing component.

    `transition` and `process_noise` are (n, n), `observation` is (m, n) and `noise` (m, m). Each may have a leading
    axis of epochs; `transition[t]` and `process_noise[t]` lead from t to t + 1. A number will do for a 1 x 1 matrix,
    and a vector for a single row. `initial_mean` (n,) and `initial_covariance` are for epoch 0, before its reading.
    """
    local = MarkovOptions(probability=0.0).build()  # never faulty; the two filters share their compiled code
    return _filter(local, readings, (transition, process_noise, observation, noise), initial_mean, initial_covariance)


def markov_filter(
    readings: ArrayLike,
    *,
    transition: ArrayLike,
    observation: ArrayLike,
    process_noise: ArrayLike,
    noise: ArrayLike,
    initial_mean: ArrayLike,
    initial_covariance: ArrayLike,
    scale: float = 5.0,
    onset: float = 0.1,
    persistence: float | None = None,
    initial_probability: float | None = None,
    collapse: Literal["moments", "printed"] = "moments",
    stretch: bool = False,
    recovery: float = 0.0,
) -> FilteredSeries:
    """Lobach's filter: as `kalman_filter`, but a faulty reading has `scale` times the noise's standard deviation.

    onset                P(faulty | healthy before)
    persistence          P(faulty | faulty before); by default `onset`, so that faults are independent
    initial_probability  P(faulty) at epoch 0; by default the chain's long-run share
    collapse             "printed" leaves the spread of the two means out of the covariance, as the paper does
    stretch              widen the faulty noise to reach any reading, so that a wild one has no pull
    recovery             while readings are rejected, grow the variance by about this share an epoch
    """
    onset = _probability(onset, "onset")
    persistence = onset if persistence is None else _probability(persistence, "persistence")
    if initial_probability is None:
        initial_probability = onset / (onset + (1 - persistence)) if onset else 0.0
    chain = FaultChain(_probability(initial_probability, "initial_probability"), onset, persistence)
    given = {"scale": scale, "collapse": collapse, "stretch": stretch, "recovery": recovery}
    options = validated(MarkovOptions, {k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()})
    local = options.build()._replace(chain=chain)
    return _filter(local, readings, (transition, process_noise, observation, noise), initial_mean, initial_covariance)


def _probability(value: float, name: str) -> float:
    if not isinstance(value, Real) or math.isnan(value) or value < 0 or value > 1:
        raise InputError(f"{name} is {value!r}, but must be a probability, from 0 to 1.")
    return float(value)


def _filter(
    local: LocalFilter, readings: ArrayLike, matrices: tuple[ArrayLike, ...], mean: ArrayLike, spread: ArrayLike
) -> FilteredSeries:
    values, start = numbers(readings, "readings", missing=True), np.atleast_1d(numbers(mean, "initial_mean"))
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"readings is {dimensions(values.shape)}, but must be a series, or epochs x components.")
    if start.ndim != 1 or not start.size:
        raise InputError(f"initial_mean is {dimensions(start.shape)}, but must be a vector.")
    values = values.reshape(len(values), 1, -1)
    (epochs, _, m), n = values.shape, len(start)

    def stack(value: ArrayLike, name: str, shape: tuple[int, int], varying: bool = True) -> Floats:
        array = numbers(value, name)
        if np.atleast_2d(array).shape != shape and not (varying and array.shape == (epochs, *shape)):
            wanted = dimensions(shape) + (f" or {dimensions((epochs, *shape))}" if varying else "")
            raise InputError(
                f"{name} has the shape {dimensions(array.shape)}, but must have {wanted} "
                f"(initial_mean has {n} entries, and readings is {epochs} x {m})."
            )
        return array.reshape(-1, *shape)

    F = stack(matrices[0], "transition", (n, n))
    Q = covariance(stack(matrices[1], "process_noise", (n, n)), "process_noise")
    H = stack(matrices[2], "observation", (m, n))
    R = covariance(stack(matrices[3], "noise", (m, m)), "noise", definite=True)
    first = covariance(stack(spread, "initial_covariance", (n, n), varying=False), "initial_covariance")
    model = linear_model(F, Q, np.zeros((1, n)), H[:, None], R[:, None])
    records, faults = CentralFilter(local, model, pack(start, first)).advance(0, values)
    found, faulty, chain = Records.of(records[:, 0], n), faults[:, 0], local.chain
    moved = (F @ found.covariance @ F.swapaxes(1, 2) + Q)[:-1]
    return FilteredSeries(
        mean=found.mean.copy(),
        covariance=found.covariance.copy(),
        fault_probability=faulty,
        predicted_mean=found.predicted_mean.copy(),
        predicted_covariance=np.concatenate([first, (moved + moved.swapaxes(1, 2)) / 2]),
        predicted_fault_probability=np.r_[chain.first, chain.onset + faulty[:-1] * (chain.persistence - chain.onset)],
    )
