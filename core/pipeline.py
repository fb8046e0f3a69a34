"""Trials as a list of stages, each of which works through a stretch of epochs before the next takes its turn.

Stages hand on their work in arrays that are made once and are short enough to stay in the cache. A stage that is a
NamedTuple of arrays and numbers is compiled, and one compiled call runs them all, trial after trial, without
Python's lock. It returns to Python only for a stage of another kind, or one that halts.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .arrays import Ints
from .jit.ahead import compile_ahead
from .jit.calls import FRAME_WORDS, bind, call
from .jit.decorators import compiles, loop

_TRIAL, _FIRST, _STAGE = range(3)


class Span(NamedTuple):
    """A stretch of one trial. Arrays hold its epochs in their first rows. A stage starts afresh at epoch 0."""

    trial: int
    first: int
    epochs: int


class Stage(Protocol):
    def advance(self, span: Span) -> bool:
        """Returns whether it has halted, which only a supervised stage may."""


class Supervised(NamedTuple):
    """When `stage` halts, `recover` raises an error, or gives the stage that tries the same stretch again."""

    stage: Stage
    recover: Callable[[Any, Span], Stage]


Stages = list[Stage | Supervised]


class Pipeline:
    def __init__(self, stages: Sequence[Stage | Supervised], epochs: int, stretch: int) -> None:
        self.epochs, self.stretch = epochs, stretch
        self.recoveries = {i: one.recover for i, one in enumerate(stages) if isinstance(one, Supervised)}
        self.stages: dict[int, Stage] = {}
        self.frames = np.empty((len(stages), FRAME_WORDS), np.int64)
        self.addresses = np.zeros((len(stages), 2), np.intp)  # of each one's code, or 0, and of its frame
        bare = [one.stage if isinstance(one, Supervised) else one for one in stages]
        compile_ahead(_bind, [(stage, self.frames[0]) for stage in bare if compiles(stage)])
        for i, stage in enumerate(bare):
            self._place(i, stage)

    def run(self, trials: range, done: Callable[[int], None] = lambda _: None, report_every: int = 2**62) -> None:
        """`done` is told how many further epochs have passed. It is also the moment at which Ctrl-C acts."""
        cursor, told = np.array([trials.start, 0, 0]), trials.start * self.epochs
        while cursor[_TRIAL] < trials.stop:
            halted = _drive(self.addresses, cursor, trials.stop, self.epochs, self.stretch, report_every)
            trial, first, i = cursor.tolist()
            if trial * self.epochs + first > told:
                done(trial * self.epochs + first - told)
                told = trial * self.epochs + first
            if halted:
                span = Span(trial, first, min(self.stretch, self.epochs - first))
                if self.addresses[i, 0] or self.stages[i].advance(span):
                    if (recovered := self.recoveries[i](self.stages[i], span)) is not self.stages[i]:
                        self._place(i, recovered)
                else:
                    cursor[_STAGE] += 1

    def _place(self, i: int, stage: Stage) -> None:
        self.stages[i] = stage
        if compiles(stage):
            self.addresses[i] = _bind(stage, self.frames[i]), self.frames[i].ctypes.data


@loop
def _bind(stage: Stage, frame: Ints) -> int:
    return bind(stage, Span(0, 0, 0), frame)


@loop
def _drive(addresses: Ints, cursor: Ints, stop: int, epochs: int, stretch: int, allowed: int) -> bool:
    """Go on from `cursor` for about `allowed` epochs. Returns whether the stage there needs Python."""
    while cursor[_TRIAL] < stop and allowed > 0:
        span = Span(cursor[_TRIAL], cursor[_FIRST], min(stretch, epochs - cursor[_FIRST]))
        for i in range(cursor[_STAGE], len(addresses)):
            if not addresses[i, 0] or call(addresses[i, 0], addresses[i, 1], span):
                cursor[_STAGE] = i
                return True
        following, allowed = span.first + span.epochs, allowed - span.epochs
        cursor[_TRIAL], cursor[_FIRST], cursor[_STAGE] = span.trial + following // epochs, following % epochs, 0
    return False
