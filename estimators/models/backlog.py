"""Corrections of a large covariance that wait, so that one pass makes four: storing it is what takes the time.

The steps here stand in for those of `linear`. The mean is always up to date, and the covariance after `catch_up`.
A *backlog* is `scratch(ROWS, padded(size))`: a row u for each correction that adds +- u u', and one of their signs.
"""

import math

from ...core.arrays import Floats
from ...core.jit.decorators import kernel, unless_unrolled
from ...core.jit.memory import Size, clear, fixed, length, scratch, unrolled
from ...core.jit.rows import RANK, add_outer, add_rows, add_scaled, dot, set_scaled
from . import factors
from .linear import CANCELLING, Correction, LinearModel, compare, correct, is_certain, kalman_correction, unpack

ROWS, _FOUR, _ONE = (fixed(count, count) for count in (RANK + 1, RANK, 1))
_COUNT, _IN_USE = RANK, RANK + 1  # after the signs
_LARGE = 32  # states, below which keeping the backlog costs more than it saves


@kernel
def open_turn(model: LinearModel, backlog: Floats, readings: Floats, r: int) -> int:
    """Empty a backlog, and return where the turn ends that starts with reading `r`.

    Small states take one reading a turn. So does the unscented filter, which adjusts each reading by the one before.
    """
    if unrolled(model.size):
        return r + 1
    stop = r + 1 if model.sensing.unscented or length(model.size) < _LARGE else len(readings)
    backlog[RANK, _COUNT], backlog[RANK, _IN_USE] = 0, stop > r + 1
    return stop


@kernel
def compare_behind(estimate: Floats, backlog: Floats, part: Floats, cross: Floats, size: Size) -> tuple[float, float]:
    innovation, spread = compare(estimate, part, cross, size)
    return innovation, max(dot(part, cross, size), 0.0) if _allow_for(backlog, part, cross, size) else spread


@kernel
def correct_later(estimate: Floats, backlog: Floats, part: Floats, cross: Floats, by: Correction, size: Size) -> None:
    if not _put_off(estimate, backlog, cross, by, size):
        correct(estimate, part, cross, by, size)


@kernel
def condition_later(estimate: Floats, backlog: Floats, part: Floats, noise: float, size: Size) -> None:
    cross = scratch(size)
    innovation, spread = compare_behind(estimate, backlog, part, cross, size)
    if not is_certain(spread + noise, size):
        correct_later(estimate, backlog, part, cross, kalman_correction(innovation, spread, noise), size)


@unless_unrolled
def catch_up(estimate: Floats, backlog: Floats, size: Size) -> None:
    P, signs, weights = unpack(estimate, size)[1], backlog[RANK], scratch(_FOUR, _FOUR)
    count = int(signs[_COUNT])
    if count == 1:
        add_outer(P, backlog[0], signs[0], size)
    elif count:
        for k in range(count, RANK):
            clear(backlog[k], length(size))
            signs[k] = 0.0
        for top in range(0, length(size), RANK):  # entries (i, j) and (j, i) add the same products, so they stay equal
            for i in range(RANK):
                for k in range(RANK):
                    weights[i, k] = signs[k] * backlog[k, min(top + i, length(size) - 1)]
            if top + RANK <= length(size):
                add_rows(P[top:], weights, backlog, _FOUR, size)
            else:
                for i in range(top, length(size)):
                    add_rows(P[i:], weights[i - top :], backlog, _ONE, size)
    signs[_COUNT] = 0


@unless_unrolled
def _allow_for(backlog: Floats, part: Floats, cross: Floats, size: Size) -> bool:
    """Bring P h up to date. Returns whether it was not."""
    for k in range(int(backlog[RANK, _COUNT])):
        add_scaled(cross, backlog[k], backlog[RANK, k] * dot(backlog[k], part, size), size)
    return backlog[RANK, _COUNT] > 0


@unless_unrolled
def _put_off(estimate: Floats, backlog: Floats, cross: Floats, by: Correction, size: Size) -> bool:
    """Returns whether it could. If not, nothing waits any more."""
    (mean, P), count = unpack(estimate, size), int(backlog[RANK, _COUNT])
    plain = backlog[RANK, _IN_USE] > 0 and by.left >= CANCELLING and not factors.is_factored(P, size)
    if plain:
        add_scaled(mean, cross, by.step, size)
        set_scaled(backlog[count], cross, math.sqrt(abs(by.shrink)), size)
        backlog[RANK, count], backlog[RANK, _COUNT] = -math.copysign(1.0, by.shrink), count + 1
    if not plain or count + 1 == RANK:
        catch_up(estimate, backlog, size)
    return plain
