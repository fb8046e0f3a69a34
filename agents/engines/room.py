"""How much memory agents need, which depends on the exchanges that were drawn."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, aligned_rows
from ...core.errors import InputError, rounded
from ...core.jit.decorators import kernel, method
from ...core.jit.memory import clear, scratch, unsigned
from ...core.pipeline import Span
from ...network.traffic import AGGREGATE, RECEIVER, SENDER, Traffic
from ..tasks import Job, Stretch

MEMORY_LIMIT = 4 * 2**30
"""Bytes that the agents of one trial may hold in one process."""

ROOM, SLOTS = range(2)


class Demand(NamedTuple):
    """The stage before an engine's."""

    needs: Ints  # the ROOM for each agent in this stretch, and the SLOTS for the stretch's own late messages
    room: int  # as in the job
    room_per_reading: int
    takes_late: bool
    held: Ints  # room for a number by sensor
    traffic: Traffic

    @classmethod
    def of(cls, job: Job, stretch: Stretch) -> "Demand":
        needs, held = np.zeros(2, np.int64), np.zeros(stretch.alive.shape[1], np.int32)
        return cls(needs, job.room, job.room_per_reading, job.takes_late, held, stretch.traffic)

    @method
    def advance(self, span: Span) -> bool:
        readings = _most_held(self.traffic, span.epochs, self.held) if self.room_per_reading else 0
        self.needs[ROOM] = self.room + self.room_per_reading * readings
        self.needs[SLOTS] = _most_under_way(self.traffic, span.epochs) if self.takes_late else 0
        return False


def widened(memories: Floats, room: int) -> Floats:
    """The agents' memories, one a row, with at least so much room."""
    agents, used = memories.shape
    if 8 * agents * room > MEMORY_LIMIT:
        needed = rounded(8 * agents * room / 2**30, beside=MEMORY_LIMIT / 2**30)
        raise InputError(
            f"{agents} agents would need {needed} GiB for this protocol at this rate, and"
            f" the limit is {MEMORY_LIMIT // 2**30} GiB a process. Use fewer sensors, or more MPI ranks."
        )
    if used >= room:
        return memories
    wider = aligned_rows(agents, room)
    wider[:, :used] = memories
    return wider


@kernel
def _most_held(traffic: Traffic, epochs: int, bound: Ints) -> int:
    """The most readings that an agent can gather in one of these epochs."""
    most = 1
    for t in range(epochs):
        for sensor in range(len(bound)):
            bound[sensor] = 1
        for turn in range(traffic.starts[t], traffic.starts[t + 1]):
            if traffic.purposes[turn] == AGGREGATE:
                arc = traffic.exchanges.receptions[2 * traffic.chosen[turn]]
                a, b = unsigned(arc[SENDER]), unsigned(arc[RECEIVER])
                bound[a] = bound[b] = min(bound[a] + bound[b], len(bound))
                most = max(most, bound[a])
    return most


@kernel
def _most_under_way(traffic: Traffic, epochs: int) -> int:
    arrivals, most, now, r = scratch(epochs + 1), 0, 0, 0
    clear(arrivals, epochs + 1)
    for t in range(epochs):
        now -= int(arrivals[t])
        for turn in range(traffic.starts[t], traffic.starts[t + 1]):
            bounds = traffic.exchanges.bounds[traffic.chosen[turn]]
            for _ in range(bounds[2], bounds[3]):
                if traffic.delays[r] > 0:
                    arrivals[min(t + traffic.delays[r], epochs)] += 1
                    now += 1
                r += 1
        most = max(most, now)
    return most
