"""What engines know of an agent's work. A task is a few steps on the agent's own memory, which is a flat array."""

from typing import NamedTuple, Protocol

from ..core.arrays import Bools, Floats
from ..network.schedules import Schedule
from ..network.traffic import Traffic


class Task(Protocol):
    def begin(self, memory: Floats, me: int, epoch: int, given: Floats, record: Floats) -> None:
        """Take in what the sensor gives in this epoch."""

    def compose(self, memory: Floats, me: int, epoch: int, to: int, purpose: int, out: Floats) -> tuple[int, float]:
        """Write a message to a neighbour, to SOME or to EVERYONE. Returns its length in `out`, and its bits.

        No bits are silence. With `radio.broadcast`, negative ones repeat a transmission that has been paid for.
        """

    def absorb(self, memory: Floats, me: int, epoch: int, sender: int, purpose: int, age: int, message: Floats) -> None:
        """Take in a message that was sent `age` epochs ago."""

    def digest(self, memory: Floats, me: int, epoch: int, turn: int) -> bool:
        """Use what was heard. Returns whether that needs another turn.

        One agent's updates wait for each other, but if agents take turns, a processor overlaps them.
        """

    def conclude(self, memory: Floats, me: int, epoch: int, given: Floats, record: Floats) -> None:
        """Write the epoch's outcome into `record`, and move on to the next."""


class Job(NamedTuple):
    """A task, and what it takes to run it."""

    name: str
    task: Task
    schedule: Schedule
    initial: Floats  # how every agent's memory starts; the rest is zero
    room: int  # the length of an agent's memory, and of the longest message
    record_length: int
    room_per_reading: int = 0  # more, for each reading that AGGREGATE contacts can bring to one agent in an epoch
    takes_late: bool = False  # otherwise a late message is as good as lost


class Stretch(NamedTuple):
    """The arrays through which an engine meets the other stages."""

    given: Floats  # (epochs, sensors, ...): what each sensor gives its agent
    alive: Bools  # (epochs, sensors)
    traffic: Traffic  # under MPI, only the first rank gets all the bits
    records: Floats  # (epochs, this process's agents, record length)
