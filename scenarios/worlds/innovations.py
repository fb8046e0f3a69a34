"""The detection side of an experiment whose agents watch their own innovations."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...agents.estimation import Estimation
from ...agents.innovations import Monitoring, Screening, monitoring_job, screened
from ...agents.tasks import Job
from ...core.arrays import Bools, Floats
from ...core.deferred import nx
from ...core.jit.decorators import method
from ...core.jit.memory import length, scratch
from ...core.pipeline import Span, Stages
from ...estimators.detection.innovations import accumulate, standardise
from ...estimators.models.linear import LinearModel, copy_estimate, predict
from ...network.radio import RadioOptions
from ...network.topology import Topology
from ..detection_options import Contacts, DetectionOptions
from .base import World
from .estimation import EstimationSetup

_LEAST_HOLD, _MOST_HOLD = 10, 200
_NO_CHANGE = ("outliers", "spikes", "student-t")  # faults of single readings, for which no alarm should ring


class Thresholds(NamedTuple):
    false_alarm_every: Floats  # (levels,); NaN for a threshold that the user gave
    values: Floats  # (methods, levels), for gossip, each agent alone and the centralised detector
    chosen: int  # the level that the agents use
    calibration_epochs: int


@dataclass(frozen=True)
class MonitorSetup:
    job: Job
    task: Monitoring
    options: DetectionOptions
    estimation: EstimationSetup
    start: int  # the first epoch that is watched
    changed: Bools | None  # (epochs,): where labels or the scenario's keys say that there is a change
    thresholds: Thresholds | None = None  # they change nothing that agents send, so they can be found later
    gaps: Bools | None = None  # (epochs, sensors, m): the values that a replay's simulated twin must lack

    @property
    def faults_are_changes(self) -> bool:
        return self.estimation.faults.kind not in ("none", *_NO_CHANGE)

    @property
    def knows_truth(self) -> bool:
        return self.estimation.replay is None or self.changed is not None or self.faults_are_changes

    def worlds(self, estimated: World) -> list[World]:
        """The estimation job's world, now with innovations, and the detection job's."""
        task, values = estimated.job.task, estimated.given
        assert isinstance(task, Estimation)
        stretch, sensors, width = values.shape
        innovations = np.zeros((stretch, sensors, width + 1))
        job = screened(estimated.job, Screening(task, self.options.spike, self.start, innovations))
        stages: Stages = [*estimated.stages, *([] if self.gaps is None else [Gaps(self.gaps, values)])]
        initial, records = self.estimation.initial, np.empty((stretch, 1, 1))
        state = initial, initial.copy(), np.empty((sensors, 2 * width))
        central = CentralMonitor(task.model, self.task.shift, self.start, *state, values, estimated.reference, records)
        return [
            estimated._replace(job=job, stages=stages),
            World(self.job, [], innovations, central, records, estimated.scene),
        ]


def monitor_setup(
    options: DetectionOptions,
    contacts: Contacts,
    estimation: EstimationSetup,
    radio: RadioOptions,
    watched: range,
    labelled: Bools | None,
) -> MonitorSetup:
    hold = options.hold or _crossing_time(estimation.topology, contacts)
    task = Monitoring(options.shift, contacts.b0, hold, radio.resolution, 8.0 * radio.number_bytes)
    job = monitoring_job(task, contacts.schedule, length(estimation.task.model.width))
    changed = None if labelled is None else labelled[: watched.stop].copy()
    if options.change_at is not None or estimation.faults.jump_at is not None:
        changed = np.zeros(watched.stop, bool) if changed is None else changed
        if options.change_at is not None:
            changed[options.change_at :] = True
        if (jump := estimation.faults.jump_at) is not None:
            changed[jump : jump + 1] = True
    return MonitorSetup(job, task, options, estimation, watched.start, changed)


def _crossing_time(topology: Topology, contacts: Contacts) -> int:
    """Epochs enough for news to cross the network: twice what random contacts take along its diameter."""
    graph = topology.graph.to_undirected()
    hops = max(nx.approximation.diameter(graph.subgraph(part), seed=0) for part in nx.connected_components(graph))
    chance = 1.0 if contacts.all_links else -math.expm1(-contacts.rate / (topology.mean_links or 1))
    return _LEAST_HOLD + math.ceil(min(2 * hops / chance if chance else 0, _MOST_HOLD - _LEAST_HOLD))


class Gaps(NamedTuple):
    missing: Bools
    values: Floats

    @method
    def advance(self, span: Span) -> bool:
        for t in range(span.epochs):
            for s in range(self.values.shape[1]):
                for i in range(self.values.shape[2]):
                    if self.missing[span.first + t, s, i]:
                        self.values[t, s, i] = np.nan
        return False


class CentralMonitor(NamedTuple):
    """The sum of all sensors' evidence, each against the centralised filter's prediction."""

    model: LinearModel
    shift: float
    start: int
    initial: Floats
    predicted: Floats
    cusums: Floats  # (sensors, 2 m)
    values: Floats
    filtered: Floats  # the centralised filter's records
    records: Floats

    @method
    def advance(self, span: Span) -> bool:
        model, innovations = self.model, scratch(self.model.width)
        if span.first == 0:
            copy_estimate(self.predicted, self.initial, model.size)
            self.cusums[:] = 0.0
        for t in range(span.epochs):
            epoch, total = span.first + t, 0.0
            for s in range(len(self.cusums) if epoch >= self.start else 0):
                standardise(model, epoch, self.predicted, s, self.values[t, s], innovations)
                total += accumulate(self.cusums[s], innovations, self.shift)
            self.records[t, 0, 0] = total
            copy_estimate(self.predicted, self.filtered[t, 0], model.size)
            predict(model, epoch, self.predicted)
        return False
