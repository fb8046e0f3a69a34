"""The batch engine: one compiled loop over epochs, exchanges and sensors. An MPI rank runs it too."""

from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints, aligned_rows
from ...core.jit.calls import call
from ...core.jit.decorators import kernel, method
from ...core.jit.memory import clear, rarely, unsigned, view
from ...core.jit.rows import copy
from ...core.pipeline import Span, Stages, Supervised
from ...network.traffic import RECEIVER, SENDER, SOME, addressed
from ..tasks import Job, Stretch, Task
from .room import ROOM, SLOTS, Demand, widened
from .steps import (
    CLOSE,
    COLUMNS,
    EPOCH,
    FIRST,
    KIND,
    NEXT,
    OPEN,
    RECEIVE,
    START,
    STEPS,
    STOP,
    TRADE,
    TRANSMIT,
    AsScheduled,
    Plan,
    table_row,
)

DUE, PURPOSE, AGE, LENGTH, LABEL = range(2, 7)  # after SENDER and RECEIVER
_BOTH = TRANSMIT | RECEIVE
_IN_CACHE = 2560  # numbers
_whole: Any = np.int64


class Delayed(NamedTuple):
    """Late messages on their way, oldest first."""

    waiting: Ints  # (1,): how many
    labels: Ints  # (slots, LABEL)
    contents: Floats  # (slots, room)


class Air(NamedTuple):
    """Each sensor's latest transmission, which all its receivers read in place.

    A contact that is over at once takes the two last rows instead, which stay in the cache.
    """

    lengths: Ints
    bits: Floats
    contents: Floats


class _Exchange(NamedTuple):
    bounds: tuple[int, int, int, int]  # see `Exchanges`
    epoch: int
    purpose: int
    brief: bool  # two transmissions, each to one receiver, that are received at once


class Batch(NamedTuple):
    """It halts before the first step if the stretch needs more room than it has, and where a trade is not over."""

    task: Task
    initial: Floats
    needs: Ints  # see `Demand`
    takes_late: bool
    plan: Plan
    trade: Ints  # the addresses of the stage that trades with other ranks, or zeros if Python must run it
    sensors: Ints  # by row: those whose agents run here, and then, on the air only, their neighbours elsewhere
    rows: Ints  # by sensor
    busy: Ints  # room for a list of rows
    memories: Floats
    air: Air
    delayed: Delayed
    stretch: Stretch

    @classmethod
    def of(cls, job: Job, stretch: Stretch, demand: Demand, plan: Plan, sensors: Ints) -> "Batch":
        heard, everyone, agents = len(sensors), stretch.alive.shape[1], stretch.records.shape[1]
        rows = np.full(everyone, everyone, np.uint32)
        rows[sensors] = np.arange(heard)
        air = Air(np.zeros(heard + 2, np.int64), np.zeros(heard + 2), np.empty((heard + 2, 0)))
        delayed = Delayed(np.zeros(1, np.int64), np.empty((0, LABEL), np.int64), np.empty((0, 0)))
        state = np.zeros(agents, np.int64), np.empty((agents, 0)), air, delayed
        trade = np.zeros(2, np.intp)
        return cls(job.task, job.initial, demand.needs, job.takes_late, plan, trade, sensors, rows, *state, stretch)

    @method
    def advance(self, span: Span) -> bool:
        (steps, counts), needs, delayed, reception = self.plan, self.needs, self.delayed, 0
        traffic = self.stretch.traffic
        if not counts[NEXT] and (
            needs[ROOM] > self.memories.shape[1] or delayed.waiting[0] + needs[SLOTS] > len(delayed.labels)
        ):
            return True
        for i in range(counts[NEXT], counts[STEPS]):
            step = table_row(steps, i, COLUMNS)
            kind, t, epoch = step[KIND], unsigned(step[EPOCH]), span.first + step[EPOCH]
            reception = reception if step[FIRST] < 0 else step[FIRST]
            if kind & OPEN:
                _open(self, t, epoch)
            for turn in range(step[START], step[STOP]):
                listed = table_row(traffic.exchanges.bounds, traffic.chosen[unsigned(turn)], 4)
                bounds = (_whole(listed[0]), _whole(listed[1]), _whole(listed[2]), _whole(listed[3]))
                brief = (kind & _BOTH == _BOTH) & (bounds[1] - bounds[0] == 2)
                exchange = _Exchange(bounds, epoch, _whole(traffic.purposes[unsigned(turn)]), brief)
                if kind & TRANSMIT:
                    _transmit(self, exchange, self.stretch.alive[t])
                if kind & RECEIVE:
                    reception = _receive(self, exchange, reception)
            if kind & CLOSE:
                _close(self, t, epoch)
            if kind & TRADE:
                counts[NEXT] = i + 1
                if not self.trade[0] or call(self.trade[0], self.trade[1], span):
                    return True
        counts[NEXT] = 0
        return False


def batch_engine(job: Job, stretch: Stretch) -> Stages:
    (epochs, sensors), demand = stretch.alive.shape, Demand.of(job, stretch)
    batch = Batch.of(job, stretch, demand, Plan.of(epochs), np.arange(sensors))
    order = AsScheduled(batch.plan, stretch.traffic.starts)
    return [demand, order, Supervised(batch, lambda halted, _: enlarged(halted))]


def enlarged(batch: Batch) -> Batch:
    memories, (waiting, labels, contents) = widened(batch.memories, batch.needs[ROOM]), batch.delayed
    slots, room = max(waiting[0] + batch.needs[SLOTS], len(labels)), memories.shape[1]
    delayed = Delayed(waiting, np.resize(labels, (slots, LABEL)), np.empty((slots, room)))
    delayed.contents[: waiting[0], : contents.shape[1]] = contents[: waiting[0]]
    air = batch.air._replace(contents=aligned_rows(len(batch.air.bits), room))
    return batch._replace(memories=memories, air=air, delayed=delayed)


@kernel
def _open(batch: Batch, t: int, epoch: int) -> None:
    """`t` is its place in the stretch."""
    memories, given, records = batch.memories, batch.stretch.given[t], batch.stretch.records[t]
    for row in range(len(memories) if epoch == 0 else 0):
        clear(memories[row], memories.shape[1])
        copy(memories[row], batch.initial, len(batch.initial))
        batch.delayed.waiting[0] = 0
    for row in range(len(memories)):
        me = batch.sensors[row]
        batch.task.begin(memories[row], me, epoch, given[unsigned(me)], records[row])
    if rarely(batch.delayed.waiting[0] > 0):
        _deliver(batch, epoch, batch.stretch.alive[t])


@kernel
def _transmit(batch: Batch, exchange: _Exchange, alive: Bools) -> None:
    air, (bounds, epoch, purpose, brief) = batch.air, exchange
    for i in range(bounds[1] - bounds[0]):
        ends = table_row(batch.stretch.traffic.exchanges.transmissions, bounds[0] + i, 2)
        me, to, length, bits = _whole(ends[SENDER]), _whole(ends[RECEIVER]), 0, 0.0
        row = batch.rows[unsigned(me)]
        place = unsigned(len(batch.sensors) + i if brief else row)
        if row < len(batch.memories):
            if not rarely(not alive[unsigned(me)]):
                length, bits = batch.task.compose(batch.memories[row], me, epoch, to, purpose, air.contents[place])
            air.lengths[place], air.bits[place] = length, bits


@kernel
def _receive(batch: Batch, exchange: _Exchange, first: int) -> int:
    """`first` is the number of the exchange's first reception. Returns that of the next exchange's."""
    air, rows, traffic = batch.air, batch.rows, batch.stretch.traffic
    bounds, epoch, purpose, brief = exchange
    count = bounds[3] - bounds[2]
    selective = (
        not traffic.exchanges.paired and table_row(traffic.exchanges.transmissions, bounds[0], 2)[RECEIVER] == SOME
    )
    for i in range(count):
        ends, r = table_row(traffic.exchanges.receptions, bounds[2] + i, 3), unsigned(first + i)
        sender, me = _whole(ends[SENDER]), _whole(ends[RECEIVER])
        source, row = unsigned(len(batch.sensors) + i if brief else rows[unsigned(sender)]), rows[unsigned(me)]
        if row < len(batch.memories):
            bits, message = air.bits[source], view(air.contents[source], 0, air.lengths[source])
            if rarely(selective) and bits and not addressed(air.contents[source], i):
                bits = 0.0
            traffic.bits[r], delay = bits, _whole(traffic.delays[r])
            if (bits != 0) & (delay == 0):
                batch.task.absorb(batch.memories[row], me, epoch, sender, purpose, 0, message)
            elif rarely(batch.takes_late and bits != 0 and delay > 0):
                _hold(batch.delayed, (sender, me, epoch + delay, purpose, delay, len(message)), message)
    return first + count


@kernel
def _close(batch: Batch, t: int, epoch: int) -> None:
    """Agents take turns in groups whose memories stay in the cache."""
    task, memories, busy, sensors = batch.task, batch.memories, batch.busy, batch.sensors
    given, records, group = batch.stretch.given[t], batch.stretch.records[t], _IN_CACHE // memories.shape[1] + 1
    for first in range(0, len(memories), group):
        stop = min(first + group, len(memories))
        count, turn = stop - first, 0
        while count:
            left = 0
            for i in range(count):
                row = busy[unsigned(left)] = busy[i] if turn else first + i
                left += task.digest(memories[unsigned(row)], sensors[unsigned(row)], epoch, turn)
            count, turn = left, turn + 1
        for row in range(unsigned(first), unsigned(stop)):
            task.conclude(memories[row], sensors[row], epoch, given[unsigned(sensors[row])], records[row])


@kernel
def _hold(delayed: Delayed, label: tuple[int, ...], message: Floats) -> None:
    slot = delayed.waiting[0]
    for i in range(LABEL):
        delayed.labels[slot, i] = label[i]
    copy(delayed.contents[slot], message, len(message))
    delayed.waiting[0] += 1


@kernel
def _deliver(batch: Batch, epoch: int, alive: Bools) -> None:
    delayed = batch.delayed
    waiting, delayed.waiting[0] = delayed.waiting[0], 0
    for slot in range(waiting):
        label = delayed.labels[slot]
        me, message = label[RECEIVER], view(delayed.contents[slot], 0, label[LENGTH])
        if label[DUE] > epoch:
            _hold(delayed, (label[SENDER], me, label[DUE], label[PURPOSE], label[AGE], label[LENGTH]), message)
        elif alive[me]:
            memory = batch.memories[batch.rows[unsigned(me)]]
            batch.task.absorb(memory, me, epoch, label[SENDER], label[PURPOSE], label[AGE], message)
