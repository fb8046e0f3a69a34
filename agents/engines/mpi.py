"""The MPI engine: a rank runs the batch engine's loop on its block of sensors, in waves (see `steps`).

In a wave it sends one packet to each rank that its agents have messages for.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.jit.decorators import loop, specialised
from ...core.jit.memory import view
from ...core.jit.rows import copy
from ...core.pipeline import Span, Stages, Supervised
from ...network.traffic import RECEIVER, SENDER, Exchanges
from ..tasks import Job, Stretch
from .batch import Air, Batch, enlarged
from .ranks import Ranks
from .room import Demand
from .steps import KIND, NEXT, OPEN, RECEPTIONS, START, TRADE, TRANSMIT, Plan, Waves, table_row

# A packet is its length, and then for each message a label and the content.
_FROM, _LENGTH, _BITS, _LABEL = range(4)


class Packets(NamedTuple):
    """One to and one from each neighbouring rank."""

    numbers: Floats
    starts: Ints  # (2, neighbours + 1): of the outgoing ones, and of the incoming
    filled: Ints  # by neighbour: the length of the outgoing one
    expected: Bools
    rows: Ints  # as in `Batch`
    air: Air


class Routes(NamedTuple):
    neighbour: Ints  # by sensor: its rank's place among the neighbouring ones, or -1 for this rank
    route: Ints  # by row of the receptions: a number for each pair of a sender here and a neighbouring rank
    packed_in: Ints  # by route: the last wave that used it, so that a broadcast goes to a rank once
    exchanges: Exchanges
    chosen: Ints
    plan: Plan


class MpiEngine:
    """A rank's stages. As the last of them, it brings what all receptions cost to the first rank, for the ledger."""

    def __init__(self, job: Job, stretch: Stretch, ranks: Ranks, owners: Ints) -> None:
        """`owners` gives each sensor's rank."""
        traffic, here, sensors = stretch.traffic, owners == ranks.rank, len(owners)
        senders, receivers = traffic.exchanges.receptions[:, [SENDER, RECEIVER]].T
        heard, leaving = np.unique(senders[~here[senders] & here[receivers]]), here[senders] & ~here[receivers]
        neighbours, incoming = np.unique(owners[heard], return_counts=True)
        neighbour, route = np.where(here, -1, np.searchsorted(neighbours, owners)), np.zeros(len(senders), np.int32)
        routes, route[leaving] = np.unique((neighbour[receivers] * sensors + senders)[leaving], return_inverse=True)
        outgoing = np.bincount(routes // sensors, minlength=len(neighbours))
        self.most_messages = np.r_[0, outgoing, 0, incoming].cumsum().reshape(2, -1)
        demand, waves = Demand.of(job, stretch), Waves.of(traffic, job.schedule.most_exchanges, owners, ranks.rank)
        self.routes = Routes(neighbour, route, np.zeros_like(routes), traffic.exchanges, traffic.chosen, waves.plan)
        self.ranks, self.neighbours, self.bits, self.wave = ranks, neighbours.tolist(), traffic.bits, 0
        batch = Batch.of(job, stretch, demand, waves.plan, np.r_[np.flatnonzero(here), heard])
        self.stages: Stages = [demand, waves, Supervised(batch, self._recover), self]

    def advance(self, span: Span) -> bool:
        self.ranks.add_up(self.bits[: self.routes.plan.counts[RECEPTIONS]])
        return False

    def _recover(self, batch: Batch, _: Span) -> Batch:
        if batch.plan.counts[NEXT]:
            self._trade()
            return batch
        batch, count = enlarged(batch), len(self.neighbours)
        starts = self.most_messages * (1 + _LABEL + batch.memories.shape[1])
        state = np.zeros(count, np.int64), np.zeros(count, bool)
        self.packets = Packets(np.empty(starts[-1, -1]), starts, *state, batch.rows, batch.air)
        self.outgoing, self.incoming = (
            [(rank, self.packets.numbers[side[i] : side[i + 1]]) for i, rank in enumerate(self.neighbours)]
            for side in starts
        )
        self.pack, self.unpack = specialised(_pack, self.packets, self.routes, 0), specialised(_unpack, self.packets)
        return batch

    def _trade(self) -> None:
        packets, self.wave = self.packets, self.wave + 1
        self.pack(packets, self.routes, self.wave)
        leaving = zip(self.outgoing, packets.filled.tolist(), strict=True)
        self.ranks.trade(
            [(rank, packet[:filled]) for (rank, packet), filled in leaving if filled],
            [place for place, expected in zip(self.incoming, packets.expected.tolist(), strict=True) if expected],
        )
        self.unpack(packets)


@loop
def _pack(packets: Packets, routes: Routes, wave: int) -> None:
    """Gather the messages for other ranks of the wave that has just ended, and note from whom others will come."""
    (steps, counts), air = routes.plan, packets.air
    for i in range(counts[NEXT] - 2, 0, -1):
        step = table_row(steps, i, steps.shape[1])
        if step[KIND] & (OPEN | TRADE):
            break
        if step[KIND] != TRANSMIT:
            continue
        bounds = routes.exchanges.bounds[routes.chosen[step[START]]]
        for reception in range(bounds[2], bounds[3]):
            sender = routes.exchanges.receptions[reception, SENDER]
            source, to = routes.neighbour[sender], routes.neighbour[routes.exchanges.receptions[reception, RECEIVER]]
            if to < 0 <= source:
                packets.expected[source] = True
            elif source < 0 <= to and routes.packed_in[routes.route[reception]] != wave:
                routes.packed_in[routes.route[reception]] = wave
                row, start, place = packets.rows[sender], packets.starts[0, to], max(packets.filled[to], 1)
                label, length = view(packets.numbers, start + place, _LABEL), air.lengths[row]
                label[_FROM], label[_LENGTH], label[_BITS] = sender, length, air.bits[row]
                copy(view(packets.numbers, start + place + _LABEL, length), air.contents[row], length)
                packets.numbers[start] = packets.filled[to] = place + _LABEL + length


@loop
def _unpack(packets: Packets) -> None:
    """Put the messages that came on the air here, and empty all packets."""
    air = packets.air
    for neighbour in range(len(packets.expected)):
        start, place = packets.starts[1, neighbour], 1
        while packets.expected[neighbour] and place < packets.numbers[start]:
            label = view(packets.numbers, start + place, _LABEL)
            row, length = packets.rows[int(label[_FROM])], int(label[_LENGTH])
            air.lengths[row], air.bits[row] = length, label[_BITS]
            copy(air.contents[row], view(packets.numbers, start + place + _LABEL, length), length)
            place += _LABEL + length
        packets.expected[neighbour], packets.filled[neighbour] = False, 0
