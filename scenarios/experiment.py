"""From a scenario's settings to the things that run."""

import math
from dataclasses import dataclass

import numpy as np

from ..agents.estimation import estimation_job
from ..agents.protocols.base import Setting
from ..core.errors import InputError
from ..core.streams import Streams
from ..estimators.linear import linear_model, pack
from ..network.radio import Radio
from ..network.topology import Topology
from .checks import Notice, check_network, check_tracking
from .faults import Faults
from .graphs import Layout, lay_out
from .matrices import vector
from .models.base import ModelOptions
from .observations import observations
from .replay import replay
from .scenario import Scenario
from .schema import Settings
from .sites import Sites, declared_sites
from .tables import Readings
from .world import Tracking

DEFAULT_EPOCHS = 200
# A stretch is as long as these allow: long enough to hide Python's overhead, short enough to stay in cache.
_STRETCH_NUMBERS, _STRETCH_CONTACTS, _STRETCH_EPOCHS = 2**19, 2**19, 1024


@dataclass(frozen=True)
class Experiment:
    scenario: Scenario
    topology: Topology
    epochs: int
    rate: float
    stretch: int  # epochs that are simulated at a time
    tracking: Tracking | None
    notices: list[Notice]

    @property
    def settings(self) -> Settings:
        return self.scenario.settings

    @property
    def parts(self) -> list[Tracking]:
        return [part for part in (self.tracking,) if part]


def prepare(scenario: Scenario) -> Experiment:
    """Read the scenario's files, build its matrices and check all that can be checked before a run."""
    with scenario.named_in_errors():
        return _prepare(scenario, scenario.settings)


def _prepare(scenario: Scenario, settings: Settings) -> Experiment:
    if settings.model is None:
        raise InputError("model is missing.")
    readings = settings.data.read() if settings.data else None
    sites = declared_sites(settings.sensors)
    if sites is None and readings is not None:
        sites = Sites(tuple(readings.table.columns))
    layout = lay_out(settings.network, sites)
    topology, epochs = layout.topology, _epochs(settings, readings)
    Radio(settings.radio, topology, Streams(0, 0))  # these two check the names that they are given
    Faults(settings.faults, topology, Streams(0, 0))
    rate = settings.gossip.rate
    if rate is None:
        rate = float(topology.sensors)
    tracking = _tracking(settings, settings.model, layout, readings, rate, epochs)
    busiest = max(rate if math.isfinite(rate) else 2 * topology.sensors, topology.links, 1)
    stretch = min(_STRETCH_NUMBERS // (topology.sensors * tracking.job.record_length), _STRETCH_CONTACTS // busiest)
    notices = [*check_network(topology), *check_tracking(tracking)]
    return Experiment(scenario, topology, epochs, rate, int(np.clip(stretch, 1, _STRETCH_EPOCHS)), tracking, notices)


def _epochs(settings: Settings, readings: Readings | None) -> int:
    rows = None if readings is None else len(readings.table)
    epochs = settings.epochs or rows or DEFAULT_EPOCHS
    if rows and epochs > rows:
        raise InputError(f"epochs is {epochs}, but data.readings has only {rows}. Leave epochs out to use them all.")
    if settings.warmup >= epochs:
        raise InputError(f"warmup is {settings.warmup}, which leaves none of the {epochs} epochs to score. Lower it.")
    return epochs


def _tracking(
    settings: Settings, options: ModelOptions, layout: Layout, readings: Readings | None, rate: float, epochs: int
) -> Tracking:
    state, faults = options.build(layout.sites), settings.faults
    C, R, widths = observations(settings.sensors, layout.sites, state)
    model = linear_model(state.transition, state.process_noise, state.drift[None], C, R)
    setting = Setting(layout.topology, model, settings.filter.build(), settings.radio, rate, epochs)
    wiring = settings.gossip.build(setting)
    job, task = estimation_job(setting, wiring, pack(state.mean, state.covariance))
    data = None
    if settings.data and readings:
        data = replay(settings.data, readings, settings.sensors, layout.sites.names, widths)
        if faults.jump is not None or faults.kind == "student-t":
            raise InputError(
                "faults asks for a jump or Student-t noise, which need a simulated world, but data is replayed."
            )
    if (faults.jump is None) != (faults.jump_at is None):
        raise InputError("faults.jump and faults.jump_at go together: the step in the state, and its epoch.")
    jump = vector(0 if faults.jump is None else faults.jump, "faults.jump", state.size, "it is a step in the state")
    horizon = min(wiring.lookback + _STRETCH_EPOCHS, epochs) + 1
    return Tracking(job, task, state, widths, layout.topology, faults, jump, data, options.recentre, horizon)
