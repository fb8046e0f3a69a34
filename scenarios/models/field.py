"""A field over the sensors' positions, such as a temperature. The state is its value at a set of places.

    field = mean + slow + fast,   slow(k+1) = memory * slow(k) + noise,   fast is new in every epoch

Both parts are correlated in space. Keeping `fast` in the state makes every filter a kriged Kalman filter: readings
are weighed with their spatial correlation, and unmonitored places are kriged.
"""

from typing import Any

import numpy as np
from pydantic import Field, field_validator

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.options import refusal
from ...estimators.models.spatial import distances, matern, spread_out
from ...estimators.models.start import FirstReadings
from .. import limits, tables
from ..sites import Sites
from .base import ModelOptions, Size, SizeOrZero, StateModel, check_size


class SpatialField(ModelOptions):
    mean: float = 0.0
    sd: Size = 1.0
    range: Size
    smoothness: float = 1.5
    common_sd: SizeOrZero = 0.0
    local_sd: SizeOrZero = 0.0
    memory: float = Field(default=0.95, ge=0, lt=1)
    fast_sd: SizeOrZero = 0.0
    fast_range: Size | None = None
    places: Any = None
    anchors: int = Field(default=100, ge=1, le=limits.STATE)
    prior_keys = ("mean",)

    @field_validator("smoothness")
    @classmethod
    def _half_integer(cls, value: float) -> float:
        if value not in (0.5, 1.5, 2.5):
            raise refusal(f"is {value}, but must be 0.5, 1.5 or 2.5.")
        return value

    def build(self, sites: Sites) -> StateModel:
        if sites.positions is None:
            raise InputError(
                "model.kind = 'field' needs the sensors' positions. Give sensors.file, or a position each."
            )
        extra = None if self.places is None else tables.read_positions(self.places)
        points = np.vstack([sites.positions.plane(), *([extra.plane(sites.positions)] if extra else [])])
        exact = len(points) <= self.anchors
        anchors = points if exact else points[spread_out(points, self.anchors)]
        size = len(anchors)
        n = check_size(size * (2 if self.fast_sd else 1))
        slow, fast = self._parts(distances(anchors, anchors))
        slow += self.local_sd**2 * np.eye(size)
        weights, left = (np.eye(size), None) if exact else self._krige(points, anchors, slow + fast)
        rows = np.pad(weights, ((0, 0), (0, n - size)))
        # With a fast part the state is the field and then its slow part, so that x0, x1, ... stay the field.
        copies, first = np.ones((n // size,) * 2), np.diag(np.eye(n // size)[0])
        transition = np.kron(copies * np.eye(n // size)[-1], self.memory * np.eye(size))
        sensors = len(sites.names)
        return StateModel(
            transition=transition[None],
            process_noise=(np.kron(copies, (1 - self.memory**2) * slow) + np.kron(first, fast))[None],
            drift=np.full((1, n), (1 - self.memory) * self.mean),
            mean=np.full(n, self.mean),
            covariance=np.kron(copies, slow) + np.kron(first, fast),
            views=list(rows[:sensors, None]),
            unexplained=None if left is None else left[:sensors],
            places=dict(zip(extra.names, rows[sensors:], strict=True)) if extra else {},
        )

    def fitted_to(self, early: FirstReadings) -> dict[str, Any]:
        return {"mean": self.mean + float(np.median(early.misses))}

    def covariances_at(self, points: Floats, anchors: Floats) -> tuple[Floats, Floats]:
        """Of the field at `points` in one epoch, as a state at these `anchors` sees it; and the variances left out."""
        among = sum(self._parts(distances(anchors, anchors))) + self.local_sd**2 * np.eye(len(anchors))
        weights, left = self._krige(points, anchors, among)
        return weights @ among @ weights.T, left

    def _parts(self, gaps: Floats) -> tuple[Floats, Floats]:
        slow = self.common_sd**2 + self.sd**2 * matern(gaps, self.range, self.smoothness)
        return slow, self.fast_sd**2 * matern(gaps, self.fast_range or self.range, self.smoothness)

    def _krige(self, points: Floats, anchors: Floats, among: Floats) -> tuple[Floats, Floats]:
        """Each point's ordinary kriging weights on the anchors, and the variance that they leave."""
        gaps = distances(anchors, points)
        cross = sum(self._parts(gaps)) + self.local_sd**2 * (gaps == 0)
        unit, ones = among[0, 0], np.ones((len(anchors), 1))
        system = np.block([[among / unit, ones], [ones.T, np.zeros((1, 1))]])
        weights = np.linalg.lstsq(system, np.vstack([cross / unit, np.ones(len(points))]), rcond=1e-13)[0][:-1]
        left = unit + (weights * (among @ weights - 2 * cross)).sum(axis=0)
        return weights.T, np.maximum(left, 0.0)
