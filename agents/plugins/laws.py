"""A user's sensor or motion, as a `Law`."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError, failing_line
from ...estimators.models.geometry import Geometry
from ...estimators.models.nonlinear import Law
from .checks import DIVERGED, floats


class Function(NamedTuple):
    author: str
    value: Callable[..., Any]
    slope: Callable[..., Any] | None
    width: int

    def at(self, state: Floats, given: Any) -> Floats:
        return self._call(self.value, state, given, "a result", (self.width,))

    def slope_at(self, state: Floats, given: Any, law: Law, who: int) -> Floats:
        if self.slope:
            return self._call(self.slope, state, given, "a slope", (self.width, len(state)))
        # This step balances curvature against rounding, even in coordinates that lie far from their origin.
        steps = np.cbrt(np.finfo(float).eps * np.maximum(np.abs(state), 1.0))
        columns = []
        for j, step in enumerate(np.diag(steps)):
            ahead, behind = state + step, state - step
            change = self.at(ahead, given) - self.at(behind, given)
            columns.append([law.wrapped(who, i, value) / (ahead[j] - behind[j]) for i, value in enumerate(change)])
        return np.array(columns).T

    def _call(self, code: Callable[..., Any], state: Floats, given: Any, what: str, shape: tuple[int, ...]) -> Floats:
        try:
            answer = code(state.copy(), given)
        except Exception as error:
            fault = f"raised {type(error).__name__} ({error}), at the state {_brief(state)}"
            raise InputError(f"{_place(code, error)}{self.author} {fault}.") from error
        try:
            array = floats(answer, f"gave {what} that")
            if array.squeeze().shape != tuple(extent for extent in shape if extent > 1):
                raise InputError(f"gave {what} of shape {array.shape}, but it must be {shape}.")
            if not np.isfinite(array).all() and (np.abs(state) < DIVERGED).all():
                raise InputError(f"gave {what} that is not finite, at the state {_brief(state)}.")
        except InputError as error:
            raise InputError(f"{_place(code, error)}{self.author} {error}") from None
        return array.reshape(shape)


def _brief(state: Floats) -> str:
    return np.array2string(state, precision=4, threshold=12, max_line_width=1000)


def _place(code: Any, error: Exception) -> str:
    """The function's file, and the last line in it that the error came through, or else the function's first."""
    written = getattr(inspect.unwrap(getattr(code, "func", code)), "__code__", None)
    if written is None:
        return ""
    return f"{written.co_filename}, line {failing_line(error, written.co_filename) or written.co_firstlineno}: "


class UsersMotion(NamedTuple):
    reach: int
    function: Function
    step: float

    def evaluate(self, epoch: int, who: int, state: Floats, values: Floats) -> None:
        values[:] = self.function.at(state[: self.reach], self.step)

    def differentiate(self, epoch: int, who: int, state: Floats, slope: Floats) -> None:
        slope[:, : self.reach] = self.function.slope_at(state[: self.reach], self.step, self, who)

    def wrapped(self, who: int, i: int, value: float) -> float:
        return value


class UsersSensors(NamedTuple):
    reach: int
    functions: list[Function | None]  # None for a sensor that is built in
    geometry: Geometry

    def evaluate(self, epoch: int, who: int, state: Floats, values: Floats) -> None:
        if function := self.functions[who]:
            values[:] = 0.0
            values[: function.width] = function.at(state[: self.reach], self._position(epoch, who))
        else:
            self.geometry.evaluate(epoch, who, state, values)

    def differentiate(self, epoch: int, who: int, state: Floats, slope: Floats) -> None:
        if function := self.functions[who]:
            found = function.slope_at(state[: self.reach], self._position(epoch, who), self, who)
            slope[: function.width, : self.reach] = found
        else:
            self.geometry.differentiate(epoch, who, state, slope)

    def wrapped(self, who: int, i: int, value: float) -> float:
        return self.geometry.wrapped(who, i, value)

    def _position(self, epoch: int, who: int) -> Floats:
        position = self.geometry.positions[epoch % len(self.geometry.positions), who]
        position.flags.writeable = False
        return position
