"""The fault bucket's model, and what it infers."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, numbers
from ...core.errors import InputError
from ..matern import SMOOTHNESSES, Process, expansion
from .passes import REACH, Noise


@dataclass(frozen=True, kw_only=True)
class BucketModel:
    """A Matérn signal, read with noise of `noise_sd` when healthy and of `fault_sd` when faulty.

    `fault_sd` may list several modes, which are equally likely unless `fault_weights` is given.
    `fault_duration` is the mean time that a fault lasts; with 0, faults are independent.
    `stretch` widens the widest mode to reach any reading, so that a wild one has no pull.
    `patience` is the number of readings after which a lasting change counts as real; with None, it never does.
    """

    amplitude: float
    length_scale: float
    noise_sd: float
    fault_sd: float | tuple[float, ...]
    mean: float = 0.0
    smoothness: float = 2.5
    fault_probability: float = 0.01
    fault_duration: float = 0.0
    fault_weights: tuple[float, ...] | None = None
    stretch: bool = True
    patience: int | None = 50

    def __post_init__(self) -> None:
        for name in ("amplitude", "length_scale", "noise_sd", "mean", "fault_probability", "fault_duration"):
            if numbers(getattr(self, name), name).ndim:
                raise InputError(f"{name} must be a single number.")
        modes, weights = self._modes()
        for name, sound, wanted in (
            ("amplitude", self.amplitude > 0, "positive"),
            ("length_scale", self.length_scale > 0, "positive"),
            ("noise_sd", self.noise_sd > 0, "positive"),
            ("fault_sd", modes.ndim == 1 and modes.size and (modes >= self.noise_sd).all(), "at least noise_sd"),
            ("fault_weights", weights.shape == modes.shape and (weights > 0).all(), "positive, one for each fault_sd"),
            ("smoothness", self.smoothness in SMOOTHNESSES, "0.5, 1.5 or 2.5"),
            ("fault_probability", 0 <= self.fault_probability < 1, "at least 0 and below 1"),
            ("fault_duration", self.fault_duration >= 0, "at least 0"),
        ):
            if not sound:
                raise InputError(f"{name} is {getattr(self, name)}, but must be {wanted}.")
        check_patience(self.patience)

    def samples(self, *, noise: int = 1, fault: int = 7) -> list["BucketModel"]:
        """Models to marginalise over: `noise` values of `noise_sd` by `fault` values of `fault_sd`.

        They are spaced evenly in the logarithm, within a factor of 2 and of 8 of this model's.
        """
        if not all(isinstance(count, int) and count > 0 for count in (noise, fault)):
            raise InputError(f"noise and fault are {noise} and {fault}, but must be counts of at least 1.")
        return [
            replace(self, noise_sd=sd, fault_sd=tuple(np.maximum(factor * self._modes()[0], sd).tolist()))
            for sd in (self.noise_sd * _factors(2.0, noise)).tolist()
            for factor in _factors(8.0, fault)
        ]

    def _modes(self) -> tuple[Floats, Floats]:
        modes = np.atleast_1d(numbers(self.fault_sd, "fault_sd"))
        given = self.fault_weights
        return modes, np.ones_like(modes) if given is None else numbers(given, "fault_weights")


def check_patience(patience: int | None) -> None:
    if patience is not None and not (isinstance(patience, int | np.integer) and patience >= 3):
        raise InputError(f"patience is {patience}, but must be a whole number of at least 3, or None.")


def _factors(most: float, count: int) -> Floats:
    return np.geomspace(1 / most, most, count) if count > 1 else np.ones(1)


def process_of(model: BucketModel) -> Process:
    rate = math.sqrt(2 * model.smoothness) / model.length_scale
    return Process(expansion(model.smoothness), rate, float(model.amplitude) ** 2)


def noise_of(model: BucketModel) -> Noise:
    modes, weights = model._modes()
    order = modes.argsort()
    variances, weights = np.append(model.noise_sd, modes[order]) ** 2, np.append(1.0, weights[order] / weights.sum())
    return Noise(variances, weights, 1, float(model.fault_probability), float(model.fault_duration), model.stretch)


class BucketEstimate(NamedTuple):
    """Arrays are (T,) unless stated. Those about faults are NaN where the reading is missing."""

    estimate: Floats  # of the signal
    sd: Floats
    prediction: Floats  # of the signal, without the reading at that time
    prediction_sd: Floats
    fault_probability: Floats
    fault: Floats  # what the fault added to the reading
    fault_sd: Floats
    jumps: Ints  # the first reading after each change of level that was taken as real
    log_likelihood: float
    sample_weights: Floats  # (models,): the posterior probability of each


def conclude(
    noise: Noise, values: Floats, mean: Floats, variance: Floats, shares: Floats, spread: Floats | float = 0.0
) -> tuple[Floats, ...]:
    """The first seven fields of a BucketEstimate, from the predicted signal and the components' probabilities."""
    there = ~np.isnan(values)
    innovation = np.where(there, values - mean, 0.0)
    widths = np.repeat(noise.variances[:, None], len(values), axis=1)
    if noise.stretch:
        widths[-1] = np.maximum(widths[-1], (innovation / REACH) ** 2)
    gain = variance / (variance + widths)
    shift, sd = moments(shares.T, gain * innovation, gain * widths)
    usual = noise.variances[: noise.healthy] @ noise.weights[: noise.healthy]
    own = np.maximum(widths - usual, 0.0) / (variance + widths)
    own[: noise.healthy] = 0.0
    fault, fault_sd = moments(shares.T, own * innovation, own * (variance + usual))
    faulty = shares[:, noise.healthy :].sum(axis=1).clip(max=1.0)
    predicted_sd = np.sqrt(variance + spread)
    about_faults = (np.where(there, column, np.nan) for column in (faulty, fault, fault_sd))
    return mean + shift, np.where(there, sd, predicted_sd), mean, predicted_sd, *about_faults


def moments(weights: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation of a mixture along the first axis."""
    mean = (weights * means).sum(axis=0)
    return mean, np.sqrt((weights * (variances + (means - mean) ** 2)).sum(axis=0))
