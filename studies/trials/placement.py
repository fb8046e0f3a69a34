"""Which rank runs which sensor's agent."""

from typing import NamedTuple

import numpy as np

from ...agents.engines.ranks import Ranks
from ...core.arrays import Floats, Ints
from ...network.partition import partition
from ...network.topology import Topology


class Placement(NamedTuple):
    ranks: Ranks
    owners: Ints  # by sensor
    mine: Ints
    order: Ints  # each sensor's place when the ranks list theirs in turn

    @classmethod
    def of(cls, topology: Topology, ranks: Ranks) -> "Placement":
        owners = ranks.decide(lambda: partition(topology, ranks.size))  # by one, since hosts may break ties otherwise
        return cls(ranks, owners, np.flatnonzero(owners == ranks.rank), owners.argsort(stable=True).argsort())

    def gather(self, own: Floats) -> Floats | None:
        """From each rank's (epochs, agents, ...), the leader's (epochs, sensors, ...). That may be `own` itself."""
        if self.ranks.size == 1:
            return own
        parts = list(self.ranks.collect(own))
        return np.concatenate(parts, axis=1).take(self.order, axis=1) if parts else None
