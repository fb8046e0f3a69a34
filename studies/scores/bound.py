"""The posterior Cramér-Rao bound on a simulated target's position (Tichavský, Muravchik and Nehorai 1998).

Its expectations over the true state are means over the trials, so the recursion runs once, on the sums.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.jit.decorators import kernel, method
from ...core.jit.memory import Size, clear, length, scratch, unrolled, view
from ...core.jit.rows import add_scaled, set_scaled
from ...core.pipeline import Span, Stage
from ...estimators.models.linear import LinearModel, phase, sensor_matrix
from ...scenarios.target import Target
from ...scenarios.worlds.estimation import EstimationSetup
from .base import Columns, Outputs, Scorer, Tally, Timeline

_MOST_EPOCHS, _MOST_NUMBERS = 20_000, 2_000_000  # it keeps a matrix for each epoch


class Flat(NamedTuple):
    """The law of linear sensors, which adds nothing to C."""

    reach: int = 0

    @method
    def differentiate(self, epoch: int, who: int, state: Floats, slope: Floats) -> None:
        pass


class ReadingInformation(NamedTuple):
    sums: Floats  # (epochs, n, n): of H' R^-1 H, at the true state
    model: LinearModel
    law: Any
    whitening: Floats  # W, shaped like R, with W' W = R^-1
    given: Floats
    truth: Floats

    @method
    def advance(self, span: Span) -> bool:
        model, m = self.model, length(self.model.width)
        H, row = scratch(model.width, model.size), scratch(model.size)
        for t in range(span.epochs):
            epoch, total = span.first + t, self.sums[span.first + t]
            for s in range(self.given.shape[1]):
                missing = 0
                for i in range(m):
                    missing += math.isnan(self.given[t, s, i])
                if missing == m:
                    continue
                clear(view(H, 0, H.size), H.size)
                self.law.differentiate(epoch, s, self.truth[t], H)
                C = sensor_matrix(model.observation, epoch, s, model.width, model.size)
                for i in range(m):
                    add_scaled(H[i], C[i], 1.0, model.size)
                W = sensor_matrix(self.whitening, epoch, s, model.width, model.width)
                _add_square(total, W, H, row, model.size)
        return False


class MotionSlopes(NamedTuple):
    slopes: Floats  # (epochs, d, n): sums of F, for the d components that the law moves
    squares: Floats  # (epochs, n, n): and of F' Q^-1 F
    law: Any
    whitening: Floats  # (period, d, d)
    truth: Floats

    @method
    def advance(self, span: Span) -> bool:
        _, d, n = self.slopes.shape
        F, row = scratch(d, n), scratch(n)
        for t in range(span.epochs):
            epoch = span.first + t
            clear(view(F, 0, F.size), F.size)
            self.law.differentiate(epoch, 0, self.truth[t], F)
            add_scaled(view(self.slopes, epoch * F.size, F.size), view(F, 0, F.size), 1.0, F.size)
            _add_square(self.squares[epoch], self.whitening[phase(self.whitening, epoch)], F, row, n)
        return False


@kernel
def _add_square(total: Floats, W: Floats, H: Floats, row: Floats, size: Size) -> None:
    """total += (W H)' W H. `row` is working space."""
    for i in range(len(H)):
        set_scaled(row, H[0], W[i, 0], size)
        for j in range(1, len(H)):
            add_scaled(row, H[j], W[i, j], size)
        for j in range(length(size)):
            if unrolled(size) or row[j] != 0.0:
                add_scaled(view(total, j * length(size), size), row, row[j], size)


class PositionBound(Scorer):
    def __init__(self, estimation: EstimationSetup, target: Target, timeline: Timeline) -> None:
        """Raises LinAlgError if the readings, or a nonlinear motion, have a direction without noise."""
        self.state, self.model, self.axes, self.timeline = (
            estimation.state,
            estimation.task.model,
            target.axes,
            timeline,
        )
        n, self.reach = self.state.size, self.state.law.reach if self.state.law else 0
        self.for_readings = _whitening(self.model.noise)
        self.shapes = {"information": (timeline.epochs, n, n)}
        if self.reach:
            self.for_motion = _whitening(self.model.process_noise[:, : self.reach, : self.reach])
            self.shapes |= {"slopes": (timeline.epochs, self.reach, n), "squared slopes": (timeline.epochs, n, n)}
        self._last: tuple[Tally, Floats] | None = None

    @classmethod
    def where_known(cls, estimation: EstimationSetup, timeline: Timeline) -> list[Scorer]:
        epochs, target = timeline.epochs, estimation.target
        if not target or estimation.replay or epochs > min(_MOST_EPOCHS, _MOST_NUMBERS / estimation.state.size**2):
            return []
        try:
            return [cls(estimation, target, timeline)]
        except np.linalg.LinAlgError:
            return []

    def stages(self, tally: Tally, outputs: Outputs) -> Iterator[Stage]:
        if outputs.reference is not None:
            law, truth = getattr(self.model.sensing, "law", Flat()), outputs.scene.truth
            yield ReadingInformation(
                tally["information"], self.model, law, self.for_readings, outputs.stretch.given, truth
            )
            if self.reach:
                yield MotionSlopes(tally["slopes"], tally["squared slopes"], self.state.law, self.for_motion, truth)

    def summary(self, tally: Tally) -> dict[str, float]:
        return {"position_bound": math.sqrt(self._variances(tally)[self.timeline.warmup :].mean())}

    def tables(self, tally: Tally) -> Columns:
        rows = np.add.reduceat(self._variances(tally), self.timeline.starts()) / self.timeline.lengths()
        return {"timeline": {"position_bound": np.sqrt(rows)}}

    def _variances(self, tally: Tally) -> Floats:
        """The bound on the position's mean squared error, in each epoch."""
        if self._last is None or self._last[0] is not tally:
            self._last = tally, np.fromiter(self._recursion(tally), float)
        return self._last[1]

    def _recursion(self, tally: Tally) -> Iterator[float]:
        """As covariances, which may be singular. The scatter of F about its mean acts like one more reading."""
        model, P, trials, identity = self.model, self.state.covariance, tally["trials"][0], np.eye(self.state.size)
        for epoch, information in enumerate(tally["information"] / trials):
            try:
                P = np.linalg.solve(identity + P @ information, P)
                variance = abs(P[self.axes, self.axes].sum())
                F = model.transition[epoch % len(model.transition)]
                if self.reach:
                    F = np.vstack([tally["slopes"][epoch] / trials, F[self.reach :]])
                    mean = self.for_motion[epoch % len(self.for_motion)] @ F[: self.reach]
                    P = np.linalg.solve(identity + P @ (tally["squared slopes"][epoch] / trials - mean.T @ mean), P)
            except np.linalg.LinAlgError:  # a prior so wide that the identity is lost beside it
                yield from [math.nan] * (self.timeline.epochs - epoch)
                return
            yield variance
            P = F @ (P + P.T) / 2 @ F.T + model.process_noise[epoch % len(model.process_noise)]


def _whitening(covariances: Floats) -> Floats:
    return np.array(np.linalg.inv(np.linalg.cholesky(covariances)), order="C")
