"""The SimPy engine: a process for each sensor, with a mailbox and simulated time, one unit an epoch."""

from collections.abc import Iterator

import numpy as np

from ...core.pipeline import Span, Stages
from ..agent import COMPOSE, RECEIVE, REPEAT, Agenda, SensorAgent, Steps, Transport
from ..tasks import Job, Stretch
from .room import ROOM, Demand, widened


class SimPyEngine:
    def __init__(self, job: Job, stretch: Stretch) -> None:
        self.job, self.stretch, self.demand = job, stretch, Demand.of(job, stretch)
        self.transport, self.steps = Transport(), Steps.of(job.task)
        self.stages: Stages = [self.demand, self]

    def advance(self, span: Span) -> bool:
        job, traffic, sensors = self.job, self.stretch.traffic, self.stretch.alive.shape[1]
        if span.first == 0:
            self.agents = [SensorAgent(job, me, self.steps, self.transport) for me in range(sensors)]
            self.memories = np.tile(job.initial, (sensors, 1))
        self.memories = widened(self.memories, self.demand.needs[ROOM])
        for agent, memory, agenda in zip(self.agents, self.memories, self._agendas(span), strict=True):
            self.transport.environment.process(agent.live(memory, range(span.first, span.first + span.epochs), agenda))
        self.transport.environment.run()
        for agent in self.agents:
            traffic.bits[list(agent.costs)] = list(agent.costs.values())
            agent.costs.clear()
        return False

    def _agendas(self, span: Span) -> Iterator[Agenda]:
        """Each agent's own readings and actions. In an exchange, it sends before it receives."""
        stretch, sensors, listed = self.stretch, len(self.agents), self.stretch.traffic.listed(span)
        numbers, delays = np.arange(len(listed.turn)), stretch.traffic.delays[: len(listed.turn)]
        stretch.traffic.bits[:] = 0.0
        kinds = np.full(len(numbers), REPEAT)
        kinds[np.unique(listed.turn * sensors + listed.sender, return_index=True)[1]] = COMPOSE
        sends = [kinds, numbers, listed.receiver, listed.purpose, listed.addressee]
        receives = [np.full(len(numbers), RECEIVE), numbers, listed.sender, listed.purpose, delays]
        owners = np.r_[listed.sender, listed.receiver].astype(int)
        order = np.lexsort((np.tile(listed.turn, 2), owners))
        cells = owners * span.epochs + np.tile(listed.epoch, 2)
        counts = np.bincount(cells, minlength=sensors * span.epochs).reshape(-1, span.epochs)
        shares = np.split(np.hstack([sends, receives])[:, order], counts.sum(axis=1).cumsum()[:-1], axis=1)
        for me in range(sensors):
            own = stretch.given[:, me], stretch.alive[:, me].tolist(), stretch.records[:, me]
            yield Agenda(*own, counts[me].tolist(), zip(*shares[me].tolist(), strict=True))
