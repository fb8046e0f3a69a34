"""The model of the kriged Kalman filter (Baingana, Dall'Anese, Mateos and Giannakis, "Robust kriged Kalman filtering").

x(t+1) = H x(t) + eta(t)        field(t) = A x(t) + nu(t)        y(t) = field(t) + epsilon(t) + outliers(t)
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Bools, Floats, covariance, dimensions, numbers
from ...core.errors import InputError


class LowRank(NamedTuple):
    """The covariance `factor @ factor.T + diag(diagonal)`, which is never formed."""

    factor: ArrayLike  # (places, rank)
    diagonal: ArrayLike = 0.0  # (places,), or one variance for all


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

    def __init__(
        self,
        *,
        basis: ArrayLike,
        process_noise: ArrayLike,
        small_scale: ArrayLike | LowRank,
        noise: ArrayLike,
        initial_covariance: ArrayLike,
        initial_mean: ArrayLike = 0.0,
        transition: ArrayLike = 1.0,
    ) -> None:
        self.basis = numbers(basis, "basis")
        if self.basis.ndim != 2 or not self.basis.size:
            raise InputError(f"basis is {dimensions(self.basis.shape)}, but must be places x states.")
        places, states = self.basis.shape
        self.transition = self._shaped(transition, "transition", states, states)
        self.process_noise = self._covariance(process_noise, "process_noise", states)
        self.initial_mean = self._shaped(initial_mean, "initial_mean", states)
        self.initial_covariance = self._covariance(initial_covariance, "initial_covariance", states)
        self.noise = self._shaped(noise, "noise", places)
        if (self.noise <= 0).any():
            raise InputError(f"noise[{self.noise.argmin()}] is {self.noise.min():g}, but must be a positive variance.")
        if np.isscalar(small_scale):
            small_scale = LowRank(np.empty((places, 0)), small_scale)
        self.small_scale: Floats | LowRank = (
            self._low_rank(small_scale)
            if isinstance(small_scale, LowRank)
            else self._covariance(small_scale, "small_scale", places)
        )

    def __repr__(self) -> str:
        return "<KrigedModel of {} places and {} states>".format(*self.basis.shape)

    def _shaped(self, value: ArrayLike, name: str, *shape: int) -> Floats:
        array = numbers(value, name)
        if array.ndim == 0:
            return array * (np.eye(*shape[:1]) if len(shape) == 2 else np.ones(shape))
        if array.shape != shape:
            raise InputError(
                f"{name} has the shape {dimensions(array.shape)}, but must have {dimensions(shape)} "
                f"(basis is {dimensions(self.basis.shape)}: places x states)."
            )
        return array

    def _covariance(self, value: ArrayLike, name: str, size: int) -> Floats:
        return covariance(self._shaped(value, name, size, size), name)

    def _low_rank(self, given: LowRank) -> LowRank:
        factor, places = numbers(given.factor, "small_scale.factor"), len(self.basis)
        if factor.ndim != 2 or len(factor) != places:
            raise InputError(f"small_scale.factor is {dimensions(factor.shape)}, but must be {places} places x rank.")
        diagonal = self._shaped(given.diagonal, "small_scale.diagonal", places)
        if (diagonal < 0).any():
            raise InputError(f"small_scale has a negative variance, {diagonal.min():g}.")
        return LowRank(factor, diagonal)


@dataclass(frozen=True)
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
    values, places = numbers(readings, "readings", missing=True), len(model.basis)
    if values.ndim != 2 or values.shape[1] != places or not len(values):
        raise InputError(
            f"readings is {dimensions(values.shape)}, but must be epochs x {places}, with a column for each row "
            "of basis. Fill the columns of unobserved places with NaN."
        )
    return values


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
