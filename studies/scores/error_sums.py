"""The stage that adds records' errors to a tally, eight records at a time."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints, aligned_rows
from ...core.jit.decorators import kernel, method
from ...core.jit.lanes import LANES
from ...core.jit.memory import Size, fixed, length, scratch, unrolled, unsigned, view
from ...core.jit.rows import copy
from ...core.pipeline import Span
from ...estimators.filters.records import PREDICTED_TRACE, record_length
from ...estimators.models.linear import estimate_length
from .base import Timeline, row_of
from .record_errors import record_errors, room

COUNT, TRACE, PREDICTED, FILTERED, NEES, COLUMNS = range(6)

# The histogram's bins are the leading bits of a float: 128 to an octave, from 2^-32 to 2^32 times a typical trace.
BINS = 64 << 7
_FOUND = COLUMNS - PREDICTED  # the columns that need the truth
_EIGHT = fixed(LANES, LANES)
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
        truths, space, t, agent = scratch(_EIGHT, size), self.space, 0, 0
        found = view(space, room(size), (total + LANES - 1) // LANES, _FOUND * LANES)
        for group in range(len(found) if len(self.truth) else 0):
            some = view(records, group * LANES * extent, min(LANES, total - group * LANES), extent)
            for lane in range(LANES):
                copy(truths[lane], view(self.truth, min(t, span.epochs - 1) * length(size), size), size)
                t, agent = (t + 1, 0) if agent + 1 == agents else (t, agent + 1)
            record_errors(found[group], some, truths, space, unrolled(size) or self.whole, size)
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
    return aligned_rows(1, room(size) + (records[..., 0].size + LANES) * _FOUND)[0]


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
