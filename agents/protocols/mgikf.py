"""M-GIKF (Cui, Kar, Tandon, Poor and Moura): swap predicted estimates, aggregate readings, update."""

import math
from typing import NamedTuple

from ...core.arrays import Floats
from ...core.errors import CannotRun
from ...core.jit.decorators import method
from ...core.options import Probability
from ...estimators.models.linear import copy_estimate, reading_length
from ...network.schedules import cycles, random_contacts
from ...network.traffic import AGGREGATE, SWAP
from ...network.trees import tree_rounds
from ..node import Node, send_estimate, update_in_turns
from .base import GossipOptions, ProtocolSetup, Setting
from .holdings import COUNT, HEADER, held, hold_own, send_holdings, unite

_ROOM_FOR_ALL = 64  # in a larger network, an agent gathers far fewer readings than there are


class SwapAndAggregate(NamedTuple):
    """If only one half of a swap arrives, its receiver adopts it and the other end keeps its own estimate."""

    sensors: int

    @method
    def prepare(self, node: Node) -> None:
        hold_own(node, node.memory)

    @method
    def speak(self, node: Node, partner: int, purpose: int, out: Floats) -> tuple[int, int]:
        if purpose == SWAP:
            return send_estimate(node, node.estimate, out)
        return send_holdings(node, node.memory, out)

    @method
    def listen(self, node: Node, partner: int, purpose: int, age: int, message: Floats) -> None:
        if purpose == SWAP:
            copy_estimate(node.estimate, message, node.model.size)
        elif node.memory[COUNT] < self.sensors:
            unite(node, node.memory, message)

    @method
    def fuse(self, node: Node, turn: int) -> bool:
        return update_in_turns(node, node.epoch, node.estimate, held(node, node.memory), turn)


class MGikfOptions(GossipOptions):
    swap_share: Probability = 0.5
    tunable = {"swap_share": (0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)}
    takes_factors = True

    def build(self, setting: Setting) -> ProtocolSetup:
        return swap_and_aggregate(setting, self.swap_share, self.strict)


class SwapOnlyOptions(GossipOptions):
    takes_factors = True

    def build(self, setting: Setting) -> ProtocolSetup:
        return swap_and_aggregate(setting, 1.0, self.strict)


def swap_and_aggregate(setting: Setting, swap_share: float, strict: bool) -> ProtocolSetup:
    topology = setting.topology
    if math.isfinite(setting.rate):
        rates = {SWAP: swap_share * setting.rate, AGGREGATE: (1 - swap_share) * setting.rate}
        schedule = random_contacts(topology, rates, strict, one_swap=True)
    elif setting.radio.perfect and swap_share < 1:
        # In the limit every reading reaches everyone, and estimates are equal, so swapping them changes nothing.
        schedule = cycles(topology, tree_rounds(topology), AGGREGATE, setting.rate, most=1)
    else:
        raise CannotRun("gossip.rate = inf needs perfect links and some aggregation. Give a finite rate.")
    rules, reading = SwapAndAggregate(topology.sensors), reading_length(setting.model)
    if topology.sensors <= _ROOM_FOR_ALL:
        return ProtocolSetup(rules, schedule, HEADER + topology.sensors * reading)
    return ProtocolSetup(rules, schedule, HEADER, room_per_reading=reading)
