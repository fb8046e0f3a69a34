"""The sensor agent of the SimPy engine. It knows its own readings, the model and what it has been sent."""

from collections.abc import Callable, Generator, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import simpy

from ..core.arrays import Floats
from ..core.jit.decorators import compiles, loop, plain, specialised
from ..network.traffic import SOME, addressed
from .tasks import Job, Task

COMPOSE, REPEAT, RECEIVE = range(3)


class Message(NamedTuple):
    bits: float
    content: Floats


_new = tuple.__new__  # a third of the cost of calling the class, once for every message
SILENCE = Message(0.0, np.empty(0))


class Transport:
    def __init__(self) -> None:
        self.environment = simpy.Environment()
        self.arrived: dict[int, Message] = {}
        self.awaited: dict[int, simpy.Event] = {}
        self._tick = (-1.0, self.environment.event())

    def send(self, reception: int, message: Message) -> None:
        if reception in self.awaited:
            self.awaited.pop(reception).succeed(message)
        else:
            self.arrived[reception] = message

    def receive(self, reception: int) -> Any:
        """The message if it is here already, and else an event that will bring it."""
        if reception in self.arrived:
            return self.arrived.pop(reception)
        arrival = self.awaited[reception] = simpy.Event(self.environment)
        return arrival

    def next_epoch(self) -> simpy.Event:
        """One timeout serves all who finish at the same time."""
        now = self.environment.now
        if self._tick[0] != now:
            self._tick = (now, self.environment.timeout(1))
        return self._tick[1]


class Agenda(NamedTuple):
    """One agent's share of a stretch."""

    given: Floats
    alive: list[bool]
    records: Floats
    counts: list[int]  # of the actions in each epoch
    # Kind, reception, other end, purpose, and the addressee or delay. A list would keep the garbage collector busy.
    actions: Iterator[tuple[int, int, int, int, int]]


class SensorAgent:
    def __init__(self, job: Job, me: int, steps: "Steps", transport: Transport) -> None:
        self.task, self.takes_late, self.me, self.steps, self.transport = job.task, job.takes_late, me, steps, transport
        self.late: list[tuple[int, int, int, int, Floats]] = []  # when due, and what `absorb` needs
        self.costs: dict[int, float] = {}  # by reception, of what it has sent

    def live(self, memory: Floats, epochs: range, agenda: Agenda) -> Generator[Any, Message, None]:
        """A SimPy process."""
        task, me, transport, (begin, compose, absorb, conclude) = self.task, self.me, self.transport, self.steps
        for epoch, given, alive, record, count in zip(epochs, *agenda[:4], strict=False):
            begin(task, memory, me, epoch, given, record)
            if self.late:
                for due, *late in self.late:
                    if due == epoch and alive:
                        absorb(task, memory, me, epoch, *late)
                self.late = [late for late in self.late if late[0] > epoch]
            said, to, place = SILENCE, 0, 0
            for kind, reception, other, purpose, detail in islice(agenda.actions, count):
                if kind == RECEIVE:
                    message = transport.receive(reception)
                    bits, content = message if type(message) is Message else (yield message)
                    if bits and detail == 0:
                        absorb(task, memory, me, epoch, other, purpose, 0, content)
                    elif bits and detail > 0 and self.takes_late:
                        self.late.append((epoch + detail, other, purpose, detail, content.copy()))
                else:
                    if kind == COMPOSE and alive:
                        out = np.empty(len(memory))
                        used, bits = compose(task, memory, me, epoch, detail, purpose, out)
                        said, to, place = _new(Message, (bits, out[:used])), detail, 0
                    message = SILENCE if to == SOME and said[0] and not addressed(said[1], place) else said
                    transport.send(reception, message)
                    self.costs[reception], place = message[0], place + 1
            conclude(task, memory, me, epoch, given, record)
            yield transport.next_epoch()


class Steps(NamedTuple):
    """A task's steps, as functions that Python can call cheaply."""

    begin: Callable[..., None]
    compose: Callable[..., tuple[int, float]]
    absorb: Callable[..., None]
    conclude: Callable[..., None]

    @classmethod
    def of(cls, task: Task) -> "Steps":
        row = np.empty(0)
        if not compiles(task):
            return cls(plain(_begin), plain(_compose), plain(_absorb), plain(_conclude))
        return cls(
            specialised(_begin, task, row, 0, 0, row, row),
            specialised(_compose, task, row, 0, 0, 0, 0, row),
            specialised(_absorb, task, row, 0, 0, 0, 0, 0, row),
            specialised(_conclude, task, row, 0, 0, row, row),
        )


@loop
def _begin(task: Task, memory: Floats, me: int, epoch: int, given: Floats, record: Floats) -> None:
    task.begin(memory, me, epoch, given, record)


@loop
def _compose(task: Task, memory: Floats, me: int, epoch: int, to: int, purpose: int, out: Floats) -> tuple[int, float]:
    return task.compose(memory, me, epoch, to, purpose, out)


@loop
def _absorb(task: Task, memory: Floats, me: int, epoch: int, sender: int, purpose: int, age: int, said: Floats) -> None:
    task.absorb(memory, me, epoch, sender, purpose, age, said)


@loop
def _conclude(task: Task, memory: Floats, me: int, epoch: int, given: Floats, record: Floats) -> None:
    turn = 0
    while task.digest(memory, me, epoch, turn):
        turn += 1
    task.conclude(memory, me, epoch, given, record)
