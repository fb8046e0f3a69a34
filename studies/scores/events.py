"""Alarms from innovations, against the changes that happened: false alarms, and delays."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...agents.innovations import EVIDENCE, STATISTIC, WITHHELD
from ...core.arrays import Bools, Floats, Ints
from ...core.jit.decorators import method
from ...core.pipeline import Span, Stage
from ...scenarios.checks import Notice
from ...scenarios.worlds.innovations import MonitorSetup, Thresholds
from .base import CENTRE, Columns, Outputs, Ratio, Scorer, Tally, Timeline, quotient
from .intervals import poisson

METHODS = ("gossip", "alone", "centralised")
_FALSE, _QUIET, _FACED, _WAITED, _CAUGHT, _BEGUN = range(6)
_FAR = 30  # times the epochs simulated: a rate extrapolated further than this is doubtful


class Watched(NamedTuple):
    """One method's statistic in one process."""

    records: Floats
    slot: int
    sensors: Ints  # of the agents


def watched(outputs: Outputs) -> list[Watched]:
    """In the order of METHODS."""
    own = [Watched(outputs.stretch.records, slot, outputs.sensors) for slot in (STATISTIC, EVIDENCE)]
    return own + ([] if outputs.reference is None else [Watched(outputs.reference, 0, CENTRE)])


class Truth(NamedTuple):
    """Marks the epochs of a stretch in which anything is changed."""

    stated: Bools  # by epoch of the run, or empty
    faults_count: bool
    faulty: Bools
    changed: Bools

    @classmethod
    def of(cls, plan: MonitorSetup, faulty: Bools) -> "Truth":
        stated = np.zeros(0, bool) if plan.changed is None else plan.changed
        return cls(stated, plan.faults_are_changes, faulty, np.zeros(len(faulty), bool))

    @method
    def advance(self, span: Span) -> bool:
        for t in range(span.epochs):
            changed = len(self.stated) > 0 and self.stated[span.first + t]
            for s in range(self.faulty.shape[1] if self.faults_count else 0):
                changed |= self.faulty[t, s]
            self.changed[t] = changed
        return False


class Alarms(NamedTuple):
    """An alarm begins when the statistic exceeds the threshold, and ends when it has not for `hold` epochs.

    A change is open until `hold` epochs after its end, and an alarm that begins while none is open is false.
    """

    counts: Floats  # (sensors, thresholds, 6)
    thresholds: Floats
    hold: int
    start: int
    watched: Watched
    changed: Bools
    open_until: Ints  # (1,)
    rings_until: Ints  # (agents, thresholds)
    waiting: Bools  # (agents, thresholds): quiet since the open change began

    @method
    def advance(self, span: Span) -> bool:
        records, slot, sensors = self.watched
        if span.first == 0:
            self.open_until[0] = -1
            self.rings_until[:] = -1
            self.waiting[:] = False
        for t in range(max(self.start - span.first, 0), span.epochs):
            epoch = span.first + t
            opens = self.changed[t] and epoch > self.open_until[0]
            if self.changed[t]:
                self.open_until[0] = epoch + self.hold
            healthy = epoch > self.open_until[0]
            for agent in range(records.shape[1]):
                for k in range(len(self.thresholds)):
                    counts, quiet = self.counts[sensors[agent], k], epoch > self.rings_until[agent, k]
                    above = records[t, agent, slot] > self.thresholds[k]
                    if above:
                        self.rings_until[agent, k] = epoch + self.hold
                    waiting = quiet and not healthy and (opens or self.waiting[agent, k])
                    self.waiting[agent, k] = waiting and not above
                    counts[_BEGUN] += quiet and above
                    counts[_QUIET] += quiet and healthy
                    counts[_FALSE] += quiet and healthy and above
                    counts[_FACED] += quiet and opens
                    counts[_WAITED] += waiting
                    counts[_CAUGHT] += waiting and above
        return False


class Withheld(NamedTuple):
    """Counts the lone spikes that filters were not given."""

    total: Floats  # (1,)
    records: Floats

    @method
    def advance(self, span: Span) -> bool:
        for t in range(span.epochs):
            for agent in range(self.records.shape[1]):
                self.total[0] += self.records[t, agent, WITHHELD]
        return False


class EventScores(Scorer):
    jobs = ("detection",)

    def __init__(self, plan: MonitorSetup, thresholds: Thresholds, timeline: Timeline) -> None:
        self.plan, self.thresholds, self.timeline = plan, thresholds, timeline
        self.names = plan.estimation.topology.names
        rows = (len(self.names), len(self.names), 1)[: len(thresholds.values)]
        self.alarms = {
            f"alarms, {name}": (count, thresholds.values.shape[1], 6)
            for name, count in zip(METHODS, rows, strict=False)
        }
        self.shapes = {**self.alarms, "withheld": (1,)}

    def stages(self, tally: Tally, outputs: Outputs) -> Iterator[Stage]:
        yield (truth := Truth.of(self.plan, outputs.scene.faulty))
        yield Withheld(tally["withheld"], outputs.stretch.records)
        for name, levels, one in zip(self.alarms, self.thresholds.values, watched(outputs), strict=False):
            shape = one.records.shape[1], len(levels)
            state = np.zeros(1, np.int64), np.zeros(shape, np.int64), np.zeros(shape, bool)
            yield Alarms(tally[name], levels, self.plan.task.hold, self.plan.start, one, truth.changed, *state)

    def _ratios(self, counts: Floats) -> dict[str, tuple[Floats, Floats]]:
        if not self.plan.knows_truth:
            return {"alarm_rate": (counts[..., _BEGUN], counts[..., _QUIET])}
        return {
            "false_alarm_rate": (counts[..., _FALSE], counts[..., _QUIET]),
            "delay": (counts[..., _WAITED], counts[..., _FACED]),
            "undetected": (counts[..., _FACED] - counts[..., _CAUGHT], counts[..., _FACED]),
        }

    def _chosen(self, tally: Tally, method: str) -> Floats:
        return tally[f"alarms, {method}"][:, self.thresholds.chosen]

    def means(self, tally: Tally, rows: slice) -> dict[str, Ratio]:
        if rows != self.timeline.scored:
            return {}  # alarms cannot be cut into batches of epochs
        means: dict[str, Ratio] = {}
        for prefix, name in zip(("", "alone_", "central_"), METHODS[: len(self.alarms)], strict=False):
            ratios = self._ratios(self._chosen(tally, name).sum(axis=0))
            means |= {prefix + key: (float(total), float(count)) for key, (total, count) in ratios.items()}
        return means

    def summary(self, tally: Tally) -> dict[str, float]:
        every, values, chosen, epochs = self.thresholds
        summary = {"threshold": float(values[0, chosen]), "b0": self.plan.task.b0, "hold": self.plan.task.hold}
        if epochs:
            summary |= {"false_alarm_every": float(every[chosen]), "calibration_epochs": epochs}
        if self.plan.knows_truth:  # agents ring together, so their mean is one count
            low, high = poisson(*self._ratios(self._chosen(tally, "gossip").mean(axis=0))["false_alarm_rate"])
            summary |= {"false_alarm_rate_low": float(low), "false_alarm_rate_high": float(high)}
        return summary

    def tables(self, tally: Tally) -> Columns:
        every, values, *_ = self.thresholds
        counts, names = np.concatenate([tally[name] for name in self.alarms]), [*self.names, *self.names, ""]
        methods = np.repeat(np.arange(len(values)), [shape[0] for shape in self.alarms.values()])
        table: dict[str, Any] = {
            "method": np.repeat(np.array(METHODS)[methods], len(every)),
            "sensor": np.repeat(np.array(names[: len(counts)], dtype=object), len(every)),
            "false_alarm_every": np.tile(every, len(counts)),
            "threshold": values[methods].ravel(),
        }
        table |= {key: quotient(*ratio).ravel() for key, ratio in self._ratios(counts).items()}
        table["changes_faced"] = counts[..., _FACED].ravel()
        own = {key: quotient(*ratio) for key, ratio in self._ratios(self._chosen(tally, "gossip")).items()}
        return {"delays": table, "sensors": own}

    def notices(self, tally: Tally, summary: Mapping[str, float]) -> Iterator[Notice]:
        every, epochs = summary.get("false_alarm_every", 0), self.thresholds.calibration_epochs
        if withheld := int(tally["withheld"][0]):
            yield Notice(
                "spikes-withheld",
                f"Lone spikes that were kept from the agents' filters, so as not to ring the alarm: {withheld:,} in all"
                " trials. So the estimates differ from those without detection, and the centralised filter did get"
                " them. To pass them on, raise detection.spike.",
            )
        if every > _FAR * epochs:
            yield Notice(
                "threshold-extrapolated",
                f"The threshold for a false alarm in {every:,.0f} epochs rests on only {epochs:,} simulated ones, so"
                " the rate may be well off. Raise detection.calibration_epochs.",
            )
        if self.plan.estimation.replay and every and summary.get("false_alarm_rate_low", 0) > 2 / every:
            yield Notice(
                "false-alarms",
                f"Outside the labels, agents rang once in {1 / summary['false_alarm_rate']:,.0f} quiet epochs, not"
                f" {every:,.0f}. The threshold holds for readings that follow [model], and these do not.",
            )
