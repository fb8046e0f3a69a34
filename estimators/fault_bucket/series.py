"""What can be told of a series without a model: its scale, its resolution, and where its level jumps."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError
from ..checks import shaped

_SD_PER_MEDIAN = 1.4826
_ABRUPT = 6.0  # in standard deviations of the change from one reading to the next
_SIDE = 10  # readings that a jump needs on each side
_OVER_HALF = 0.5003  # rounded readings would tie at exactly a half


class Series(NamedTuple):
    values: Floats  # (T,), NaN where missing
    steps: Floats  # (T,): the time since the one before; infinite where the process starts afresh

    def reversed(self) -> "Series":
        return Series(self.values[::-1].copy(), np.append(np.inf, self.steps[:0:-1]))

    def present(self) -> "Series":
        """Without the missing readings. For a series that has not been `split`."""
        there = ~np.isnan(self.values)
        return Series(self.values[there], np.diff(np.append(0.0, self.steps[1:]).cumsum()[there], prepend=-np.inf))

    def split(self, starts: Ints, mean: float) -> tuple["Series", Floats]:
        """Independent stretches, each less its level, and those levels (T,): the medians, or `mean` if uncut."""
        steps, levels = self.steps.copy(), np.full(len(self.steps), mean)
        if len(starts):
            steps[starts] = np.inf
            for level, values in zip(np.split(levels, starts), np.split(self.values, starts), strict=True):
                level[:] = mean if np.isnan(values).all() else np.nanmedian(values)
        return Series(self.values - levels, steps), levels


def checked_series(
    readings: ArrayLike, times: ArrayLike | None, names: tuple[str, str] = ("readings", "times")
) -> Series:
    """`names` are those of the first two arguments, for errors."""
    values = shaped(readings, names[0], ("readings",), missing=True, hint="Give one series at a time.")
    if times is None:
        return Series(values, np.append(np.inf, np.ones(len(values) - 1)))
    first = times[0] if isinstance(times, list | tuple) and times else times
    if getattr(getattr(first, "dtype", None), "kind", "") in ("M", "m"):
        raise InputError(f"{names[1]} must be plain numbers, in the unit of the length scale. Convert dates first.")
    at = shaped(times, names[1], values.shape, hint=f"There are {len(values)} readings.")
    steps = np.diff(at, prepend=-np.inf)
    if (steps < 0).any():
        raise InputError(f"{names[1]}[{(steps < 0).argmax()}] is earlier than the one before it. Sort the readings.")
    return Series(values, steps)


def sizes(differences: Floats, values: Floats) -> Floats:
    """Absolute differences between `values`, with those that are mere rounding set to zero."""
    return np.where(np.abs(differences) > 1e-13 * np.median(np.abs(values)), np.abs(differences), 0.0)


def robust_sd(differences: Floats, values: Floats) -> float:
    """From the median size of those that are not zero, so that it is zero only if all are."""
    size = sizes(differences, values)
    return _SD_PER_MEDIAN * float(np.median(size[size > 0])) if size.any() else 0.0


def typical_step(steps: Floats) -> float:
    real = steps[(steps > 0) & np.isfinite(steps)]
    return float(np.median(real)) if len(real) else 1.0


def resolution(values: Floats) -> float:
    """The step to which readings, none of them missing, were rounded; 0 if they show none.

    It is the smallest change, if readings repeat and that change occurs more often than one spike would explain.
    """
    changes = sizes(np.diff(values), values)
    if changes.all() or not changes.any():
        return 0.0
    least = changes[changes > 0].min()
    return float(least) if ((changes > 0) & (changes < 1.2503 * least)).sum() > 2 else 0.0


class Shifts(NamedTuple):
    jumps: Ints  # the first reading after each change of level that lasts
    offset: Bools  # (T,): the readings between a change and its undoing


def find_shifts(series: Series, patience: int | None) -> Shifts:
    """Abrupt changes of level, told apart by whether they are undone within `patience` readings."""
    places, offset = np.flatnonzero(~np.isnan(series.values)), np.zeros(len(series.values), dtype=bool)
    if patience is None or len(places) < 2 * _SIDE:
        return Shifts(places[:0], offset)
    (values, steps), patience = series.present(), int(patience)
    changes, span = np.diff(values, prepend=values[0]), min(patience, len(values) // 3)
    abrupt = np.abs(changes) / np.maximum(steps / typical_step(steps), 1.0)
    floor = _SD_PER_MEDIAN * max(float(np.median(abrupt)), resolution(values))
    wander = _SD_PER_MEDIAN * float(np.median(np.abs(values[span:] - values[:-span])))
    medians = np.median(sliding_window_view(np.pad(values, 2, mode="reflect"), 5), axis=1)
    despiked = np.abs(np.diff(medians, prepend=medians[0]))

    def held(k: int, count: int) -> bool:
        shift = np.median(values[k : k + count]) - np.median(values[max(k - count, 0) : k])
        return bool(shift / changes[k] > _OVER_HALF)

    jumps: list[int] = []
    opened = None
    for k in _without_spikes(values, np.flatnonzero(abrupt > _ABRUPT * floor)).tolist():
        near = slice(max(k - patience, 0), k + patience + 1)
        usual = max(floor, _SD_PER_MEDIAN * float(np.median(abrupt[near])))
        if abrupt[k] <= _ABRUPT * usual or not (held(k, 3) and held(k, 5)):
            continue
        if opened and k - opened <= patience and _OVER_HALF < -changes[k] / changes[opened] < 1 / _OVER_HALF:
            offset[places[opened:k]], opened = True, None
            continue
        opened = k
        # One edge of a rough spell is no jump.
        others = np.delete(despiked[near], np.s_[max(k - near.start - 2, 0) : k - near.start + 3])
        alone = others[others > 0.5 * _ABRUPT * usual].sum() < _OVER_HALF * abs(changes[k])
        # A change may also fade away. That shows only if it is larger than the signal's own wandering.
        lasts = held(k, patience) or abs(changes[k]) < 2 * wander
        if alone and lasts and (jumps[-1] if jumps else 0) + _SIDE <= k <= len(values) - _SIDE:
            jumps.append(k)
    return Shifts(places[jumps], offset)


def _without_spikes(values: Floats, changes: Ints) -> Ints:
    """Less those `changes` that do not hold for three readings. They are most, so it pays to drop them all at once."""
    inner = changes[(changes >= 3) & (changes <= len(values) - 3)]
    before, after = np.median(sliding_window_view(values, 3)[np.array([inner - 3, inner])], axis=-1)
    return np.setdiff1d(changes, inner[(after - before) / (values[inner] - values[inner - 1]) <= _OVER_HALF])
