"""A user's protocol: its registration, and the rules that run a subclass of Agent."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Floats
from ...core.errors import CannotRun, InputError
from ...core.jit.decorators import compiles, loop
from ...estimators.models.linear import SENSOR, estimate_length, reading_length, unpack
from ...network.schedules import cycles, random_contacts
from ...network.traffic import AGGREGATE
from ..node import Node, update_with
from ..protocols import PROTOCOLS
from ..protocols.base import GossipOptions, ProtocolSetup, Setting
from ..protocols.neighbours import all_links
from .checks import floats, register, store
from .compiled import check_rules, compiled_setup, is_rules


class Agent:
    """Subclass this to write a protocol. There is one instance for each sensor and trial.

    In each epoch `begin` is called, then `speak` and `listen` for each contact, then `finish`, which must leave the
    filtered estimate in `mean` and `covariance`. The prediction to the next epoch is made for you.
    """

    every_link = False
    """Talk in whole rounds over every link, as many as the budget buys, instead of on random links.

    With `radio.broadcast`, what an agent tells several partners alike in a round is sent, and charged, once.
    """

    tunable: ClassVar[Mapping[str, Sequence[Any]]] = {}
    """The settings that `plan` tunes, and the values that it tries."""

    takes_late = True
    """Hear late messages too. Where the radio has latency, every message then pays one number for its time stamp."""

    index: int
    neighbours: tuple[int, ...]
    epoch: int
    mean: Floats
    covariance: Floats
    reading: Floats
    """This epoch's own reading, as a flat array that may be sent on, and given to `update`."""
    _node: Node

    def begin(self) -> None:
        """`mean` and `covariance` hold the prediction."""

    def speak(self, partner: int) -> ArrayLike | None:
        """The numbers to send, each of which is charged, or None for silence."""
        return None

    def listen(self, partner: int, message: Floats, age: int) -> None:
        """Take in a flat message that was sent `age` epochs ago."""

    def finish(self) -> None:
        self.update(self.reading)

    def update(self, readings: ArrayLike) -> None:
        """Update `mean` and `covariance` by the scenario's filter, with one or more readings of this epoch."""
        node = self._node
        flat, sensors = floats(readings, "What Agent.update was given").flatten(), node.model.observation.shape[1]
        if len(flat) % len(node.reading) or not np.isin(flat[SENSOR :: len(node.reading)], np.arange(sensors)).all():
            raise InputError("Agent.update takes readings as `Agent.reading` gives them.")
        rows = flat.reshape(-1, len(node.reading))
        store(node.estimate, node.model, self.mean, self.covariance, type(self).__name__)
        (_update if compiles(node) else update_with)(node, node.epoch, node.estimate, rows)
        self.mean, self.covariance = (part.copy() for part in unpack(node.estimate, node.model.size))


@loop
def _update(node: Node, epoch: int, estimate: Floats, readings: Floats) -> None:
    update_with(node, epoch, estimate, readings)


class _AgentRules:
    def __init__(self, kind: type[Agent], settings: dict[str, Any], setting: Setting) -> None:
        self.kind, self.settings, self.graph = kind, settings, setting.topology.graph
        self.agents: dict[int, Agent] = {}
        self.broadcasts, self.topology = kind.every_link and setting.radio.broadcast, setting.topology
        self.told: dict[int, dict[int, bytes]] = {}  # by each agent to each partner, in this round

    def prepare(self, node: Node) -> None:
        if node.epoch == 0:
            self.agents[node.me] = self.kind(**self.settings)
            self.agents[node.me].index, self.agents[node.me].neighbours = int(node.me), tuple(self.graph[node.me])
        agent, self.told[node.me] = self.agents[node.me], {}
        agent._node, agent.epoch, agent.reading = node, node.epoch, node.reading.copy()
        agent.mean, agent.covariance = (part.copy() for part in unpack(node.estimate, node.model.size))
        agent.begin()

    def speak(self, node: Node, partner: int, purpose: int, out: Floats) -> tuple[int, int]:
        said = self.agents[node.me].speak(int(partner))
        message = floats([] if said is None else said, f"What {self.kind.__name__}.speak returned").ravel()
        if len(message) > len(out):
            raise InputError(
                f"{self.kind.__name__} sent {len(message)} numbers at once, but the limit here is {len(out)}."
            )
        out[: len(message)] = message
        return len(message), -len(message) if self._repeats(int(node.me), int(partner), message) else len(message)

    def _repeats(self, me: int, partner: int, message: Floats) -> bool:
        """Whether an earlier broadcast of this round has said the same."""
        if not self.broadcasts or not self.topology.exists[self.graph[me][partner]["link"], int(me > partner)]:
            return False
        told = self.told[me] = {} if partner in self.told[me] else self.told[me]
        repeats, told[partner] = message.tobytes() in told.values(), message.tobytes()
        return repeats

    def listen(self, node: Node, partner: int, purpose: int, age: int, message: Floats) -> None:
        self.agents[node.me].listen(int(partner), message.copy(), int(age))

    def fuse(self, node: Node, turn: int) -> bool:
        agent = self.agents[node.me]
        agent.finish()
        store(node.estimate, node.model, agent.mean, agent.covariance, self.kind.__name__)
        return False


def register_protocol(name: str, agent: type, **settings: Any) -> None:
    """Make `gossip.protocol = name` run this subclass of Agent, or compile and run this NamedTuple of rules.

    `settings` become keys of the [gossip] table, with these defaults, and are passed to the class's constructor.
    """
    if compiled := is_rules(agent):
        check_rules(agent)
    elif not (isinstance(agent, type) and issubclass(agent, Agent)):
        raise InputError(
            f"register_protocol('{name}') needs a subclass of Agent or a NamedTuple class, but was given {agent!r:.60}."
        )
    setup = compiled_setup if compiled else _agent_setup

    class Custom(GossipOptions):
        tunable = _checked_tunable(agent, settings)
        needs_fixed_graph = not compiled and getattr(agent, "every_link", False)

        def build(self, setting: Setting) -> ProtocolSetup:
            if math.isinf(setting.rate):
                raise CannotRun(f"'{name}' needs a finite gossip.rate.")
            return setup(name, agent, {key: getattr(self, key) for key in settings}, setting, self.strict)

    if compiled and hasattr(agent, "of"):
        register(PROTOCOLS, name, Custom, agent.of, settings, given=2)
    else:
        register(PROTOCOLS, name, Custom, agent, settings, given=0)


def _agent_setup(name: str, kind: Any, settings: dict[str, Any], setting: Setting, strict: bool) -> ProtocolSetup:
    schedule = random_contacts(setting.topology, {AGGREGATE: setting.rate}, strict)
    if kind.every_link:
        all_links(setting, name, [AGGREGATE], most=None)  # to check the budget
        # A contact on each link in turn, since `speak` may tell each partner something else.
        schedule = cycles(setting.topology, np.arange(setting.topology.links)[None], AGGREGATE, setting.rate)
    room = 4 * (estimate_length(setting.model.size) + setting.topology.sensors * reading_length(setting.model))
    return ProtocolSetup(_AgentRules(kind, settings, setting), schedule, room, takes_late=bool(kind.takes_late))


def _checked_tunable(agent: type, settings: Mapping[str, Any]) -> Mapping[str, Sequence[Any]]:
    place, tunable = f"{agent.__name__}.tunable", getattr(agent, "tunable", {})
    if not isinstance(tunable, Mapping):
        raise InputError(f"{place} must be a dictionary from a setting's name to the values to try.")
    for key, values in tunable.items():
        if key not in settings:
            raise InputError(f"{place} has {key!r}, which is not a setting. Give register_protocol a default for it.")
        if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray) or not len(values):
            raise InputError(f"{place}['{key}'] must be a list of the values to try.")
    return tunable
