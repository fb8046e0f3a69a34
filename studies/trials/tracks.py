"""The first trial's positions: the target's, each agent's estimate of it with its covariance, and the sensors' own."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Floats
from ...core.deferred import pd
from ...core.pipeline import Span
from ...estimators.filters.records import Records
from ...scenarios.timing import AXES
from ...scenarios.worlds.estimation import EstimationSetup
from ..scores.base import Outputs
from .placement import Placement

_MOST_EPOCHS, _MOST_ROWS = 5_000, 50_000


class Tracks:
    """It keeps the `whole` first epochs, and of a long run evenly spaced ones."""

    def __init__(self, estimation: EstimationSetup, epochs: int, whole: int, placement: Placement) -> None:
        self.estimation, self.placement, self.names = estimation, placement, estimation.topology.names
        stride = math.ceil(max(epochs / _MOST_EPOCHS, epochs * len(self.names) / _MOST_ROWS))
        self.kept = np.union1d(np.arange(min(whole, epochs)), np.arange(0, epochs, stride))
        self.agents: list[Floats] = []
        self.path: list[Floats] = []

    def add(self, span: Span, outputs: Outputs) -> None:
        if (target := self.estimation.target) is None:
            return
        first, stop = np.searchsorted(self.kept, [span.first, span.first + span.epochs])
        rows, axes, scene = self.kept[first:stop] - span.first, target.axes[: len(AXES)], outputs.scene
        if not len(rows):
            return
        origin = scene.origin[rows][:, axes]

        def positions(records: Floats) -> Floats:
            known, (i, j) = Records.of(records[rows], self.estimation.task.model.size), np.triu_indices(len(axes))
            return np.dstack([known.mean[..., axes] + origin[:, None], known.covariance[..., axes[i], axes[j]]])

        if (found := self.placement.gather(positions(outputs.stretch.records))) is not None:
            assert outputs.reference is not None
            true = scene.truth[rows][:, axes] + origin if target.path is None else target.path[rows + span.first]
            self.agents.append(found)
            self.path.append(np.hstack([true[:, : len(axes)], positions(outputs.reference)[:, 0]]))

    def tables(self) -> dict[str, pd.DataFrame]:
        tables, count = {}, len(self.names)
        keys = {
            "epoch": self.kept.repeat(count),
            "sensor": pd.Categorical(self.names)[np.tile(np.arange(count), len(self.kept))],
        }
        if self.path and (target := self.estimation.target):
            axes = AXES[: len(target.axes)]
            columns = [*axes, *(f"covariance_{a}{b}" for i, a in enumerate(axes) for b in axes[i:])]
            path = zip([*axes, *(f"central_{name}" for name in columns)], np.concatenate(self.path).T, strict=True)
            agents = zip(columns, np.concatenate(self.agents).reshape(-1, len(columns)).T, strict=True)
            tables["path"] = pd.DataFrame({"epoch": self.kept} | dict(path))
            tables["tracks"] = pd.DataFrame(keys | dict(agents))
        if (places := self.estimation.topology.tracks) is not None:
            x, y = places[self.kept].reshape(-1, 2).T
            tables["sensor_tracks"] = pd.DataFrame(keys | {"x": x, "y": y})
        return tables
