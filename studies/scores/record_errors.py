"""The errors of up to eight records, one in each lane."""

from ...core.arrays import Floats
from ...core.jit.decorators import kernel, unless_unrolled
from ...core.jit.lanes import LANES, Lanes, gather, load, store, zero_up_to
from ...core.jit.memory import Size, fixed, length, resized, scratch, unrolled, view
from ...core.jit.rows import add_scaled
from ...estimators.filters.records import PREDICTED_MEAN, record_length
from ...estimators.models import factors
from ...estimators.models.linear import estimate_length, unpack

_SIDE = 4  # of the blocks of a large factor, so that each number fetched serves four
_SOME_ROWS, _SOME_SLOTS = fixed(_SIDE, _SIDE), fixed(_SIDE * LANES, _SIDE * LANES)


@kernel
def room(size: Size) -> int:
    return ((1 + _SIDE) * length(size) + _below(length(size) + _SIDE)) * LANES


@kernel
def record_errors(found: Floats, records: Floats, truths: Floats, space: Floats, whole: bool, size: Size) -> None:
    """A slot each for the predicted and filtered squared errors and, if the records are `whole`, for NEES.

    `space` has `room` numbers, which start as zeros. `truths` is overwritten.
    """
    n, given = length(size), view(scratch(_SOME_SLOTS, size), 0, _SIDE, length(size) * LANES)
    count, extent, (inverses, rows, factor) = len(records), record_length(size), _parts(space, size)
    if whole:
        _factorise(space, records, given, size)
    gather(given[0], truths, 0, n, LANES, size)
    gather(given[1], records, estimate_length(size) + PREDICTED_MEAN, extent, count, size)
    gather(given[2], records, 0, extent, count, size)
    predicted = filtered = nees = 0.0
    for j in range(n):
        before, error = load(given[1], j) - load(given[0], j), load(given[2], j) - load(given[0], j)
        predicted, filtered = predicted + before * before, filtered + error * error
        for k in range(j if whole else 0):
            error = error - load(rows, k) * load(factor, _below(j) + k)
        store(rows, j, error)
        nees = nees + error * error * load(inverses, j)
    store(found, 0, predicted)
    store(found, 1, filtered)
    store(found, 2, nees * (1.0 / n))
    if whole:
        _compare_factored(found, records, truths, size)


@kernel
def _factorise(space: Floats, records: Floats, given: Floats, size: Size) -> None:
    """P = L D L', in square blocks. Directions without variance are passed over. `given` is working space."""
    n, side, entries = length(size), 1 if unrolled(size) else _SIDE, scratch(_SOME_ROWS, _SOME_SLOTS)
    (inverses, rows, factor), extent = _parts(space, size), record_length(size)
    for top in range(0, n, side):
        for r in range(side):
            place, needed = n + min(top + r, n - 1) * n, resized(size, min(top + side, n))
            gather(given[r], records, place, extent, len(records), needed)
        for left in range(0, top + 1, side):
            for c in range(side):
                for r in range(side):
                    store(entries[c], r, load(given[r], min(left + c, n - 1)))
            for k in range(left):
                for c in range(side):
                    _eliminate(entries[c], rows, k, load(factor, _below(left + c) + k), side)
            for c in range(side):
                j = left + c
                for k in range(c if j < n else 0):
                    _eliminate(entries[c], rows, left + k, load(factor, _below(j) + left + k), side)
                for r in range(side if j < n else 0):
                    i, entry = top + r, load(entries[c], r)
                    store(rows, j * side + r, entry)
                    if i == j:
                        store(inverses, j, zero_up_to(1e-13 * load(given[r], j), entry, 1.0 / entry))
                    elif i > j:
                        store(factor, _below(i) + j, entry * load(inverses, j))


@unless_unrolled
def _compare_factored(found: Floats, records: Floats, truths: Floats, size: Size) -> None:
    """NEES anew, for the records that hold factors."""
    for lane in range(len(records)):
        mean, P = unpack(records[lane], size)
        if factors.is_factored(P, size):
            add_scaled(truths[lane], mean, -1.0, size)
            found[2 * LANES + lane] = factors.distance(P, truths[lane], size) / length(size)


@kernel
def _eliminate(entries: Floats, rows: Floats, k: int, share: Lanes, side: int) -> None:
    for r in range(side):
        store(entries, r, load(entries, r) - load(rows, k * side + r) * share)


@kernel
def _parts(space: Floats, size: Size) -> tuple[Floats, Floats, Floats]:
    """The slots of 1 / D; of a block's rows of L D, interleaved; and of L below its diagonal, row by row."""
    n = length(size) * LANES
    return view(space, 0, n), view(space, n, _SIDE * n), view(space, (1 + _SIDE) * n, room(size) - (1 + _SIDE) * n)


@kernel
def _below(rows: int) -> int:
    """The entries below the diagonal in so many rows."""
    return rows * (rows - 1) >> 1
