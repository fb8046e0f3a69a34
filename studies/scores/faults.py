"""How well each sensor's agent tells its faulty readings from its good ones."""

import numpy as np

from ...core.arrays import Floats
from ...estimators.records import Records
from ...scenarios.world import Tracking
from .base import Columns, Ratio, Scorer, Step, Tally, Timeline, quotient

_HALF, _PER_LOGIT = 200, 8


class FaultScores(Scorer):
    """A reading is flagged if its fault probability is above one half."""

    def __init__(self, tracking: Tracking, timeline: Timeline) -> None:
        self.size, self.timeline = tracking.task.model.size, timeline
        self.labelled = tracking.faults.kind != "none"
        self.shapes = {
            "verdicts": (timeline.rows, 2, 2),  # by whether faulty, and whether flagged
            "flags by sensor": (tracking.topology.sensors, 2),
            "suspicion": (2, 2 * _HALF),  # by whether faulty, and the log-odds
        }

    def add(self, tally: Tally, step: Step) -> None:
        mine = slice(step.mine.start, step.mine.stop)
        present = ~np.isnan(step.scene.given[:, mine]).all(axis=2)
        probability = np.nan_to_num(Records.of(step.outcome.records, self.size).fault)
        faulty = step.scene.faulty[:, mine] if self.labelled else np.zeros_like(present)
        flagged, scored = probability > 0.5, present & (step.rows >= self.timeline.scored.start)[:, None]
        _count(tally["verdicts"], (4 * step.rows[:, None] + 2 * faulty + flagged)[present])
        tally["flags by sensor"][mine] += np.column_stack([scored.sum(axis=0), (scored & flagged).sum(axis=0)])
        if self.labelled:
            p = probability[scored].clip(1e-15, 1 - 1e-15)
            level = (np.log(p / (1 - p)) * _PER_LOGIT + _HALF).clip(0, 2 * _HALF - 1).astype(int)
            _count(tally["suspicion"], 2 * _HALF * faulty[scored] + level)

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


def _count(table: Floats, cells: np.ndarray) -> None:
    table += np.bincount(cells, minlength=table.size).reshape(table.shape)
