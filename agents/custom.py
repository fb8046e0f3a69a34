"""Users' own protocols and filters, in plain Python. They run uncompiled, on every engine."""

import contextlib
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import create_model

from ..core.arrays import Floats
from ..core.compiled import loop
from ..core.errors import CannotRun, InputError
from ..core.options import Options
from ..estimators.filters import FILTERS
from ..estimators.linear import (
    FAULT,
    PRIOR,
    ROUNDING,
    SENSOR,
    VALUES,
    LinearModel,
    estimate_length,
    reading_length,
    sensor_matrix,
    unpack,
)
from ..estimators.local import FaultChain, FilterOptions
from ..network.contacts import AGGREGATE, random_contacts
from .node import Node, update_with
from .protocols import PROTOCOLS
from .protocols.base import GossipOptions, Setting, Wiring
from .protocols.neighbours import all_links

Table = TypeVar("Table", bound=Options)
_DIVERGED = 1e100


class Agent:
    """Subclass this to write a protocol. There is one instance for each sensor and trial.

    In each epoch `begin` is called, then `speak` and `listen` for each contact, then `finish`, which must leave the
    filtered estimate in `mean` and `covariance`. The prediction to the next epoch is made for you.
    """

    every_link = False
    """Talk in whole rounds over every link, as many as the budget buys, instead of on random links."""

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
        flat, sensors = _floats(readings, "What Agent.update was given").flatten(), node.model.observation.shape[1]
        if len(flat) % len(node.reading) or not np.isin(flat[SENSOR :: len(node.reading)], np.arange(sensors)).all():
            raise InputError("Agent.update takes readings as `Agent.reading` gives them.")
        rows = flat.reshape(-1, len(node.reading))
        _store(node.estimate, node.model, self.mean, self.covariance, type(self).__name__)
        (_update if isinstance(node.filter, tuple) else update_with)(node, node.epoch, node.estimate, rows)
        self.mean, self.covariance = (part.copy() for part in unpack(node.estimate, node.model.size))


@loop
def _update(node: Node, epoch: int, estimate: Floats, readings: Floats) -> None:
    update_with(node, epoch, estimate, readings)


def _store(estimate: Floats, model: LinearModel, mean: Any, covariance: Any, author: str) -> None:
    targets = unpack(estimate, model.size)
    for name, target, value in zip(("mean", "covariance"), targets, (mean, covariance), strict=True):
        array = _floats(value, f"{author} gave a {name} that")
        if array.shape != target.shape:
            raise InputError(f"{author} gave a {name} of shape {array.shape}, but it must be {target.shape}.")
        # From an estimate that has diverged, NaN is a result. From a sound one it is a mistake.
        if np.isnan(array).any() and (np.abs(estimate) < _DIVERGED).all():
            raise InputError(f"{author} gave a {name} that holds NaN. A reading's missing values are NaN too.")
    for target, value in zip(targets, (mean, covariance), strict=True):
        target[...] = value


def _floats(value: Any, what: str) -> Floats:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} is not one array of numbers: {value!r:.60}") from None


class _AgentRules:
    def __init__(self, kind: type[Agent], settings: dict[str, Any], setting: Setting) -> None:
        self.kind, self.settings, self.graph = kind, settings, setting.topology.graph
        self.agents: dict[int, Agent] = {}

    def prepare(self, node: Node) -> None:
        if node.epoch == 0:
            self.agents[node.me] = self.kind(**self.settings)
            self.agents[node.me].index, self.agents[node.me].neighbours = int(node.me), tuple(self.graph[node.me])
        agent = self.agents[node.me]
        agent._node, agent.epoch, agent.reading = node, node.epoch, node.reading.copy()
        agent.mean, agent.covariance = (part.copy() for part in unpack(node.estimate, node.model.size))
        agent.begin()

    def speak(self, node: Node, partner: int, purpose: int, out: Floats) -> tuple[int, int]:
        said = self.agents[node.me].speak(int(partner))
        message = _floats([] if said is None else said, f"What {self.kind.__name__}.speak returned").ravel()
        if len(message) > len(out):
            raise InputError(
                f"{self.kind.__name__} sent {len(message)} numbers at once, but the limit here is {len(out)}."
            )
        out[: len(message)] = message
        return len(message), len(message)

    def listen(self, node: Node, partner: int, purpose: int, age: int, message: Floats) -> None:
        self.agents[node.me].listen(int(partner), message.copy(), int(age))

    def fuse(self, node: Node) -> None:
        agent = self.agents[node.me]
        agent.finish()
        _store(node.estimate, node.model, agent.mean, agent.covariance, self.kind.__name__)


def register_protocol(name: str, agent: type[Agent], **settings: Any) -> None:
    """Make `gossip.protocol = name` run this subclass of Agent.

    `settings` become keys of the [gossip] table, with these defaults, and are passed to the class's constructor.
    """
    if not (isinstance(agent, type) and issubclass(agent, Agent)):
        raise InputError(f"register_protocol('{name}') needs a subclass of Agent, but was given {agent!r:.60}.")

    class Custom(GossipOptions):
        def build(self, setting: Setting) -> Wiring:
            if math.isinf(setting.rate):
                raise CannotRun(f"'{name}' needs a finite gossip.rate.")
            schedule = random_contacts(setting.topology, {AGGREGATE: setting.rate}, self.strict)
            if agent.every_link:
                schedule = all_links(setting, name, [AGGREGATE], most=None)
            room = 4 * (estimate_length(setting.model.size) + setting.topology.sensors * reading_length(setting.model))
            rules = _AgentRules(agent, {key: getattr(self, key) for key in settings}, setting)
            return Wiring(rules, schedule, lambda _: room, takes_late=True)

    _register(PROTOCOLS, name, Custom, agent, settings, given=0)


class Reading(NamedTuple):
    """What a user's filter is given. Missing components are left out."""

    sensor: int
    values: Floats  # (m,)
    observation: Floats  # (m, n)
    noise: Floats  # (m, m)
    suspicion: float  # the fault probability that this sensor's agent gave its previous reading


@dataclass(frozen=True)
class _FunctionFilter:
    function: Callable[..., tuple[Any, ...]]
    settings: dict[str, Any]
    chain: FaultChain = FaultChain(0.0, 0.0, 1.0)
    judges: bool = True

    def update(self, model: LinearModel, epoch: int, estimate: Floats, readings: Floats) -> None:
        for row in readings:
            sensor, seen = int(row[SENSOR]), ~np.isnan(row[VALUES:])
            if seen.any():
                C = sensor_matrix(model.observation, epoch, sensor, model.width, model.size)[seen]
                R = sensor_matrix(model.noise, epoch, sensor, model.width, model.width)[np.ix_(seen, seen)]
                reading = Reading(sensor, row[VALUES:][seen], C, R + row[ROUNDING] * np.eye(len(R)), row[PRIOR])
                row[FAULT] = self._apply(model, estimate, reading)

    def _apply(self, model: LinearModel, estimate: Floats, reading: Reading) -> float:
        answer = self.function(*(part.copy() for part in unpack(estimate, model.size)), reading, **self.settings)
        if not isinstance(answer, tuple | list) or len(answer) not in (2, 3):
            raise InputError(
                f"The filter returned {answer!r:.60}, but must return the mean, the covariance and, if it has one,"
                " the fault probability."
            )
        _store(estimate, model, answer[0], answer[1], "The filter")
        fault = _floats(answer[2] if len(answer) == 3 else 0.0, "The filter's fault probability")
        if fault.size != 1 or fault < 0 or fault > 1:
            raise InputError(f"The filter's fault probability is {fault}, but must be one number from 0 to 1.")
        return fault.item()


def register_filter(name: str, update: Callable[..., tuple[Any, ...]], **settings: Any) -> None:
    """Make `filter.kind = name` call `update(mean, covariance, reading, **settings)` for each Reading held.

    It returns the new mean and covariance and, if it has one, the reading's fault probability. `settings` become
    keys of the [filter] table, with these defaults.
    """

    class Custom(FilterOptions):
        def build(self) -> _FunctionFilter:
            return _FunctionFilter(update, {key: getattr(self, key) for key in settings})

    _register(FILTERS, name, Custom, update, settings, given=3)


def _register(
    kinds: dict[str, type[Table]], name: str, base: type[Table], code: Any, settings: dict[str, Any], given: int
) -> None:
    """`code` will be called with `given` arguments before the settings."""
    if name in kinds and not kinds[name].users_code:
        raise InputError(f"'{name}' is built in. Register yours under another name.")
    for key in settings:
        if key in base.model_fields or hasattr(base, key) or key.startswith("_"):
            raise InputError(f"'{name}' cannot have a setting called '{key}'. Choose another name.")
    try:
        inspect.signature(code).bind(*range(given), **settings)
    except TypeError as error:
        raise InputError(f"'{name}' cannot be called as it will be, with its settings: {error}.") from None
    fields: dict[str, Any] = {key: (Any if value is None else type(value), value) for key, value in settings.items()}
    kinds[name] = create_model(name, __base__=base, **fields)
    kinds[name].users_code = name
    with contextlib.suppress(OSError, TypeError):  # the whole file, since helpers change the results too
        kinds[name].users_code = "".join(inspect.findsource(code)[0])
