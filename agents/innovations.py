"""Detection from the agent's own innovations: one task takes them, and another pools their evidence."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.jit.decorators import accessor, method
from ..core.jit.memory import length, scratch, view
from ..estimators.detection.innovations import accumulate, standardise
from ..network.schedules import Schedule
from .estimation import Estimation
from .node import rounded
from .tasks import Job

_WARY, _INNER = 0, 8  # the estimation task's memory follows, still aligned
_LONE_AFTER = 2  # ordinary readings
_AVERAGE, _PEAK, _PEAK_AT, _PULL, _HEARD, _CUSUMS = range(6)
_NUMBERS = 3  # in a message: the first slots of the memory
_RENEWAL = 0.2  # the weight of an agent's own evidence in its average
STATISTIC, EVIDENCE, WITHHELD, _RECORD = range(4)  # in a record


class Screening(NamedTuple):
    """Estimation, before which the agent compares its reading with its prediction.

    A lone spike gives no innovation. A filter that does not judge readings is not given it either: it would follow the
    spike, and the agents who share its estimate would then miss for many epochs.
    """

    estimation: Estimation
    spike: float
    start: int  # the first epoch that is watched
    innovations: Floats  # (epochs, sensors, m + 1), by epoch in a ring; the last is 1 if the reading was withheld

    @method
    def begin(self, memory: Floats, me: int, epoch: int, given: Floats, record: Floats) -> None:
        model, out = self.estimation.model, self.innovations[epoch % len(self.innovations), me]
        passed, wild, present = scratch(model.width), False, False
        standardise(model, epoch, _inner(memory), me, given, out)
        for i in range(length(model.width)):
            wild |= abs(out[i]) > self.spike
            present |= out[i] == out[i]
        lone = wild and memory[_WARY] == 0
        memory[_WARY] = _LONE_AFTER if wild else max(memory[_WARY] - present, 0.0)
        withheld = out[length(model.width)] = lone and not self.estimation.filter.judges
        for i in range(length(model.width)):
            passed[i] = np.nan if withheld else given[i]
            if lone or epoch < self.start:
                out[i] = np.nan
        self.estimation.begin(_inner(memory), me, epoch, passed, record)

    @method
    def compose(self, memory: Floats, me: int, epoch: int, to: int, purpose: int, out: Floats) -> tuple[int, float]:
        return self.estimation.compose(_inner(memory), me, epoch, to, purpose, out)

    @method
    def absorb(self, memory: Floats, me: int, epoch: int, sender: int, purpose: int, age: int, message: Floats) -> None:
        self.estimation.absorb(_inner(memory), me, epoch, sender, purpose, age, message)

    @method
    def digest(self, memory: Floats, me: int, epoch: int, turn: int) -> bool:
        return self.estimation.digest(_inner(memory), me, epoch, turn)

    @method
    def conclude(self, memory: Floats, me: int, epoch: int, given: Floats, record: Floats) -> None:
        self.estimation.conclude(_inner(memory), me, epoch, given, record)


@accessor
def _inner(memory: Floats) -> Floats:
    return view(memory, _INNER, len(memory) - _INNER)


def screened(job: Job, task: Screening) -> Job:
    return job._replace(task=task, initial=np.r_[np.zeros(_INNER), job.initial], room=job.room + _INNER)


class Monitoring(NamedTuple):
    """Agents average their evidence by consensus, and pass on the highest average of the last `hold` epochs.

    The average forgets, so that lost messages leave no lasting error. It therefore fades with distance; the peak does
    not, and is the statistic.
    """

    shift: float
    b0: float
    hold: int
    resolution: float
    number_bits: float

    @method
    def begin(self, memory: Floats, me: int, epoch: int, given: Floats, record: Floats) -> None:
        if epoch - memory[_PEAK_AT] > self.hold:
            memory[_PEAK], memory[_PEAK_AT] = memory[_AVERAGE], epoch - 1

    @method
    def compose(self, memory: Floats, me: int, epoch: int, to: int, purpose: int, out: Floats) -> tuple[int, float]:
        out[_AVERAGE], out[_PEAK] = rounded(memory[_AVERAGE], self.resolution), rounded(memory[_PEAK], self.resolution)
        out[_PEAK_AT] = memory[_PEAK_AT]
        return _NUMBERS, _NUMBERS * self.number_bits

    @method
    def absorb(self, memory: Floats, me: int, epoch: int, sender: int, purpose: int, age: int, message: Floats) -> None:
        memory[_PULL] += message[_AVERAGE] - memory[_AVERAGE]
        memory[_HEARD] += 1
        if message[_PEAK] > memory[_PEAK]:
            memory[_PEAK], memory[_PEAK_AT] = message[_PEAK], message[_PEAK_AT]

    @method
    def digest(self, memory: Floats, me: int, epoch: int, turn: int) -> bool:
        return False

    @method
    def conclude(self, memory: Floats, me: int, epoch: int, given: Floats, record: Floats) -> None:
        width = len(given) - 1
        evidence = accumulate(view(memory, _CUSUMS, 2 * width), view(given, 0, width), self.shift)
        mixed = memory[_AVERAGE] + min(self.b0, 1 / (memory[_HEARD] + 1)) * memory[_PULL]
        memory[_AVERAGE] = mixed + _RENEWAL * (evidence - mixed)
        memory[_PULL] = memory[_HEARD] = 0.0
        if memory[_AVERAGE] >= memory[_PEAK]:
            memory[_PEAK], memory[_PEAK_AT] = memory[_AVERAGE], epoch
        record[STATISTIC], record[EVIDENCE], record[WITHHELD] = memory[_PEAK], evidence, given[width]


def monitoring_job(task: Monitoring, schedule: Schedule, width: int) -> Job:
    room = _CUSUMS + 2 * width
    return Job("detection", task, schedule, np.zeros(room), room, record_length=_RECORD)
