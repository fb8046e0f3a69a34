"""The estimation task: sense, talk as the protocol says, update, predict."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.jit.decorators import kernel, method
from ..core.jit.memory import length, view
from ..estimators.filters.base import LocalFilter, next_prior
from ..estimators.filters.records import note_prediction, note_update, record_length
from ..estimators.models.linear import (
    FAULT,
    PRIOR,
    SENSOR,
    VALUES,
    LinearModel,
    estimate_length,
    predict,
    reading_length,
)
from .node import Node
from .protocols.base import ProtocolSetup, Rules, Setting
from .tasks import Job


class Estimation(NamedTuple):
    """An agent's memory is its estimate, its latest reading, and then whatever the protocol keeps."""

    rules: Rules
    filter: LocalFilter
    model: LinearModel
    resolution: float
    number_bits: float
    offsets: Floats  # see `Node`
    stamped: bool  # whether a message may be used in a later epoch, and so must carry its own
    records_covariance: bool = True

    @method
    def begin(self, memory: Floats, me: int, epoch: int, given: Floats, record: Floats) -> None:
        node = _node(self, memory, me, epoch)
        note_prediction(record, node.estimate, self.model.size)
        node.reading[SENSOR], node.reading[FAULT] = me, node.reading[PRIOR]
        for i in range(length(self.model.width)):
            node.reading[VALUES + i] = given[i]
        self.rules.prepare(node)

    @method
    def compose(self, memory: Floats, me: int, epoch: int, to: int, purpose: int, out: Floats) -> tuple[int, float]:
        used, numbers = self.rules.speak(_node(self, memory, me, epoch), to, purpose, out)
        return used, (numbers + (self.stamped and numbers > 0)) * self.number_bits

    @method
    def absorb(self, memory: Floats, me: int, epoch: int, sender: int, purpose: int, age: int, message: Floats) -> None:
        self.rules.listen(_node(self, memory, me, epoch), sender, purpose, age, message)

    @method
    def digest(self, memory: Floats, me: int, epoch: int, turn: int) -> bool:
        return self.rules.fuse(_node(self, memory, me, epoch), turn)

    @method
    def conclude(self, memory: Floats, me: int, epoch: int, given: Floats, record: Floats) -> None:
        node = _node(self, memory, me, epoch)
        note_update(record, node.estimate, node.reading[FAULT], self.records_covariance, self.model.size)
        node.reading[PRIOR] = next_prior(self.filter.chain, node.reading[FAULT])
        predict(self.model, epoch, memory)


@kernel
def _node(task: Estimation, memory: Floats, me: int, epoch: int) -> Node:
    model = task.model
    a, b = estimate_length(model.size), reading_length(model)
    rest = view(memory, a + b, len(memory) - a - b)
    estimate, reading = view(memory, 0, a), view(memory, a, b)
    return Node(me, epoch, estimate, reading, rest, model, task.filter, task.resolution, task.offsets)


def estimation_job(setting: Setting, protocol: ProtocolSetup, initial: Floats) -> tuple[Job, Estimation]:
    reading = np.zeros(reading_length(setting.model))
    reading[PRIOR] = setting.filter.chain.first
    start = np.concatenate([initial, reading])
    radio, records = setting.radio, record_length(setting.model.size)
    offsets, stamped = np.zeros((1, length(setting.model.size))), protocol.takes_late and radio.latency > 0
    bits = 8 * radio.number_bytes
    task = Estimation(protocol.rules, setting.filter, setting.model, radio.resolution, bits, offsets, stamped)
    room = len(start) + protocol.room
    return Job(
        "estimation", task, protocol.schedule, start, room, records, protocol.room_per_reading, protocol.takes_late
    ), task
