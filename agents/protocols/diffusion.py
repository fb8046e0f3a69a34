"""Two filters that share readings with their neighbours and then mix means, leaving the covariance as it is.

Diffusion (Cattivelli and Sayed) averages the updated means, in a second pass over the links. The Kalman-consensus
filter (Olfati-Saber) sends the predicted mean with the reading, and adds gain * P / |P| * sum_j (x_j - x) to the
update, where P is the updated covariance and |P| its Frobenius norm.
"""

import math
from typing import NamedTuple

from ...core.arrays import Floats, Ints
from ...core.jit.decorators import kernel, method
from ...core.jit.memory import clear, length, scratch, view
from ...core.jit.rows import add_scaled, dot
from ...core.options import NonNegative
from ...estimators.models.linear import plain_covariance, reading_length, unpack
from ...estimators.models.products import combine
from ...network.traffic import AGGREGATE, SWAP
from ..node import Node, update_with
from .base import GossipOptions, ProtocolSetup, Setting
from .holdings import HEADER, held, hold_own, send_holdings, unite
from .neighbours import all_links, metropolis, send_mean


class Neighbourhood(NamedTuple):
    """Memory: whether the update is done, the neighbours' pull on the mean, and the readings held."""

    degrees: Ints
    diffuses: bool
    gain: float

    @method
    def prepare(self, node: Node) -> None:
        clear(node.memory, 1 + length(node.model.size))
        hold_own(node, _parts(node)[1])

    @method
    def speak(self, node: Node, partner: int, purpose: int, out: Floats) -> tuple[int, int]:
        if purpose == SWAP:
            _update_once(node)
        start = cost = 0
        if purpose == SWAP or not self.diffuses:
            start, cost = send_mean(node, node.estimate, out)
        if purpose == SWAP:
            return start, cost
        own = view(out, start, HEADER + reading_length(node.model))
        hold_own(node, own)
        used, more = send_holdings(node, own, own)
        return start + used, cost + more

    @method
    def listen(self, node: Node, partner: int, purpose: int, age: int, message: Floats) -> None:
        (pull, holdings), start = _parts(node), 0
        if purpose == SWAP or not self.diffuses:
            weight, start = metropolis(self.degrees, node, partner) if self.diffuses else 1.0, len(pull)
            add_scaled(pull, message, weight, node.model.size)
            add_scaled(pull, node.estimate, -weight, node.model.size)
        if purpose == AGGREGATE:
            unite(node, holdings, view(message, start, len(message) - start))

    @method
    def fuse(self, node: Node, turn: int) -> bool:
        size = node.model.size
        step, space = scratch(size), scratch(size, size)
        _update_once(node)
        (mean, _), pull = unpack(node.estimate, size), _parts(node)[0]
        if self.diffuses:
            add_scaled(mean, pull, 1.0, size)
            return False
        P, squares = plain_covariance(node.estimate, space, size), 0.0
        for i in range(length(size)):
            squares += dot(P[i], P[i], size)
        if squares > 0.0:
            combine(step, pull, P, size)
            add_scaled(mean, step, self.gain / math.sqrt(squares), size)
        return False


@kernel
def _parts(node: Node) -> tuple[Floats, Floats]:
    n = length(node.model.size)
    return view(node.memory, 1, n), view(node.memory, 1 + n, len(node.memory) - 1 - n)


@kernel
def _update_once(node: Node) -> None:
    if not node.memory[0]:
        node.memory[0] = 1
        update_with(node, node.epoch, node.estimate, held(node, _parts(node)[1]))


def _setup(setting: Setting, name: str, rules: Neighbourhood) -> ProtocolSetup:
    schedule = all_links(setting, name, [AGGREGATE, SWAP] if rules.diffuses else [AGGREGATE], most=1)
    room = 1 + HEADER + length(setting.model.size) + (1 + int(rules.degrees.max())) * reading_length(setting.model)
    return ProtocolSetup(rules, schedule, room)


class DiffusionOptions(GossipOptions):
    takes_factors = True

    def build(self, setting: Setting) -> ProtocolSetup:
        return _setup(setting, self.protocol, Neighbourhood(setting.topology.degrees_by_epoch, True, 0.0))


class KalmanConsensusOptions(GossipOptions):
    gain: NonNegative | None = None
    tunable = {"gain": (None, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.7)}
    takes_factors = True

    def build(self, setting: Setting) -> ProtocolSetup:
        degrees = setting.topology.degrees_by_epoch
        gain = 1 / (1 + float(degrees.max())) if self.gain is None else self.gain
        return _setup(setting, self.protocol, Neighbourhood(degrees, False, gain))
