"""From a scenario's settings to the things that run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..agents.detection import GAINS_KEPT, Detection, detection_job
from ..agents.estimation import estimation_job
from ..agents.protocols.base import Setting
from ..core.arrays import Bools
from ..core.errors import CannotRun, InputError
from ..core.streams import Streams
from ..estimators.detection.consensus import Gains
from ..estimators.models.linear import LinearSensing, is_linear
from ..network.radio import Radio, RadioOptions
from ..network.topology import Topology
from .checks import Notice, check_budget, check_detection, check_directions, check_estimation, check_network
from .detection_options import Contacts, DetectionOptions
from .graphs import Layout, in_epochs, lay_out
from .matrices import vector
from .mobility import set_moving
from .models.base import ModelOptions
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
from .worlds.replay import epoch_seconds, replay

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


def prepare(scenario: Scenario) -> Experiment:
    """Read the scenario's files, build its matrices and check all that can be checked before a run."""
    with named_in_errors(scenario.name):
        return _prepare(scenario, scenario.settings)


def lay_out_network(scenario: Scenario) -> Topology:
    with named_in_errors(scenario.name):
        return _inputs(scenario)[1].topology


def _inputs(scenario: Scenario) -> tuple[Readings | None, Layout]:
    kept = {} if scenario._kept is None else scenario._kept
    if not kept:
        readings = scenario.settings.readings()
        kept.update(readings=readings, layout=_layout(scenario.settings, readings))
    return kept["readings"], kept["layout"]


def _prepare(scenario: Scenario, settings: Settings) -> Experiment:
    if settings.model is None and settings.detection is None:
        raise InputError("model is missing. A scenario needs [model], [detection] or both.")
    readings, layout = _inputs(scenario)
    epochs = _epochs(settings, readings)
    layout = _moving(settings, layout, readings, epochs)
    radio = settings.radio.on(layout.topology, epoch_seconds(readings) or settings.step)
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
        estimation, remarks = _estimation(settings, settings.model, layout, readings, left, epochs)
        estimation = replace(estimation, target=_target(settings, estimation, readings, epochs))
        notices += [*remarks, *check_estimation(estimation), *check_directions(topology, settings.gossip)]
    warmup = settings.warmup if estimation else 0
    monitor, data = None, settings.data
    labelled = labelled_epochs(data, readings) if data and readings and data.labels is not None else None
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


def _moving(settings: Settings, layout: Layout, readings: Readings | None, epochs: int) -> Layout:
    if settings.mobility is None:
        return layout
    if settings.model and settings.model.kind == "field":
        raise InputError("mobility moves the sensors, but a field model has each read a fixed place.")
    if settings.model and settings.network.radius and settings.gossip.needs_fixed_graph:
        raise CannotRun(
            f"'{settings.gossip.protocol}' needs a fixed graph, but with mobility the links follow network.radius."
            " Use 'm-gikf', or give links that do not depend on distance."
        )
    step = settings.step or 1.0
    return set_moving(settings.mobility, settings.network, layout, Clock.of(readings, epochs, step), step)


def _target(settings: Settings, estimation: EstimationSetup, readings: Readings | None, epochs: int) -> Target | None:
    dimensions = estimation.state.dimensions
    if settings.data and settings.data.truth is not None:
        clock = Clock.of(readings, epochs, settings.step or 1.0)
        size = estimation.state.size - estimation.state.offsets
        target = recorded_target(settings.data.truth, clock, settings.warmup, size, dimensions)
    elif dimensions and not settings.data:
        target = Target(np.arange(dimensions), None, math.inf, [])
    else:
        return None
    # Linear sensors' positions only lay out the network, and may be in any unit.
    places = None if isinstance(estimation.task.model.sensing, LinearSensing) else estimation.topology.positions
    return replace(target, lost_distance=settings.lost_distance or usual_lost_distance(target, places))


def _epochs(settings: Settings, readings: Readings | None) -> int:
    rows = None if readings is None else len(readings.table)
    epochs = settings.epochs or rows or DEFAULT_EPOCHS
    if rows and epochs > rows:
        raise InputError(f"epochs is {epochs}, but data.readings has only {rows}. Leave epochs out to use them all.")
    if settings.model and settings.warmup >= epochs:
        raise InputError(f"warmup is {settings.warmup}, which leaves none of the {epochs} epochs to score. Lower it.")
    return epochs


def _estimation(
    settings: Settings, options: ModelOptions, layout: Layout, readings: Readings | None, rate: float, epochs: int
) -> tuple[EstimationSetup, list[Notice]]:
    state, model, widths, notices = sensed_model(settings, options, layout.sites, layout.topology.tracks)
    data, faults = None, settings.faults
    if settings.data and readings:
        data = replay(settings.data, readings, settings.sensors, layout.sites.names, widths)
        if faults.jump is not None or faults.kind == "student-t":
            raise InputError(
                "faults asks for a jump or Student-t noise, which need a simulated world, but data is replayed."
            )
        state, remarks = fit_prior(options, layout.sites, state, model, data)
        model, notices = model._replace(inputs=state.drift), notices + remarks
    state, model = with_offsets(settings.sensors, state, model, widths)
    model = model._replace(short_steps=bool(options.step) or not is_linear(model))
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
    return setup, notices + start.notices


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
