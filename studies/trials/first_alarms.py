"""The first trial's alarms, and the evidence that led to them."""

import numpy as np

from ...agents.innovations import EVIDENCE, STATISTIC
from ...core.deferred import pd
from ...core.pipeline import Span, Stage
from ...scenarios.worlds.innovations import MonitorSetup, Thresholds
from ..results.data import Table
from ..scores.base import Outputs, Timeline, row_of
from ..scores.events import Truth
from .placement import Placement


class AlarmLog:
    def __init__(self, plan: MonitorSetup, thresholds: Thresholds, timeline: Timeline, placement: Placement) -> None:
        self.plan, self.timeline, self.placement = plan, timeline, placement
        self.threshold = thresholds.values[0, thresholds.chosen]
        self.names = np.array(plan.estimation.topology.names, dtype=object)
        self.rings_until = np.full(len(self.names), -1)
        self.begun = [np.zeros((0, 2), int)]
        self.highest = {
            name: np.zeros((timeline.rows, len(self.names))) for name in ("evidence", "statistic", "ringing", "changed")
        }

    def stages(self, outputs: Outputs) -> list[Stage]:
        self.records, self.truth = outputs.stretch.records, Truth.of(self.plan, outputs.scene.faulty)
        return [self.truth, self]

    def advance(self, span: Span) -> bool:
        if span.trial or (records := self.placement.gather(self.records[: span.epochs])) is None:
            return False
        epochs = span.first + np.arange(span.epochs)[:, None]
        above = records[..., STATISTIC] > self.threshold
        until = np.maximum.accumulate(np.vstack([self.rings_until, np.where(above, epochs + self.plan.task.hold, -1)]))
        self.begun.append(np.argwhere(above & (epochs > until[:-1])) + [span.first, 0])
        self.rings_until = until[-1]
        now = (
            records[..., EVIDENCE],
            records[..., STATISTIC],
            epochs <= until[1:],
            self.truth.changed[: span.epochs, None],
        )
        for highest, values in zip(self.highest.values(), now, strict=True):
            np.fmax.at(highest, row_of(self.timeline, epochs[:, 0]), values)
        return False

    def tables(self) -> dict[str, Table]:
        epochs, sensors = np.concatenate(self.begun).T
        starts = self.timeline.starts()
        keys = {"epoch": np.repeat(starts, len(self.names)), "sensor": np.tile(self.names, len(starts))}
        evidence = pd.DataFrame(keys | {name: values.ravel() for name, values in self.highest.items()})
        return {
            "events": pd.DataFrame({"epoch": epochs, "sensor": self.names[sensors]}),
            "alarm_evidence": evidence.astype({"ringing": int, "changed": int}),
        }
