"""Scores for a replay, where there is no truth: how well readings are predicted."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.jit.decorators import method
from ...core.jit.memory import length, scratch, view
from ...core.pipeline import Span, Stage
from ...estimators.filters.records import PREDICTED_MEAN
from ...estimators.models.linear import LinearModel, estimate_length
from ...scenarios.worlds.estimation import EstimationSetup
from ...scenarios.worlds.replay import Replay
from .base import Columns, Outputs, Ratio, Scorer, Tally, Timeline, quotient, row_of

COUNT, SQUARE, ABSOLUTE = range(3)


class Misses(NamedTuple):
    ahead: Floats  # (rows, 3), of the sensors that are heard
    unheard: Floats  # and of those held out
    by_sensor: Floats  # after the warm-up
    timeline: Timeline
    model: LinearModel
    held_out: Bools
    readings: Floats
    alive: Bools
    records: Floats  # of the sensors' agents, or one for all
    sensors: Ints

    @method
    def advance(self, span: Span) -> bool:
        model, expected = self.model, scratch(self.model.width)
        for t in range(span.epochs):
            row = row_of(self.timeline, span.first + t)
            for agent, s in enumerate(self.sensors):
                record, held = self.records[t, min(agent, self.records.shape[1] - 1)], self.held_out[s]
                mean = view(record, 0 if held else estimate_length(model.size) + PREDICTED_MEAN, model.size)
                model.sensing.expect(model, span.first + t, s, mean, expected)
                for i in range(length(model.width)):
                    if self.alive[t, s] and not math.isnan(self.readings[t, s, i]):
                        miss = model.sensing.wrapped(s, i, self.readings[t, s, i] - expected[i])
                        for k, term in enumerate((1.0, miss * miss, abs(miss))):
                            (self.unheard if held else self.ahead)[row, k] += term
                            self.by_sensor[s, k] += term if row >= self.timeline.first_scored else 0.0
        return False


class ReadingScores(Scorer):
    """Each agent predicts its own sensor: one step ahead or, if that is held out, from all it knows in the epoch."""

    def __init__(self, estimation: EstimationSetup, replay: Replay, timeline: Timeline) -> None:
        self.model, self.timeline, self.held_out = estimation.task.model, timeline, replay.held_out
        groups = ["prediction", "held_out"][: 1 + replay.held_out.any()]
        self.names = [prefix + group for group in groups for prefix in ("", "central_")]
        self.shapes = dict.fromkeys(self.names, (timeline.rows, 3)) | {"misses by sensor": (len(self.held_out), 3)}

    def stages(self, tally: Tally, outputs: Outputs) -> Iterator[Stage]:
        (_, alive, _, records), by_sensor = outputs.stretch, tally["misses by sensor"]
        alike = self.timeline, self.model, self.held_out, outputs.scene.recorded, alive
        own, central = [(tally[names[0]], tally[names[-1]]) for names in (self.names[::2], self.names[1::2])]
        yield Misses(own[0], own[1], by_sensor, *alike, records, outputs.sensors)
        if outputs.reference is not None:
            yield Misses(
                central[0], central[1], np.zeros_like(by_sensor), *alike, outputs.reference, np.arange(len(by_sensor))
            )

    def means(self, tally: Tally, rows: slice) -> dict[str, Ratio]:
        means: dict[str, Ratio] = {}
        for name in self.names:
            count, square, absolute = tally[name][rows].sum(axis=0)
            means |= {f"{name}_rmse": (square, count), f"{name}_mae": (absolute, count)}
        (own, count), (central, all_counted) = (means[f"{name}_mae"] for name in self.names[-2:])
        return means | {"error_ratio": (float(quotient(own, count)) * all_counted, central)}

    def tables(self, tally: Tally) -> Columns:
        def errors(name: str, sums: Floats) -> dict[str, Floats]:
            rmse = np.sqrt(quotient(sums[:, SQUARE], sums[:, COUNT]))
            return {f"{name}_rmse": rmse, f"{name}_mae": quotient(sums[:, ABSOLUTE], sums[:, COUNT])}

        return {
            "timeline": {key: column for name in self.names for key, column in errors(name, tally[name]).items()},
            "sensors": errors("reading", tally["misses by sensor"]) | {"held_out": self.held_out.astype(int)},
        }
