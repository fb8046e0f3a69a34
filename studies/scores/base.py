"""What a scorer is. Scores are sums in arrays of fixed size, so memory does not grow with epochs or trials."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...agents.tasks import Outcome, Stretch
from ...core.arrays import Floats, Ints
from ...scenarios.checks import Notice

Tally = dict[str, Floats]
"""Tallies of different trials or ranks merge by addition."""
Ratio = tuple[float, float]
"""A sum and its count."""
Columns = dict[str, dict[str, Any]]
"""Columns by table. Scorers that name the same table share it."""

_ROWS = 500


class Timeline(NamedTuple):
    """Epochs, gathered into at most about 500 rows of which none straddles the end of the warm-up."""

    epochs: int
    warmup: int

    @property
    def stride(self) -> int:
        return -(-self.epochs // _ROWS)

    @property
    def scored(self) -> slice:
        first = -(-self.warmup // self.stride)
        return slice(first, first + -(-(self.epochs - self.warmup) // self.stride))

    @property
    def rows(self) -> int:
        return self.scored.stop

    def rows_of(self, epochs: range) -> Ints:
        shift = self.scored.start * self.stride - self.warmup
        return np.arange(epochs.start + shift, epochs.stop + shift) // self.stride

    def starts(self) -> Ints:
        """Each row's first epoch."""
        return np.maximum((np.arange(self.rows) - self.scored.start) * self.stride + self.warmup, 0)

    def lengths(self) -> Ints:
        return np.diff(self.starts(), append=self.epochs)


class Step(NamedTuple):
    """One job's stretch of one trial, as one process saw it."""

    epochs: range
    rows: Ints
    mine: range  # the sensors whose agents ran here
    scene: Any
    stretch: Stretch
    outcome: Outcome
    reference: Any  # what the centralised method made of it; None on all ranks but one


class Scorer:
    jobs: tuple[str, ...] = ("estimation",)
    needs_records = True  # otherwise an outcome may come without them
    shapes: Mapping[str, tuple[int, ...]]

    def add(self, tally: Tally, step: Step) -> None:
        raise NotImplementedError

    def means(self, tally: Tally, rows: slice) -> dict[str, Ratio]:
        """The summary keys that are means over `rows` of the timeline. They get confidence intervals."""
        return {}

    def summary(self, tally: Tally) -> dict[str, float]:
        """The other summary keys."""
        return {}

    def tables(self, tally: Tally) -> Columns:
        return {}

    def notices(self, tally: Tally, summary: Mapping[str, float]) -> Iterator[Notice]:
        yield from ()


def quotient(total: Any, count: Any) -> Any:
    """NaN where nothing was counted."""
    with np.errstate(all="ignore"):
        return np.where(np.asarray(count) > 0, np.divide(total, count), np.nan)
