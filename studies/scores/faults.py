"""How well each sensor's agent tells its faulty readings from its good ones."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.jit.decorators import method
from ...core.pipeline import Span, Stage
from ...estimators.filters.records import OWN_FAULT
from ...estimators.models.linear import estimate_length
from ...scenarios.worlds.estimation import EstimationSetup
from .base import Columns, Outputs, Ratio, Scorer, Tally, Timeline, quotient, row_of

_HALF, _PER_LOGIT = 200, 8


class Verdicts(NamedTuple):
    by_row: Floats  # and by whether faulty, and whether flagged
    by_sensor: Floats  # readings and flags, after the warm-up
    suspicion: Floats  # by whether faulty, and the log-odds
    timeline: Timeline
    labelled: bool
    given: Floats  # (epochs, sensors, m)
    faulty: Bools  # (epochs, sensors)
    records: Floats
    slot: int  # of the fault probability in a record
    sensors: Ints  # of the agents

    @method
    def advance(self, span: Span) -> bool:
        for t in range(span.epochs):
            row = row_of(self.timeline, span.first + t)
            for agent in range(self.records.shape[1]):
                sensor, p, present = self.sensors[agent], self.records[t, agent, self.slot], False
                for i in range(self.given.shape[2]):
                    present |= not math.isnan(self.given[t, sensor, i])
                faulty, flagged = int(self.faulty[t, sensor]), int(p > 0.5)
                self.by_row[row, faulty, flagged] += present
                if present and row >= self.timeline.first_scored:
                    self.by_sensor[sensor, 0] += 1
                    self.by_sensor[sensor, 1] += flagged
                    if self.labelled:
                        p = min(p, 1 - 1e-15) if p > 1e-15 else 1e-15  # NaN, from a diverged filter, too
                        level = math.log(p / (1 - p)) * _PER_LOGIT + _HALF
                        self.suspicion[faulty, int(min(max(level, 0), 2 * _HALF - 1))] += 1
        return False


class FaultScores(Scorer):
    """A reading is flagged if its fault probability is above one half."""

    def __init__(self, estimation: EstimationSetup, timeline: Timeline) -> None:
        self.size, self.timeline = estimation.task.model.size, timeline
        self.labelled = estimation.faults.kind != "none"
        self.shapes = {
            "verdicts": (timeline.rows, 2, 2),
            "flags by sensor": (estimation.topology.sensors, 2),
            "suspicion": (2, 2 * _HALF),
        }

    def stages(self, tally: Tally, outputs: Outputs) -> Iterator[Stage]:
        counts = tally["verdicts"], tally["flags by sensor"], tally["suspicion"]
        seen, slot = (outputs.stretch.given, outputs.scene.faulty, outputs.stretch.records), estimate_length(self.size)
        yield Verdicts(*counts, self.timeline, self.labelled, *seen, slot + OWN_FAULT, outputs.sensors)

    def means(self, tally: Tally, rows: slice) -> dict[str, Ratio]:
        healthy, faulty = tally["verdicts"][rows].sum(axis=0)
        means = {"flagged_share": (healthy[1] + faulty[1], healthy.sum() + faulty.sum())}
        if self.labelled:
            means |= {
                "true_positive_rate": (faulty[1], faulty.sum()),
                "false_positive_rate": (healthy[1], healthy.sum()),
            }
        return means

    def summary(self, tally: Tally) -> dict[str, float]:
        if not self.labelled:
            return {}
        false, true = self._curve(tally)
        return {"fault_roc_area": float(np.trapezoid(true, false))}

    def tables(self, tally: Tally) -> Columns:
        tables: Columns = {"sensors": {"flagged_share": quotient(*tally["flags by sensor"].T[::-1])}}
        if self.labelled:
            tables["roc"] = dict(zip(("false_positive_rate", "true_positive_rate"), self._curve(tally), strict=True))
        return tables

    def _curve(self, tally: Tally) -> Floats:
        counts = tally["suspicion"][:, tally["suspicion"].any(axis=0)]
        above = np.pad(counts[:, ::-1].cumsum(axis=1), ((0, 0), (1, 0)))
        return quotient(above, above[:, -1:])
