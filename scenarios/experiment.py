"""From a scenario's settings to the things that run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..agents.detection import GAINS_KEPT, Detection, detection_job
from ..agents.estimation import estimation_job
from ..agents.protocols.base import Setting
from ..core.arrays import Bools, Ints
from ..core.errors import CannotRun, InputError
from ..core.streams import Streams
from ..estimators.detection.consensus import Gains
from ..estimators.models.linear import LinearModel, LinearSensing, is_linear
from ..network.radio import Radio, RadioOptions
from ..network.topology import Topology
from .checks import Notice, check_budget, check_detection, check_directions, check_estimation, check_network
from .detection_options import Contacts, DetectionOptions
from .graphs import Layout, in_epochs, lay_out
from .kept import Kept
from .matrices import vector
from .mobility import set_moving
from .models.base import ModelOptions, StateModel
from .offsets import with_offsets
from .priors import fit_prior, starting_estimates
from .scenario import Scenario, named_in_errors
from .schema import Settings
from .sensing import sensed_model
from .sites import Sites, declared_sites
from .target import Target, recorded_target, usual_lost_distance
from .timing import Clock
from .worlds.base import World
from .worlds.detection import DetectionSetup
from .worlds.estimation import EstimationSetup
from .worlds.faults import Signals, fault_stages
from .worlds.innovations import MonitorSetup, monitor_setup
from .worlds.labels import labelled_epochs
from .worlds.replay import Replay, epoch_seconds, replay
from .writing import input_sources, users_laws

if TYPE_CHECKING:
    from .tables import Readings

DEFAULT_EPOCHS = 200
LONGEST_STRETCH = GAINS_KEPT


@dataclass(frozen=True)
class Experiment:
    scenario: Scenario
    topology: Topology
    radio: RadioOptions
    epochs: int
    warmup: int
    rate: float
    estimation: EstimationSetup | None
    detection: DetectionSetup | None
    notices: list[Notice]
    monitor: MonitorSetup | None = None  # detection from innovations, in place of `detection`

    @property
    def settings(self) -> Settings:
        return self.scenario.settings

    @property
    def parts(self) -> list[EstimationSetup | DetectionSetup | MonitorSetup]:
        return [part for part in (self.estimation, self.detection, self.monitor) if part]

    def worlds(self, streams: Streams, alive: Bools) -> list[World]:
        """One for each of the parts."""
        worlds = [part.world(streams, alive) for part in (self.estimation, self.detection) if part]
        return self.monitor.worlds(*worlds) if self.monitor else worlds


class _Inputs(NamedTuple):
    layout: Layout
    rows: int | None  # of a replay's readings
    epoch_seconds: float | None


class _Sensed(NamedTuple):
    state: StateModel
    model: LinearModel
    widths: Ints
    replay: Replay | None
    notices: list[Notice]


def prepare(scenario: Scenario) -> Experiment:
    """Read the scenario's files, build its matrices and check all that can be checked before a run."""
    with named_in_errors(scenario.name):
        return _prepare(scenario, scenario.settings, _kept(scenario))


def lay_out_network(scenario: Scenario) -> Topology:
    with named_in_errors(scenario.name):
        return _inputs(scenario.settings, _kept(scenario)).layout.topology


def _kept(scenario: Scenario) -> Kept:
    kept, settings = scenario._kept or Kept(), scenario.settings
    sources = [source for source in input_sources(scenario).values() if source is not None]
    # A user's functions cannot be sent to other ranks.
    kept.renew(sources, bool(sources) and not any(users_laws(settings).values()))
    return kept


def _readings(settings: Settings, kept: Kept) -> Readings | None:
    """They need pandas, so ask for them only while making something that is `shared`."""
    return kept.own("readings", settings.readings)


def _inputs(settings: Settings, kept: Kept) -> _Inputs:
    def read() -> _Inputs:
        readings = _readings(settings, kept)
        return _Inputs(_layout(settings, readings), len(readings.table) if readings else None, epoch_seconds(readings))

    return kept.shared("inputs", read)


def _prepare(scenario: Scenario, settings: Settings, kept: Kept) -> Experiment:
    if settings.model is None and settings.detection is None:
        raise InputError("model is missing. A scenario needs [model], [detection] or both.")
    layout, rows, seconds = _inputs(settings, kept)
    epochs = _epochs(settings, rows)
    layout = _moving(settings, layout, kept, epochs)
    radio = settings.radio.on(layout.topology, seconds or settings.step)
    layout = in_epochs(layout, radio.epoch_seconds, epochs)
    topology, settings = layout.topology, settings.model_copy(update={"radio": radio})
    Radio(radio, topology, Streams(0), 0)  # these two check the names that they are given
    fault_stages(settings.faults, topology, Streams(0), Signals.zeros((0, 0, 0)))
    budget = float(topology.sensors) if settings.gossip.rate is None else settings.gossip.rate
    notices, estimation, decisions, left = list(check_network(topology)), None, None, budget
    notices += [Notice("network", note, warns=False) for note in layout.notes]
    if detection := settings.detection:
        detection.check(epochs, settings.model is not None, settings.data is not None)
        contacts = detection.planned_contacts(topology, budget, settings.gossip.strict, settings.model is None)
        if settings.gossip.rate is None and contacts.all_links:
            budget = contacts.rate + (budget if settings.model else 0)
        left = max(budget - contacts.rate, 0.0)
        if detection.source == "channel":
            decisions = _detection(settings, detection, topology, contacts, epochs)
            notices += check_detection(decisions)
        notices += check_budget(contacts.rate, budget)
    if settings.model:
        estimation, remarks = _estimation(settings, settings.model, layout, kept, left, epochs)
        notices += [*remarks, *check_directions(topology, settings.gossip)]
    warmup = settings.warmup if estimation else 0
    monitor, labelled = None, kept.shared("labels", lambda: _labelled(settings, _readings(settings, kept)))
    if estimation and detection and detection.source == "innovations":
        monitor = monitor_setup(detection, contacts, estimation, radio, range(warmup, epochs), labelled)
    elif labelled is not None:
        notices.append(Notice("unused-key", "data.labels has no effect without detection.source = 'innovations'."))
    return Experiment(scenario, topology, radio, epochs, warmup, budget, estimation, decisions, notices, monitor)


def _layout(settings: Settings, readings: Readings | None) -> Layout:
    sites, network = declared_sites(settings.sensors), settings.network
    if sites is None and readings is not None:
        sites = Sites(tuple(readings.table.columns))
    if settings.model and not network.sources():
        network = network.model_copy(update={"links": settings.model.links()})
    return lay_out(network, sites)


def _labelled(settings: Settings, readings: Readings | None) -> Bools | None:
    data = settings.data
    return labelled_epochs(data, readings) if data and readings and data.labels is not None else None


def _moving(settings: Settings, layout: Layout, kept: Kept, epochs: int) -> Layout:
    if (mobility := settings.mobility) is None:
        return layout
    if settings.model and settings.model.kind == "field":
        raise InputError("mobility moves the sensors, but a field model has each read a fixed place.")
    if settings.model and settings.network.radius and settings.gossip.needs_fixed_graph:
        raise CannotRun(
            f"'{settings.gossip.protocol}' needs a fixed graph, but with mobility the links follow network.radius."
            " Use 'm-gikf', or give links that do not depend on distance."
        )
    return kept.shared("tracks", lambda: set_moving(mobility, settings.network, layout, _clock(settings, kept, epochs)))


def _clock(settings: Settings, kept: Kept, epochs: int) -> Clock:
    return Clock(_readings(settings, kept), epochs, settings.step or 1.0)


def _target(settings: Settings, estimation: EstimationSetup, clock: Clock) -> Target | None:
    dimensions = estimation.state.dimensions
    if settings.data and settings.data.truth is not None:
        size = estimation.state.size - estimation.state.offsets
        target = recorded_target(settings.data.truth, clock, settings.warmup, size, dimensions)
    elif dimensions and not settings.data:
        target = Target(np.arange(dimensions), None, math.inf, [])
    else:
        return None
    # Linear sensors' positions only lay out the network, and may be in any unit.
    places = None if isinstance(estimation.task.model.sensing, LinearSensing) else estimation.topology.positions
    return replace(target, lost_distance=settings.lost_distance or usual_lost_distance(target, places))


def _epochs(settings: Settings, rows: int | None) -> int:
    epochs = settings.epochs or rows or DEFAULT_EPOCHS
    if rows and epochs > rows:
        raise InputError(f"epochs is {epochs}, but data.readings has only {rows}. Leave epochs out to use them all.")
    if settings.model and settings.warmup >= epochs:
        raise InputError(f"warmup is {settings.warmup}, which leaves none of the {epochs} epochs to score. Lower it.")
    return epochs


def _sensed(settings: Settings, options: ModelOptions, layout: Layout, readings: Readings | None) -> _Sensed:
    state, model, widths, notices = sensed_model(settings, options, layout.sites, layout.topology.tracks)
    data = None
    if settings.data and readings:
        data = replay(settings.data, readings, settings.sensors, layout.sites.names, widths)
        state, remarks = fit_prior(options, layout.sites, state, model, data)
        model, notices = model._replace(inputs=state.drift), notices + remarks
    state, model = with_offsets(settings.sensors, state, model, widths)
    return _Sensed(state, model._replace(short_steps=bool(options.step) or not is_linear(model)), widths, data, notices)


def _estimation(
    settings: Settings, options: ModelOptions, layout: Layout, kept: Kept, rate: float, epochs: int
) -> tuple[EstimationSetup, list[Notice]]:
    state, model, widths, data, notices = kept.shared(
        f"{settings.filter.linearise} model", lambda: _sensed(settings, options, layout, _readings(settings, kept))
    )
    faults = settings.faults
    if data and (faults.jump is not None or faults.kind == "student-t"):
        raise InputError(
            "faults asks for a jump or Student-t noise, which need a simulated world, but data is replayed."
        )
    start = starting_estimates(settings, state, model, layout.sites, data)
    model = start.model
    usable = layout.topology.two_way() if settings.gossip.needs_two_way_links else layout.topology
    setting = Setting(
        usable, model, state.covariance, settings.filter.build(), settings.radio, rate, epochs, state.mean
    )
    protocol = settings.gossip.build(setting)
    job, task = estimation_job(setting, protocol, start.agents)
    if (faults.jump is None) != (faults.jump_at is None):
        raise InputError("faults.jump and faults.jump_at go together: the step in the state, and its epoch.")
    step, moving = 0 if faults.jump is None else faults.jump, state.size - state.offsets
    jump = np.pad(vector(step, "faults.jump", moving, "it is a step in the state"), (0, state.offsets))
    horizon = min(protocol.lookback + LONGEST_STRETCH, epochs) + 1
    setup = EstimationSetup(
        job, task, state, start.central, widths, layout.topology, faults, jump, data, options.recentre, horizon
    )
    aimed = replace(
        setup, target=kept.shared("target", lambda: _target(settings, setup, _clock(settings, kept, epochs)))
    )
    return aimed, [*notices, *start.notices, *kept.own("checks", lambda: list(check_estimation(aimed)))]


def _detection(
    settings: Settings, options: DetectionOptions, topology: Topology, contacts: Contacts, epochs: int
) -> DetectionSetup:
    alone, (schedule, all_links, rate, stiffness, b0) = settings.model is None, contacts
    cusum, change_at = options.algorithm == "cusum", 0
    if cusum:
        change_at = epochs // 2 if options.change_at is None else options.change_at
    gains = Gains(options.a, b0, {"mixed": options.tau, "single": 1.0, "cusum": 0.0}[options.algorithm])
    faulted = (alone if options.faults is None else options.faults) and (
        settings.faults.kind != "none" or settings.faults.missing
    )
    task = Detection(
        np.empty((0, 2)), options.link_noise, settings.radio.resolution, 8 * settings.radio.number_bytes, cusum
    )
    hypotheses, faults = options.hypotheses(topology.names), settings.faults if faulted else None
    job = detection_job(task, schedule)
    return DetectionSetup(
        job, task, options, hypotheses, topology, faults, gains, all_links, rate, stiffness, change_at
    )
