"""The l1 problem for outliers o: minimise (y - o)' G (y - o) / 2 + lambda sum_i sqrt(G_ii) |o_i|.

y is all the readings less their prior mean, and G the inverse of their joint covariance. The factors sqrt(G_ii)
standardise the columns, so lambda counts standard deviations of a reading's gap from what all the others predict.
"""

import math
import warnings

import numpy as np

from ...core.arrays import Floats
from ...core.errors import AssumptionWarning
from ..checks import positive
from .passes import Sweep, System, backward, curvature, forward, precision_times

_MOST_STEPS = 20_000
_WILD = 1e8  # a larger score would drown the others in its rounding error
_REACH = 1e4  # in penalties: how far out a wild reading is left


def checked_penalty(penalty: float | None, readings: int) -> float:
    """The default is the universal threshold, which the largest of so many Gaussian scores seldom exceeds."""
    if penalty is None:
        return max(3.0, math.sqrt(2 * math.log(max(readings, 1))))
    return positive(penalty, "penalty", infinite=True)


class Lasso:
    """The problem for `values` (epochs, seen). Each solution starts from the one before."""

    def __init__(self, system: System, start: Floats, values: Floats) -> None:
        self.system, self.start, self.used = system, start, ~np.isnan(values)
        self.given = self.values = values  # they differ where wild readings have been drawn in
        self.sweep = forward(system, start, values, self.used)
        precision = curvature(system, self.sweep)[0]
        self.sd = np.divide(1.0, np.sqrt(precision), out=np.zeros_like(precision), where=precision > 0)
        self.left = self._scores(self.sweep)  # of y - o
        self.sizes = np.zeros_like(self.left)  # the standardised outliers
        self.largest = float(np.abs(self.left).max(initial=0.0))

    def _scores(self, sweep: Sweep) -> Floats:
        return backward(self.system, sweep, sweep.innovations)[0] * sweep.weights * self.sd

    def cleaned(self, penalty: float | Floats) -> Floats:
        """y - o, for one penalty or one for each reading."""
        if not self.solve(penalty):
            warnings.warn(
                "The search for outliers stopped short of the optimum. Check that noise is not far too small.",
                AssumptionWarning,
                stacklevel=2,
            )
        return self.values - self.sizes * self.sd

    def solve(self, penalty: float | Floats, trial_steps: int | None = None) -> bool:
        """Whether the optimum was reached. A trial gives up at the first stage that takes more than its steps."""
        steps = trial_steps or _MOST_STEPS
        least = max(float(np.min(penalty, initial=math.inf)), 1.0)
        if least == math.inf:
            return True
        wild = self.largest > _WILD * least or self.values is not self.given
        # A large outlier gives its neighbours large scores too. Lowering the penalty in stages keeps them out.
        level = float(np.abs(self.left).max(initial=0.0))
        while 30 * least < level < math.inf:
            level /= 10
            if wild:
                self._draw_in(_REACH * np.maximum(penalty, level))
            if not self._descend(np.maximum(penalty, level), 0.01 * level, steps) and trial_steps:
                return False
        if wild:
            self._draw_in(_REACH * np.maximum(penalty, level))
        return self._descend(penalty, 1e-8 + 1e-12 * self.largest, steps)

    def _draw_in(self, reach: float | Floats) -> None:
        """Bring wild readings within `reach` of the fit, which does not depend on how far out an outlier lies.

        It starts from the given readings each time, as a sound one is far from the fit at an early stage too.
        """
        cleaned = self.values - self.sizes * self.sd
        gaps, most = self.given - cleaned, reach * self.sd
        self.values = np.where(np.abs(gaps) > most, cleaned + np.copysign(most, gaps), self.given)
        self.sizes = np.divide(self.values - cleaned, self.sd, out=np.zeros_like(self.sd), where=self.used)
        self.left = self._scores(forward(self.system, self.start, cleaned, self.used))
        self.largest = float(np.abs(self.sizes + self.left).max())

    def _descend(self, penalty: float | Floats, tolerance: float, steps: int) -> bool:
        """Accelerated proximal gradient, with backtracking and restarts, until the optimality conditions hold."""
        sizes, left = ahead, left_ahead = self.sizes, self.left
        steepness, run = 1.0, 0
        for _ in range(steps):
            excess = np.where(sizes == 0, np.abs(left) - penalty, np.abs(left - penalty * np.sign(sizes)))
            if not excess.max(initial=0.0) > tolerance:
                break
            moved = ahead + left_ahead / steepness
            new = moved - np.clip(moved, -penalty / steepness, penalty / steepness)
            step = new - ahead
            change = self.sd * precision_times(self.system, self.sweep, self.sd * step)
            if np.vdot(step, change) > 1.001 * steepness * np.vdot(step, step):
                steepness *= 1.5
                continue
            new_left, progress = left_ahead - change, new - sizes
            run = 0 if np.vdot(step, progress) < 0 else run + 1
            momentum = max(run - 1, 0) / (run + 2)
            ahead, left_ahead = new + momentum * progress, new_left + momentum * (new_left - left)
            sizes, left = new, new_left
        self.sizes, self.left = sizes, left
        return not excess.max(initial=0.0) > tolerance
