"""The fault bucket's model, and its form for the compiled passes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError
from ..checks import checked_patience, number, positive, shaped, whole
from .passes import Noise
from .process import SMOOTHNESSES, Process, expansion

LEAST_PATIENCE = 3  # a new level is the middle one of three readings
_TINY = 1e-150  # the square of anything less is lost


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
        for name in ("amplitude", "length_scale", "noise_sd"):
            positive(getattr(self, name), name)
        number(self.mean, "mean")
        number(self.fault_duration, "fault_duration", 0)
        check_smoothness(self.smoothness)
        checked_patience(self.patience, LEAST_PATIENCE)
        modes, weights = _modes(self)
        for name, sound, wanted in (
            ("amplitude", float(self.amplitude) > _TINY, f"above {_TINY:g}; use a smaller unit"),
            ("noise_sd", float(self.noise_sd) > _TINY, f"above {_TINY:g}; use a smaller unit"),
            ("fault_sd", (modes >= self.noise_sd).all(), "at least noise_sd"),
            ("fault_weights", weights.shape == modes.shape and (weights > 0).all(), "positive, one for each fault_sd"),
            ("fault_probability", number(self.fault_probability, "fault_probability", 0, 1) < 1, "below 1"),
        ):
            if not sound:
                raise InputError(f"{name} is {getattr(self, name)}, but must be {wanted}.")

    def samples(self, *, noise: int = 1, fault: int = 7) -> list["BucketModel"]:
        """Models to marginalise over: `noise` values of `noise_sd` by `fault` values of `fault_sd`.

        They are spaced evenly in the logarithm, within a factor of 2 and of 8 of this model's.
        """
        return [
            replace(self, noise_sd=sd, fault_sd=tuple(np.maximum(factor * _modes(self)[0], sd).tolist()))
            for sd in (self.noise_sd * _factors(2.0, whole(noise, "noise"))).tolist()
            for factor in _factors(8.0, whole(fault, "fault"))
        ]


def check_smoothness(smoothness: float) -> None:
    if number(smoothness, "smoothness") not in SMOOTHNESSES:
        raise InputError(f"smoothness is {smoothness}, but must be 0.5, 1.5 or 2.5.")


def _modes(model: BucketModel) -> tuple[Floats, Floats]:
    modes, given = np.atleast_1d(shaped(model.fault_sd, "fault_sd", (), ("modes",))), model.fault_weights
    return modes, np.ones_like(modes) if given is None else shaped(given, "fault_weights", ("modes",))


def _factors(most: float, count: int) -> Floats:
    return np.geomspace(1 / most, most, count) if count > 1 else np.ones(1)


def process_of(model: BucketModel) -> Process:
    rate = math.sqrt(2 * model.smoothness) / float(model.length_scale)
    return Process(expansion(float(model.smoothness)), rate, float(model.amplitude) ** 2)


def noise_of(model: BucketModel) -> Noise:
    modes, weights = _modes(model)
    order = modes.argsort()
    variances, weights = np.append(model.noise_sd, modes[order]) ** 2, np.append(1.0, weights[order] / weights.sum())
    probability, duration = float(model.fault_probability), float(model.fault_duration)
    return Noise(variances, weights, 1, probability, duration, bool(model.stretch))
