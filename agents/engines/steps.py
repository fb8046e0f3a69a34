"""The order in which the compiled loop works through a stretch: as scheduled or, on one of several ranks, in waves.

An exchange between ranks is sent in one *wave*, and received at the start of the next. Each exchange takes the first
wave in which all its sensors are done with their earlier ones, so every agent meets its exchanges in the order of
the schedule. All ranks work out the same waves, so each knows whom to expect, and there is no coordinator.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Ints
from ...core.jit.decorators import accessor, kernel, method
from ...core.jit.memory import clear, unsigned, view
from ...core.pipeline import Span
from ...network.traffic import RECEIVER, SENDER, Traffic

OPEN, TRANSMIT, RECEIVE, CLOSE, TRADE = 1, 2, 4, 8, 16
"""What a step does, in this order: to an epoch, to some of its exchanges, and with other ranks."""
# A step's epoch is its place in the stretch. FIRST is its first reception, or -1 if that follows the last step's.
KIND, EPOCH, START, STOP, FIRST, COLUMNS = range(6)
NEXT, STEPS, RECEPTIONS = range(3)
_WAVE = EPOCH  # while an exchange waits for its place
_LATE, _NOW, _TRADE, _PHASES = range(4)  # of a wave


class Plan(NamedTuple):
    steps: Ints  # (..., COLUMNS)
    counts: Ints  # the NEXT step, all STEPS, and under MPI the stretch's RECEPTIONS

    @classmethod
    def of(cls, most: int) -> "Plan":
        return cls(np.zeros((most, COLUMNS), np.int32), np.zeros(3, np.int64))


class AsScheduled(NamedTuple):
    plan: Plan
    starts: Ints

    @method
    def advance(self, span: Span) -> bool:
        for t in range(span.epochs):
            everything = OPEN | TRANSMIT | RECEIVE | CLOSE
            _write(self.plan.steps, t, (everything, t, self.starts[t], self.starts[t + 1], -1 if t else 0))
        self.plan.counts[STEPS] = span.epochs
        return False


class Waves(NamedTuple):
    plan: Plan
    crosses: Bools  # by exchange: whether any of its messages leaves a rank
    concerns: Bools  # and whether this rank takes part
    free: Ints  # by sensor: the first wave in which it is
    own: Ints  # room for this rank's exchanges of an epoch
    places: Ints  # by wave and phase
    traffic: Traffic

    @classmethod
    def of(cls, traffic: Traffic, most_exchanges: int, owners: Ints, rank: int) -> "Waves":
        bounds, transmissions, receptions, _ = traffic.exchanges
        senders, receivers = owners[receptions[:, SENDER]], owners[receptions[:, RECEIVER]]

        def anywhere(marks: Bools, ranges: Ints) -> Bools:
            return np.diff(np.r_[0, marks.cumsum()][ranges])[:, 0] > 0

        crosses = anywhere(senders != receivers, bounds[:, 2:])
        concerns = anywhere(owners[transmissions[:, SENDER]] == rank, bounds[:, :2])
        concerns |= anywhere(receivers == rank, bounds[:, 2:])
        most = _PHASES * (most_exchanges + 2)
        free, own, places = (np.zeros(shape, np.int32) for shape in (len(owners), (most_exchanges + 1, COLUMNS), most))
        return cls(Plan.of((len(traffic.starts) - 1) * most), crosses, concerns, free, own, places, traffic)

    @method
    def advance(self, span: Span) -> bool:
        steps, counts = self.plan
        step = counts[RECEPTIONS] = 0
        for t in range(span.epochs):
            _write(steps, step, (OPEN, t, 0, 0, 0))
            step = _sort(self, t, _list_own(self, t), step + 1) + 1
            _write(steps, step - 1, (CLOSE, t, 0, 0, 0))
        counts[STEPS] = step
        clear(self.traffic.bits, counts[RECEPTIONS])  # those of other ranks' receptions are added later
        return False


@accessor
def table_row(table: Ints, row: int, width: int) -> Ints:
    """As `table[row]`, but with a width that the compiler knows."""
    return view(table, row * width, width)


@kernel
def _write(steps: Ints, place: int, values: tuple[int, int, int, int, int]) -> None:
    step = table_row(steps, place, COLUMNS)
    step[KIND], step[EPOCH], step[START], step[STOP], step[FIRST] = values


@kernel
def _list_own(waves: Waves, t: int) -> int:
    """Give each of an epoch's exchanges its wave. Returns how many concern this rank."""
    traffic, free, count, first = waves.traffic, waves.free, 0, waves.plan.counts[RECEPTIONS]
    for sensor in range(len(free)):
        free[sensor] = 0
    for turn in range(traffic.starts[t], traffic.starts[t + 1]):
        exchange = unsigned(traffic.chosen[unsigned(turn)])
        bounds, crosses, wave = table_row(traffic.exchanges.bounds, exchange, 4), waves.crosses[exchange], 0
        for reception in range(bounds[2], bounds[3]):
            ends = table_row(traffic.exchanges.receptions, reception, 3)
            wave = max(wave, free[unsigned(ends[SENDER])], free[unsigned(ends[RECEIVER])])
        for reception in range(bounds[2], bounds[3] if wave + crosses else 0):
            ends = table_row(traffic.exchanges.receptions, reception, 3)
            free[unsigned(ends[SENDER])] = free[unsigned(ends[RECEIVER])] = wave + crosses
        _write(waves.own, count, (TRANSMIT if crosses else TRANSMIT | RECEIVE, wave, turn, turn + 1, first))
        count, first = count + waves.concerns[exchange], first + bounds[3] - bounds[2]
    waves.plan.counts[RECEPTIONS] = first
    return count


@kernel
def _sort(waves: Waves, t: int, count: int, step: int) -> int:
    """Write the exchanges' steps from `step` on, by a counting sort, and return where they end."""
    steps, places, used = waves.plan.steps, waves.places, 0
    for i in range(count):
        own = table_row(waves.own, i, COLUMNS)
        place = _PHASES * own[_WAVE]
        places[unsigned(place + _NOW)] += 1
        if own[KIND] == TRANSMIT:
            places[place + _TRADE] = 1
            places[place + _PHASES + _LATE] += 1
        used = max(used, place + 2 * _PHASES)
    for place in range(used):
        if place % _PHASES == _TRADE and places[place]:
            _write(steps, step, (TRADE, t, 0, 0, 0))
        places[place], step = step, step + places[place]
    for i in range(count):
        own = table_row(waves.own, i, COLUMNS)
        for late in range(1 + (own[KIND] == TRANSMIT)):
            slot = unsigned(_PHASES * own[_WAVE] + (_PHASES + _LATE if late else _NOW))
            _write(steps, places[slot], (RECEIVE if late else own[KIND], t, own[START], own[STOP], own[FIRST]))
            places[slot] += 1
    for place in range(used):
        places[place] = 0
    return step
