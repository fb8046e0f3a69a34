"""The MPI engine: a rank runs the batch engine's loop on its block of sensors, in waves (see `steps`)."""

import numpy as np

from ...core.arrays import Ints
from ...core.jit.decorators import compiles, specialised
from ...core.pipeline import Pipeline, Span, Stages, Supervised
from ..tasks import Job, Stretch
from .batch import Batch, enlarged
from .packets import ERROR, Library, Routes, Trade, settled
from .ranks import Ranks
from .room import Demand
from .steps import NEXT, RECEPTIONS, Waves


class MpiEngine:
    """A rank's stages. As the last of them, it brings what all receptions cost to the first rank, for the ledger."""

    trade: Trade  # made anew whenever the agents get more room

    def __init__(self, job: Job, stretch: Stretch, ranks: Ranks, owners: Ints) -> None:
        """`owners` gives each sensor's rank."""
        traffic, demand = stretch.traffic, Demand.of(job, stretch)
        waves = Waves.of(traffic, job.schedule.most_exchanges, owners, ranks.rank)
        self.ranks, self.routes = ranks, Routes.of(traffic, owners, ranks.rank)
        self.bits, self.counts = traffic.bits, waves.plan.counts
        sensors = np.r_[np.flatnonzero(owners == ranks.rank), self.routes.heard]
        batch = Batch.of(job, stretch, demand, waves.plan, sensors)
        self.stages: Stages = [demand, waves, Supervised(batch, self._recover), self]

    def advance(self, span: Span) -> bool:
        self.ranks.add_up(self.bits[: self.counts[RECEPTIONS]])
        return False

    def _recover(self, batch: Batch, _: Span) -> Batch:
        if self.counts[NEXT]:
            neighbours, expected = self.routes.neighbours, self.trade.expected
            self.ranks.wait(self._settled, neighbours[expected | ~expected.any()].tolist())
            return batch
        batch = enlarged(batch)
        self.trade = Trade.of(Library.of(self.ranks), self.routes, batch)
        self.poll = specialised(settled, self.trade, 1)
        if compiles(batch):
            self.bound = Pipeline([self.trade], 1, 1)  # it keeps the frame alive
            batch.trade[:] = self.bound.addresses[0]
        return batch

    def _settled(self) -> bool:
        if self.trade.state[ERROR]:
            raise self.ranks.mpi.Exception(self.trade.state[ERROR])
        return self.poll(self.trade, 1)
