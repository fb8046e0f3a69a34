"""What a sensor reads of a target's position, which is the first components of the state."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.jit.decorators import kernel, method
from .linear import phase
from .nonlinear import wrap

NOTHING, RANGE, BEARING, STRENGTH = range(4)
# So near, a direction is undefined or a strength unbounded, and the reading is taken to have no slope.
_ON_TOP, _SATURATED = 1e-9, 1e-3
_STEPS = 32
_ANGLES = np.arctan(np.arange(_STEPS + 1) / _STEPS)


class Geometry(NamedTuple):
    """A value is intercept + gain * f, where f is the distance, the bearing, or log10 of the distance."""

    reach: int  # the target's dimensions
    height: float  # its z, if the state has none
    positions: Floats  # (period, sensors, 3)
    kinds: Ints  # (sensors, m). A strength is its sensor's only value
    calibration: Floats  # (sensors, m, 2): intercept and gain
    sight: Floats  # (sensors,)

    @method
    def evaluate(self, epoch: int, who: int, state: Floats, values: Floats) -> None:
        x, y, z = _towards(self, epoch, who, state)
        far = math.sqrt(x * x + y * y + z * z)
        if self.kinds[who, 0] == STRENGTH:  # within the loop, the compiler would take the logarithm for every sensor
            far = math.log10(max(far, _SATURATED))
        for i in range(len(values)):
            kind = self.kinds[who, i]
            f = bearing(x, y) if kind == BEARING else 0.0 if kind == NOTHING else far
            values[i] = self.calibration[who, i, 0] + self.calibration[who, i, 1] * f

    @method
    def differentiate(self, epoch: int, who: int, state: Floats, slope: Floats) -> None:
        x, y, z = _towards(self, epoch, who, state)
        for i in range(len(slope)):
            kind, gain = self.kinds[who, i], self.calibration[who, i, 1]
            direction = (-y, x, 0.0) if kind == BEARING else (x, y, z)
            square = x * x + y * y + direction[2] ** 2
            if kind != NOTHING and square > (_SATURATED if kind == STRENGTH else _ON_TOP) ** 2:
                gain /= math.sqrt(square) if kind == RANGE else square if kind == BEARING else square * math.log(10.0)
                for j in range(self.reach):
                    slope[i, j] = gain * direction[j]

    @method
    def wrapped(self, who: int, i: int, value: float) -> float:
        return wrap(value) if self.kinds[who, i] == BEARING else value


@kernel
def bearing(x: float, y: float) -> float:
    """atan2(y, x) to two units of the last place. The library's would take a sixth of a run's time."""
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y))
    if not 1e-300 < abs(x) + abs(y) < 1e300:
        return math.atan2(y, x)
    k = int(small / large * _STEPS + 0.5)  # the nearest tangent in the table leaves a short series
    r = (small - k / _STEPS * large) / (large + k / _STEPS * small)
    s = r * r
    angle = _ANGLES[k] + (r - r * s * ((1 / 3 - s * (1 / 5)) + s * s * (1 / 7 - s * (1 / 9))))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0.0 else angle, y)


@kernel
def within_sight(geometry: Geometry, epoch: int, sensor: int, state: Floats) -> bool:
    x, y, z = _towards(geometry, epoch, sensor, state)
    return not x * x + y * y + z * z > geometry.sight[sensor] ** 2  # a user's sensor may have no position


@kernel
def _towards(geometry: Geometry, epoch: int, sensor: int, state: Floats) -> tuple[float, float, float]:
    """From the sensor to the target."""
    at, k, d = geometry.positions, phase(geometry.positions, epoch), geometry.reach
    y, z = state[1] if d > 1 else 0.0, state[2] if d > 2 else geometry.height
    return state[0] - at[k, sensor, 0], y - at[k, sensor, 1], z - at[k, sensor, 2]
