"""A lasting fault: its edges and size, and the readings without it."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats
from .misses import Misses
from .scan import SHORTEST, SLOPE_SD, Shape

_DEAD = 0.1  # a sensor that follows the field less than this is stuck, though its last digit may flicker
_UNEXPLAINED = 3.0  # times the sensor's usual miss
_LEVELS_OFF = 0.25  # the most that a drift which does may leave of a straight line's squared misses
_STARTS = 100  # that are tried for it


class Fault(NamedTuple):
    kind: str
    span: range  # of epochs
    size: float
    evidence: float = np.inf
    pivot: float = 0.0  # of a gain
    rise: float = np.inf  # the epochs after which a drift levels off


class Healthy(NamedTuple):
    """A sensor's healthy readings, as a line in its reference."""

    centre: float
    level: float
    slope: float

    def at(self, reference: Floats) -> Floats:
        return reference + self.level + self.slope * (reference - self.centre)


def healthy_line(misses: Misses) -> Healthy:
    if not len(misses.epochs):
        return Healthy(0.0, 0.0, 0.0)
    weights = misses.sd**-2
    centre, level = (float(np.average(part, weights=weights)) for part in (misses.reference, misses.values))
    away = misses.reference - centre
    # Misses are correlated, so the readings count as only a few against the prior.
    slope = weights @ (away * misses.values) / (weights @ away**2 + len(away) / SHORTEST / SLOPE_SD**2)
    return Healthy(centre, level, float(slope))


def measured(shape: Shape, misses: Misses, inside: Bools, evidence: float) -> tuple[Fault, float]:
    """The fault that was found in the misses `inside`, with its edges to the epoch, and the RMS error that it makes."""
    epochs, weights, rows = misses.epochs, misses.sd**-2, np.flatnonzero(inside)
    first, stop, readings = rows[0], rows[-1] + 1, misses.reference + misses.values
    healthy = np.arange(len(inside)) < SHORTEST if inside.all() else ~inside  # a drift may span the whole record
    expected = healthy_line(misses.only(healthy)).at(misses.reference)
    x, y = shape.values(epochs, epochs[first], expected), readings - expected
    late, rise = _levelling(x[inside], y[inside], weights[inside]) if shape.kind == "drift" else (0, np.inf)
    if rise < np.inf:
        first += late
        x = np.clip(shape.values(epochs, epochs[first], expected), 0, rise)
    size = (weights * x * y)[inside].sum() / (weights * x * x)[inside].sum()
    gained = np.append(0, np.cumsum(weights * size * x * (2 * y - size * x)))
    reach = min(misses.block, (stop - first) // 2 - 1)
    if first and shape.kind != "drift":
        first = min(range(max(first - reach, 0), first + reach + 1), key=gained.__getitem__)
    if stop < len(epochs):
        stop = max(range(stop - reach, min(stop + reach, len(epochs)) + 1), key=gained.__getitem__)
    span = range(epochs[first], epochs[stop - 1] + 1)
    error = _rms(size * x[inside])
    if readings[first:stop].std() < _DEAD * expected[first:stop].std():
        return Fault("stuck", span, float(np.median(readings[first:stop])), evidence), error
    size = {"offset": size, "drift": size * min(len(span), rise), "gain": 1 + size}[shape.kind]
    return Fault(shape.kind, span, float(size), evidence, shape.pivot, rise), error


def _levelling(ages: Floats, errors: Floats, weights: Floats) -> tuple[int, float]:
    """If a drift clearly levels off, how many readings later it starts, and for how many epochs it rises.

    A straight line through such a drift starts too early, and ends above all its errors.
    """

    def left(rising: Floats) -> Floats:
        """The squared misses that remain, if it levels off at each reading."""
        match, power = (
            np.cumsum(rising**k * terms) + rising**k * (terms.sum() - terms.cumsum())
            for k, terms in ((1, weights * errors), (2, weights))
        )
        return weights @ errors**2 - match**2 / np.where(power > 0, power, np.inf)

    starts = np.unique(np.linspace(0, max(len(ages) - SHORTEST, 0), _STARTS, dtype=int))
    misses = np.array([left(np.maximum(ages - ages[late] + 1, 0)) for late in starts])
    row, end = np.unravel_index(misses.argmin(), misses.shape)
    clear = misses[row, end] < _LEVELS_OFF * misses[:, -1].min()
    return (starts[row], ages[end] - ages[starts[row]] + 1) if clear else (0, np.inf)


def corrected(readings: Floats, expected: Floats, faults: list[Fault]) -> Floats:
    """Offsets, drifts and gains are undone. Where that cannot be done, or does not help, `expected` stands in."""
    mended, healthy = readings.copy(), np.ones(len(readings), dtype=bool)
    for fault in faults:
        healthy[fault.span] = False
    usual = _rms((readings - expected)[healthy])
    for fault in faults:
        values, instead = readings[fault.span], expected[fault.span]
        undone = {
            "offset": values - fault.size,
            "drift": values - fault.size * np.minimum(np.arange(1, len(values) + 1) / min(len(values), fault.rise), 1),
            "gain": fault.pivot + (values - fault.pivot) / (fault.size or np.nan),
        }.get(fault.kind)
        if undone is None or not _rms(undone - instead) <= _UNEXPLAINED * usual:
            undone = np.where(np.isnan(values), np.nan, instead)
        mended[fault.span] = undone
    return mended


def _rms(values: Floats) -> float:
    seen = values[~np.isnan(values)]
    return float(np.hypot.reduce(seen) / len(seen) ** 0.5) if len(seen) else np.nan
