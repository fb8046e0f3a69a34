"""How well a target's position is known: its error, its consistency, and the tracks that are lost."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.jit.decorators import kernel, method
from ...core.jit.memory import Size, fixed, length, scratch, unsigned, view
from ...core.pipeline import Span, Stage
from ...estimators.models.linear import plain_covariance
from ...scenarios.target import Target
from ...scenarios.worlds.estimation import EstimationSetup
from .base import Columns, Outputs, Ratio, Scorer, Tally, Timeline, as_central, quotient, row_of

COUNT, SQUARE, NEES, LOST, COLUMNS = range(5)


class PositionSums(NamedTuple):
    by_row: Floats  # (rows, COLUMNS)
    by_sensor: Floats  # (sensors, COLUMNS), after the warm-up
    timeline: Timeline
    size: Size
    axes: Ints
    dimensions: Size
    lost_distance: float
    records: Floats
    truth: Floats  # the position comes first in each row
    recorded: bool  # whether its rows are the whole run's, and not the stretch's
    alive: Bools
    sensors: Ints  # of the agents

    @method
    def advance(self, span: Span) -> bool:
        d, n, timeline = length(self.dimensions), length(self.size), self.timeline
        error, block = scratch(self.dimensions), scratch(self.dimensions, self.dimensions)
        space, axes = scratch(self.size, self.size), self.axes
        for t in range(span.epochs):
            truth, row = self.truth[t + span.first * self.recorded], row_of(timeline, span.first + t)
            count = squares = distances = losses = 0.0
            for agent in range(0 if self.recorded and math.isnan(truth[0]) else self.records.shape[1]):
                if not self.alive[t, unsigned(self.sensors[agent])]:
                    continue
                record, square = self.records[t, agent], 0.0
                P = plain_covariance(record, space, self.size)
                for i in range(d):
                    error[i] = record[unsigned(axes[i])] - truth[i]
                    square += error[i] * error[i]
                    for j in range(i + 1):
                        block[i, j] = view(P, axes[i] * n + axes[j], 1)[0]
                nees, lost = _distance(block, error) * (1 / d), not square <= self.lost_distance * self.lost_distance
                count, squares, distances, losses = count + 1, squares + square, distances + nees, losses + lost
                if row >= timeline.first_scored:
                    _add(view(self.by_sensor, self.sensors[agent] * COLUMNS, COLUMNS), 1.0, square, nees, lost)
            _add(self.by_row[row], count, squares, distances, losses)
        return False


@kernel
def _add(sums: Floats, count: float, square: float, nees: float, lost: float) -> None:
    sums[COUNT] += count
    sums[SQUARE] += square
    sums[NEES] += nees
    sums[LOST] += lost


@kernel
def _distance(P: Floats, e: Floats) -> float:
    """e' P^-1 e by elimination in P's lower triangle. Directions without variance are passed over."""
    total = 0.0
    for k in range(len(e)):
        if P[k, k] <= 0.0:
            continue
        inverse = 1.0 / P[k, k]
        total += e[k] * e[k] * inverse
        for i in range(k + 1, len(e)):
            share, before = P[i, k] * inverse, P[i, i]
            e[i] -= share * e[k]
            for j in range(k + 1, i + 1):
                P[i, j] -= share * P[j, k]
            if P[i, i] <= 1e-13 * before:
                P[i, i] = 0.0
    return total


class PositionScores(Scorer):
    """Of filtered estimates. In a replay they also give `nees` and `error_ratio`, since no more is known."""

    def __init__(self, estimation: EstimationSetup, target: Target, timeline: Timeline) -> None:
        self.size, self.target, self.timeline = estimation.task.model.size, target, timeline
        self.shapes = dict.fromkeys(("positions", "central positions"), (timeline.rows, COLUMNS))
        self.shapes["positions by sensor"] = (estimation.topology.sensors, COLUMNS)

    def stages(self, tally: Tally, outputs: Outputs) -> Iterator[Stage]:
        target, (_, alive, _, records) = self.target, outputs.stretch
        own = PositionSums(
            by_row=tally["positions"],
            by_sensor=tally["positions by sensor"],
            timeline=self.timeline,
            size=self.size,
            axes=target.axes,
            dimensions=fixed(len(target.axes), 3),
            lost_distance=float(target.lost_distance),
            records=records,
            truth=outputs.scene.truth if target.path is None else target.path,
            recorded=target.path is not None,
            alive=alive,
            sensors=outputs.sensors,
        )
        yield own
        if outputs.reference is not None:
            central = own._replace(by_row=tally["central positions"], by_sensor=np.zeros((1, COLUMNS)))
            yield as_central(central, outputs.reference)

    def means(self, tally: Tally, rows: slice) -> dict[str, Ratio]:
        own, central = (tally[name][rows].sum(axis=0) for name in ("positions", "central positions"))
        means: dict[str, Ratio] = {}
        for prefix, sums in (("", own), ("central_", central)):
            means[f"{prefix}position_rmse"] = (sums[SQUARE], sums[COUNT])
            means[f"{prefix}position_nees"] = (sums[NEES], sums[COUNT])
            if self.target.lost_distance < np.inf:
                means[f"{prefix}lost_track_share"] = (sums[LOST], sums[COUNT])
        if self.target.path is not None:
            means["nees"] = means["position_nees"]
            means["error_ratio"] = (float(quotient(own[SQUARE], own[COUNT])) * central[COUNT], central[SQUARE])
        return means

    def summary(self, tally: Tally) -> dict[str, float]:
        return {"lost_distance": float(self.target.lost_distance)} if self.target.lost_distance < np.inf else {}

    def tables(self, tally: Tally) -> Columns:
        def averages(sums: Floats, prefix: str = "") -> dict[str, Floats]:
            square, nees = (quotient(sums[:, column], sums[:, COUNT]) for column in (SQUARE, NEES))
            return {f"{prefix}position_rmse": np.sqrt(square), f"{prefix}position_nees": nees}

        return {
            "timeline": averages(tally["positions"]) | averages(tally["central positions"], "central_"),
            "sensors": averages(tally["positions by sensor"]),
        }
