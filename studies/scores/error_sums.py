"""The stage that adds records' errors to a tally, eight records at a time."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.jit.decorators import kernel, method, unless_unrolled
from ...core.jit.lanes import LANES, Lanes, aligned, gather, load, store, zero_up_to
from ...core.jit.memory import Size, fixed, length, resized, scratch, unrolled, unsigned, view
from ...core.jit.rows import add_scaled, copy
from ...core.pipeline import Span
from ...estimators.filters.records import PREDICTED_MEAN, PREDICTED_TRACE, record_length
from ...estimators.models import factors
from ...estimators.models.linear import estimate_length, unpack
from .base import Timeline, row_of

COUNT, TRACE, PREDICTED, FILTERED, NEES, COLUMNS = range(6)

# The histogram's bins are the leading bits of a float: 128 to an octave, from 2^-32 to 2^32 times a typical trace.
BINS = 64 << 7
_FOUND = COLUMNS - PREDICTED  # the columns that need the truth
_SIDE = 4  # of the blocks of a large factor, so that each number fetched serves four
_EIGHT, _SOME_ROWS = fixed(LANES, LANES), fixed(_SIDE, _SIDE)
_SOME_SLOTS = fixed(_SIDE * LANES, _SIDE * LANES)
_SHIFT, _LOWEST = 52 - 7, (1023 - 32) << 7


class ErrorSums(NamedTuple):
    by_row: Floats  # (rows, COLUMNS)
    by_sensor: Floats  # (sensors, COLUMNS), after the warm-up; with no rows, neither this nor the next is kept
    histogram: Floats  # (BINS, 2): counts and sums of the trace, after the warm-up
    per_unit: float
    timeline: Timeline
    size: Size
    records: Floats
    whole: bool  # whether they hold large covariances; if not, NEES counts as 0
    truth: Floats  # (epochs, n), or empty if there is none
    alive: Bools  # (epochs, sensors)
    sensors: Ints  # of the agents
    space: Floats  # from `working_space`

    @method
    def advance(self, span: Span) -> bool:
        records, size, extent = self.records, self.size, record_length(self.size)
        agents, total = records.shape[1], span.epochs * records.shape[1]
        truths, space, t, agent = scratch(_EIGHT, size), aligned(self.space), 0, 0
        found = view(space, _room(size), (total + LANES - 1) // LANES, _FOUND * LANES)
        whole = unrolled(size) or self.whole
        for group in range(len(found) if len(self.truth) else 0):
            some = view(records, group * LANES * extent, min(LANES, total - group * LANES), extent)
            for lane in range(LANES):
                copy(truths[lane], view(self.truth, min(t, span.epochs - 1) * length(size), size), size)
                t, agent = (t + 1, 0) if agent + 1 == agents else (t, agent + 1)
            _compare(found[group], some, truths, space, whole, size)
            if whole:
                _compare_factored(found[group], some, truths, size)
        for t in range(span.epochs):
            row, totals = row_of(self.timeline, span.first + t), (0.0, 0.0, 0.0, 0.0, 0.0)
            for agent in range(agents):
                sensor, r = unsigned(self.sensors[agent]), t * agents + agent
                if self.alive[t, sensor]:
                    trace = records[t, agent, estimate_length(size) + PREDICTED_TRACE]
                    mine = view(found, (r & -LANES) * _FOUND + (r & LANES - 1), 2 * LANES + 1)
                    own = (1.0, trace, mine[0], mine[LANES], mine[2 * LANES])
                    totals = _plus(totals, own)
                    if row >= self.timeline.first_scored and len(self.by_sensor):
                        _add(view(self.by_sensor, sensor * unsigned(COLUMNS), COLUMNS), own)
                        _count(self, trace)
            _add(self.by_row[row], totals)
        return False


def working_space(size: Size, records: Floats) -> Floats:
    return np.zeros(_room(size) + (records[..., 0].size + LANES) * _FOUND + LANES)


@kernel
def _room(size: Size) -> int:
    return ((1 + _SIDE) * length(size) + _below(length(size) + _SIDE)) * LANES


@kernel
def _parts(space: Floats, size: Size) -> tuple[Floats, Floats, Floats]:
    """The slots of 1 / D; of a block's rows of L D, interleaved; and of L below its diagonal, row by row."""
    n = length(size) * LANES
    return view(space, 0, n), view(space, n, _SIDE * n), view(space, (1 + _SIDE) * n, _room(size) - (1 + _SIDE) * n)


@kernel
def _below(rows: int) -> int:
    """The entries below the diagonal in so many rows."""
    return rows * (rows - 1) >> 1


@kernel
def _plus(a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, float, float, float, float]:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4]


@kernel
def _add(row: Floats, terms: tuple[float, ...]) -> None:
    row[0], row[1], row[2], row[3], row[4] = _plus((row[0], row[1], row[2], row[3], row[4]), terms)


@kernel
def _count(sums: ErrorSums, trace: float) -> None:
    bits = int(np.float64(trace * sums.per_unit).view(np.int64)) & 0x7FFF_FFFF_FFFF_FFFF
    slot = view(sums.histogram, 2 * min(max((bits >> _SHIFT) - _LOWEST, 0), BINS - 1), 2)
    slot[0] += 1
    slot[1] += trace


@kernel
def _compare(found: Floats, records: Floats, truths: Floats, space: Floats, whole: bool, size: Size) -> None:
    """Both squared errors and, if the records are `whole`, NEES."""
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
    """NEES anew, for the records that hold factors. It overwrites `truths`."""
    for lane in range(len(records)):
        mean, P = unpack(records[lane], size)
        if factors.is_factored(P, size):
            add_scaled(truths[lane], mean, -1.0, size)
            found[2 * LANES + lane] = factors.distance(P, truths[lane], size) / length(size)


@kernel
def _eliminate(entries: Floats, rows: Floats, k: int, share: Lanes, side: int) -> None:
    for r in range(side):
        store(entries, r, load(entries, r) - load(rows, k * side + r) * share)
