"""Estimation error and consistency, and the distribution of the covariance's trace."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.jit.decorators import method
from ...core.jit.memory import scratch
from ...core.jit.rows import dot
from ...core.pipeline import Span, Stage
from ...estimators.models.linear import is_linear
from ...scenarios.checks import Notice
from ...scenarios.worlds.estimation import EstimationSetup
from .base import Columns, Outputs, Ratio, Scorer, Tally, Timeline, as_central, quotient, row_of
from .error_sums import (
    BINS,
    COLUMNS,
    COUNT,
    FILTERED,
    NEES,
    PREDICTED,
    TRACE,
    ErrorSums,
    working_space,
)

_NAMES = {TRACE: "predicted_trace", PREDICTED: "predicted_mse", FILTERED: "filtered_mse", NEES: "nees"}


class PlaceErrors(NamedTuple):
    sums: Floats  # (rows, columns): the squares in `column`, and their count in the next
    column: int
    timeline: Timeline
    places: Floats  # (places, n)
    records: Floats
    truth: Floats

    @method
    def advance(self, span: Span) -> bool:
        error = scratch(self.truth.shape[1])
        for t in range(span.epochs):
            sums = self.sums[row_of(self.timeline, span.first + t)]
            for agent in range(self.records.shape[1]):
                for i in range(len(error)):
                    error[i] = self.records[t, agent, i] - self.truth[t, i]
                for place in range(len(self.places)):
                    sums[self.column] += dot(self.places[place], error, len(error)) ** 2
                sums[self.column + 1] += len(self.places)
        return False


class ErrorScores(Scorer):
    def __init__(self, estimation: EstimationSetup, timeline: Timeline) -> None:
        self.estimation, self.timeline, state = estimation, timeline, estimation.state
        self.unit = np.trace(state.process_noise[0]) or np.trace(state.covariance) or 1.0
        self.names = {TRACE: _NAMES[TRACE]} if estimation.replay else _NAMES
        self.shapes = {
            "errors": (timeline.rows, COLUMNS),
            "errors by sensor": (estimation.topology.sensors, COLUMNS),
            "traces": (BINS, 2),
            "central errors": (timeline.rows, COLUMNS),
            "places": (timeline.rows, 4),
        }

    def stages(self, tally: Tally, outputs: Outputs) -> Iterator[Stage]:
        size, truth, (_, alive, _, records) = self.estimation.task.model.size, outputs.scene.truth, outputs.stretch
        sums = tally["errors"], tally["errors by sensor"], tally["traces"], 1 / float(self.unit), self.timeline
        whole = self.estimation.task.records_covariance
        own = ErrorSums(*sums, size, records, whole, truth, alive, outputs.sensors, working_space(size, records))
        yield own
        if outputs.reference is not None:
            central = own._replace(by_row=tally["central errors"], by_sensor=np.empty((0, COLUMNS)))
            yield as_central(central, outputs.reference)
        places = np.array(list(self.estimation.state.places.values()))
        for column, known in ((0, records), (2, outputs.reference)):
            if len(places) and len(truth) and known is not None:
                yield PlaceErrors(tally["places"], column, self.timeline, places, known, truth)

    def means(self, tally: Tally, rows: slice) -> dict[str, Ratio]:
        own, central, places = (tally[name][rows].sum(axis=0) for name in ("errors", "central errors", "places"))
        means = {name: (own[i], own[COUNT]) for i, name in self.names.items()}
        means = {"predicted_trace_mean": means.pop("predicted_trace")} | means
        means |= {f"central_{name}": (central[i], central[COUNT]) for i, name in self.names.items() if i != NEES}
        if not self.estimation.replay:
            means["error_ratio"] = (float(quotient(own[PREDICTED], own[COUNT])) * central[COUNT], central[PREDICTED])
        if rows == self.timeline.scored:
            means["predicted_trace_median"] = (quantile(tally["traces"], 0.5) * own[COUNT], own[COUNT])
        if self.estimation.state.places and not self.estimation.replay:
            means |= {"places_rmse": (places[0], places[1]), "central_places_rmse": (places[2], places[3])}
        return means

    def summary(self, tally: Tally) -> dict[str, float]:
        shares = {"median": 0.5, "q90": 0.9, "q99": 0.99}
        return {f"predicted_trace_{name}": quantile(tally["traces"], share) for name, share in shares.items()}

    def tables(self, tally: Tally) -> Columns:
        def averages(sums: Floats, prefix: str = "") -> dict[str, Floats]:
            return {prefix + name: quotient(sums[:, i], sums[:, COUNT]) for i, name in self.names.items()}

        counts, totals = tally["traces"][tally["traces"][:, 0] > 0].T
        share = counts / counts.sum()
        return {
            "timeline": averages(tally["errors"]) | averages(tally["central errors"], "central_"),
            "sensors": averages(tally["errors by sensor"]),
            "distribution": {
                "predicted_trace": totals / counts,
                "share": share,
                "at_least": share[::-1].cumsum()[::-1],
            },
        }

    def notices(self, tally: Tally, summary: Mapping[str, float]) -> Iterator[Notice]:
        mean, (counts, totals) = summary["predicted_trace_mean"], tally["traces"].T
        if not counts.any():
            return
        growth, central = (_growth(tally[name][self.timeline.scored]) for name in ("errors", "central errors"))
        width, usual_growth = summary["predicted_trace_mean_high"] / np.float64(mean), 1.0
        follows_path, advice = not is_linear(self.estimation.task.model), "Quote the median and quantiles."
        if follows_path and self.estimation.replay:  # what a fusion centre's does too belongs to the recording
            usual_growth = max(1.0, central)
            width /= max(1.0, summary["central_predicted_trace_high"] / np.float64(summary["central_predicted_trace"]))
        if not np.isfinite(mean):
            why = "the covariance has overflowed"
        elif growth > 1.5 * usual_growth:
            why = f"it is {growth:.3g} times as large in the second half of the run as in the first"
            if follows_path and growth <= 1.5 * central:
                why += f", and the centralised filter's {central:.3g} times"
                advice = "The target may be leaving the sensors, so the scores depend on the number of epochs."
        elif totals[counts[::-1].cumsum()[::-1] <= 0.01 * counts.sum()].sum() > 0.25 * totals.sum():
            why = "the largest 1% of the values make up over a quarter of it"
        elif width > 1.2:
            why = "its confidence interval is wider than 20% each way"
        else:
            return
        yield Notice("mean-not-settled", f"The mean predicted trace has not settled: {why}. {advice}")


def _growth(rows: Floats) -> float:
    """The mean trace in the second half of the rows, over that in the first."""
    first, second = (quotient(half[:, TRACE].sum(), half[:, COUNT].sum()) for half in np.array_split(rows, 2))
    return float(np.divide(second, first))


def quantile(histogram: Floats, share: float) -> float:
    """The mean of the bin that holds the quantile, so within 0.8% of it."""
    counts = histogram[:, 0].cumsum()
    count, total = histogram[np.searchsorted(counts, share * counts[-1])]
    return float(total / count) if count else np.nan
