"""Where a replay's first nonlinear readings put the target."""

from functools import cache, partial

import numpy as np

from ..core.arrays import Floats, Ints
from ..estimators.filters.linearised import sensed_at, sensor_tangent
from ..estimators.models.geometry import BEARING, RANGE
from ..estimators.models.linear import LinearModel, LinearSensing
from ..estimators.models.start import FirstReadings
from .models.base import StateModel

_READINGS, _MOST = 3, 24  # of each sensor, and in all
_STARTS = 12
_WILD = 3.0  # standard deviations, beyond which a miss pulls less and less


def first_readings(model: LinearModel, state: StateModel, values: Floats) -> FirstReadings:
    """Nonlinear ones are linearised at the prior's mean."""
    if not isinstance(model.sensing, LinearSensing):
        expected, slopes = map(
            np.array, zip(*(sensor_tangent(model, 0, s, state.mean) for s in range(values.shape[1])), strict=True)
        )
        misses = values - expected
        values = np.where(model.sensing.geometry.kinds == BEARING, (misses + np.pi) % (2 * np.pi) - np.pi, misses)
        values += slopes @ state.mean
    return FirstReadings.of(sensed_at(model, state.mean), state.mean, state.covariance, values)


def first_fix(model: LinearModel, prior: StateModel, values: Floats) -> tuple[Floats, Floats] | None:
    """The prior at the position of least robust misses, and wider by that one's covariance. None if there is no fix.

    The target is taken to stand still while the first readings of `values` (epochs, sensors, m) come in.
    """
    from scipy.optimize import least_squares

    dimensions, rest = prior.dimensions, prior.mean[prior.dimensions :]
    taken = _earliest(values, dimensions + 1)
    if not (len(taken) and dimensions):
        return None

    @cache
    def misses(*position: float) -> Floats:
        """A row for each value: its standardised miss, and that one's slope."""
        state, rows = np.r_[position, rest], []
        for epoch, s in taken:
            expected, slope = sensor_tangent(model, epoch, s, state)
            sd = np.sqrt(model.noise[epoch % len(model.noise), s].diagonal())
            for i in np.flatnonzero(~np.isnan(values[epoch, s])):
                miss = model.sensing.wrapped(s, i, expected[i] - values[epoch, s, i])
                rows.append(np.r_[miss, slope[i, :dimensions]] / sd[i])
        return np.array(rows)

    geometry, (epochs, sensors) = model.sensing.geometry, taken.T
    places = np.nan_to_num(geometry.positions[0, sensors, :dimensions])
    ranges = values[epochs, sensors][geometry.kinds[sensors] == RANGE]
    # Sensors may stand close together, far from the target.
    spread = max(np.ptp(places, axis=0).max(), np.median(np.nan_to_num(ranges)) if len(ranges) else 0.0) or 1.0
    search = partial(least_squares, loss="cauchy", f_scale=_WILD, max_nfev=40)
    fits = [
        search(lambda p: misses(*p)[:, 0], places.mean(axis=0) + spread * away, lambda p: misses(*p)[:, 1:])
        for away in np.random.default_rng(0).normal(size=(_STARTS, dimensions))
    ]
    best = min(fits, key=lambda fit: fit.cost).x
    slope = misses(*best)[:, 1:]
    if np.linalg.matrix_rank(slope, 1e-6 * np.abs(slope).max()) < dimensions:
        return None
    return np.r_[best, rest], prior.covariance + np.pad(_READINGS * np.linalg.inv(slope.T @ slope), (0, len(rest)))


def _earliest(values: Floats, channels: int) -> Ints:
    """The epoch and sensor of each one's first readings, until so many of the sensors' values have all theirs.

    Sensors that join later would see the target elsewhere.
    """
    counts = np.cumsum(~np.isnan(values), axis=0)
    complete = (counts >= np.clip(counts[-1], 1, _READINGS)).sum(axis=(1, 2))
    last = np.searchsorted(complete, min(channels, complete[-1]))
    return np.argwhere((~np.isnan(values) & (counts <= _READINGS))[: last + 1].any(axis=2))[:_MOST]
