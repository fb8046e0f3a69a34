"""The model of the kriged Kalman filter (Baingana, Dall'Anese, Mateos and Giannakis, "Robust kriged Kalman filtering").

x(t+1) = H x(t) + eta(t)        field(t) = A x(t) + nu(t)        y(t) = field(t) + epsilon(t) + outliers(t)
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Bools, Floats, covariance, dimensions, numbers
from ...core.errors import InputError
from ..checks import checked_table, filled, instance, shaped


class LowRank(NamedTuple):
    """The covariance `factor @ factor.T + diag(diagonal)`, which is never formed."""

    factor: ArrayLike  # (places, rank)
    diagonal: ArrayLike = 0.0  # (places,), or one variance for all


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class KrigedModel:
    """A field over all places, observed or not: a trend that evolves, and small-scale variation that is white in time.

    basis               (places, states): A
    transition          (states, states): H
    process_noise       (states, states): the covariance of eta
    small_scale         (places, places), or a LowRank: the covariance of nu
    noise               (places,): the variances of epsilon, positive
    initial_mean        (states,), at epoch 0 before its readings
    initial_covariance  (states, states)

    A single number stands for that multiple of the identity matrix, or of a vector of ones.
    """

    basis: Any
    process_noise: Any
    small_scale: Any
    noise: Any
    initial_covariance: Any
    initial_mean: Any = 0.0
    transition: Any = 1.0

    def __post_init__(self) -> None:
        basis = shaped(self.basis, "basis", ("places", "states"))
        (places, states), hint = basis.shape, f"The basis is {dimensions(basis.shape)}: places x states."
        noise = filled(self.noise, "noise", (places,), hint=hint)
        if (noise <= 0).any():
            raise InputError(f"noise[{noise.argmin()}] is {noise.min():g}, but must be a positive variance.")
        vars(self).update(
            basis=basis,
            noise=noise,
            small_scale=_checked_small_scale(self.small_scale, places, hint),
            initial_mean=filled(self.initial_mean, "initial_mean", (states,), hint=hint),
            transition=filled(self.transition, "transition", (states, states), hint=hint),
        )
        for name in ("process_noise", "initial_covariance"):
            vars(self)[name] = covariance(filled(getattr(self, name), name, (states, states), hint=hint), name)

    def __repr__(self) -> str:
        return "<KrigedModel of {} places and {} states>".format(*self.basis.shape)


def _checked_small_scale(given: Any, places: int, hint: str) -> Floats | LowRank:
    if not isinstance(given, LowRank):
        dense = shaped(given, "small_scale", (places, places), (), hint=hint)
        if dense.ndim:
            return covariance(dense, "small_scale")
        given = LowRank(np.empty((places, 0)), dense)
    factor = numbers(given.factor, "small_scale.factor")
    if factor.shape != (places, 0):
        shaped(factor, "small_scale.factor", (places, "rank"), hint=hint)
    diagonal = filled(given.diagonal, "small_scale.diagonal", (places,), hint=hint)
    if (diagonal < 0).any():
        raise InputError(f"small_scale has a negative variance, {diagonal.min():g}.")
    return LowRank(factor, diagonal)


@dataclass(frozen=True, kw_only=True, eq=False)
class KrigedEstimate:
    """Filtered: each epoch uses the readings up to it, less their outliers."""

    mean: Floats  # (epochs, places): the field, trend and small scale
    variance: Floats  # (epochs, places); add the model's noise for that of a new reading
    state: Floats  # (epochs, states)
    state_covariance: Floats  # (epochs, states, states)
    outliers: Floats  # (epochs, places): their sizes, and 0 elsewhere
    log_likelihood: float  # of the readings as they were used
    penalty: float  # lambda; infinite for the plain filter


def checked_readings(readings: ArrayLike, model: KrigedModel) -> Floats:
    return checked_table(readings, len(instance(model, "model", KrigedModel).basis))


def factored(small_scale: Floats | LowRank, seen: Bools) -> tuple[Floats, Floats]:
    """A factor and a diagonal that give every variance, and every covariance with a `seen` place."""
    if isinstance(small_scale, LowRank):
        return np.asarray(small_scale.factor), np.asarray(small_scale.diagonal)
    variances = np.diag(small_scale)
    anchors = seen & (variances > 0)
    sd = np.sqrt(variances[anchors])
    # Correlations are decomposed, so that the rank does not depend on units.
    values, vectors = np.linalg.eigh(small_scale[np.ix_(anchors, anchors)] / np.outer(sd, sd))
    kept = values > 1e-14 * values.max(initial=0.0)
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    factor = (small_scale[:, anchors] / sd) @ vectors / roots
    factor[anchors] = sd[:, None] * vectors * roots
    return factor, np.where(seen, 0.0, np.maximum(variances - (factor**2).sum(axis=1), 0.0))
