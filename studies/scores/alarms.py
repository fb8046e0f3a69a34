"""For a change at an unknown time: delay against false-alarm rate, over a range of thresholds."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.jit.decorators import method
from ...core.pipeline import Span, Stage
from ...scenarios.worlds.detection import DetectionSetup
from .base import Columns, Outputs, Ratio, Scorer, Tally, Timeline, quotient
from .decisions import alarm_level
from .intervals import poisson

# Epochs and trials in which no alarm has yet rung:
QUIET, NEVER, WAITING, AT_CHANGE, MISSED = range(5)
"""QUIET and NEVER are without a change. WAITING is after it, AT_CHANGE just before it, and MISSED at the end."""
_BELOW = 21


class Peaks(NamedTuple):
    counts: Floats  # (5, sensors, how many thresholds the statistic has exceeded so far)
    thresholds: Floats
    change_at: int
    last: int
    records: Floats
    sensors: Ints  # of the agents

    @method
    def advance(self, span: Span) -> bool:
        for t in range(span.epochs):
            epoch = span.first + t
            for agent in range(self.records.shape[1]):
                s, null, changed = self.sensors[agent], 0, 0
                for k in range(len(self.thresholds)):
                    null += not self.records[t, agent, 0] <= self.thresholds[k]
                    changed += not self.records[t, agent, 1] <= self.thresholds[k]
                self.counts[QUIET, s, null] += 1
                self.counts[WAITING, s, changed] += epoch >= self.change_at
                if epoch == self.change_at - 1:
                    self.counts[AT_CHANGE, s, changed] += 1
                if epoch == self.last:
                    self.counts[NEVER, s, null] += 1
                    self.counts[MISSED, s, changed] += 1
        return False


class AlarmScores(Scorer):
    """An alarm rings once, the first time that the statistic exceeds the threshold."""

    jobs = ("detection",)

    def __init__(self, plan: DetectionSetup, timeline: Timeline) -> None:
        self.plan, self.timeline, sensors = plan, timeline, plan.topology.sensors
        self.thresholds = alarm_level(plan) * 2.0 ** (np.arange(-_BELOW, 7) / 3)
        bins = len(self.thresholds) + 1
        self.shapes = {"calm": (5, sensors, bins), "calm without gossip": (5, sensors + 1, bins)}

    def stages(self, tally: Tally, outputs: Outputs) -> Iterator[Stage]:
        when = self.thresholds, self.plan.change_at, self.timeline.epochs - 1
        yield Peaks(tally["calm"], *when, outputs.stretch.records, outputs.sensors)
        if outputs.reference is not None:
            yield Peaks(tally["calm without gossip"], *when, outputs.reference, np.arange(outputs.reference.shape[1]))

    def _ratios(self, tally: Tally, name: str) -> dict[str, tuple[Floats, Floats]]:
        """Sums and counts, (sensors, thresholds) each."""
        calm, trials = tally[name].cumsum(axis=2)[..., :-1], tally["trials"][0]
        rung, faced = trials - calm[NEVER], calm[AT_CHANGE] if self.plan.change_at else np.full_like(calm[0], trials)
        return {
            "false_alarm_rate": (rung, calm[QUIET] + rung),
            "delay": (calm[WAITING] + faced - calm[MISSED], faced),
            "undetected": (calm[MISSED], faced),
        }

    def means(self, tally: Tally, rows: slice) -> dict[str, Ratio]:
        if rows != self.timeline.scored:
            return {}  # alarms cannot be cut into batches of epochs
        ratios = self._ratios(tally, "calm")
        return {key: (total[:, _BELOW].sum(), count[:, _BELOW].sum()) for key, (total, count) in ratios.items()}

    def summary(self, tally: Tally) -> dict[str, float]:
        rung, watched = (part[:, _BELOW].mean() for part in self._ratios(tally, "calm")["false_alarm_rate"])
        low, high = poisson(rung, watched)
        return {
            "threshold": alarm_level(self.plan),
            "false_alarm_rate_low": float(low),
            "false_alarm_rate_high": float(high),
        }

    def tables(self, tally: Tally) -> Columns:
        names, count = list(self.plan.topology.names), len(self.thresholds)
        own, others = self._ratios(tally, "calm"), self._ratios(tally, "calm without gossip")
        table: dict[str, Any] = {
            "method": np.repeat(["gossip"] * len(names) + ["alone"] * len(names) + ["centralised"], count),
            "sensor": np.repeat(np.array([*names, *names, ""], dtype=object), count),
            "threshold": np.tile(self.thresholds, 2 * len(names) + 1),
        }
        stacked = {key: np.concatenate([own[key], others[key]], axis=1).reshape(2, -1) for key in own}
        table |= {key: quotient(*ratio) for key, ratio in stacked.items()}
        table["changes_faced"] = stacked["delay"][1]
        table |= zip(
            ("false_alarm_rate_low", "false_alarm_rate_high"), poisson(*stacked["false_alarm_rate"]), strict=True
        )
        return {"alarms": table, "sensors": {"delay": quotient(*own["delay"])[:, _BELOW]}}
