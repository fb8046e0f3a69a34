"""What a scorer is. Scores are sums in arrays of fixed size, so memory does not grow with epochs or trials."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...agents.tasks import Stretch
from ...core.arrays import Floats, Ints
from ...core.jit.decorators import kernel
from ...core.pipeline import Stage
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
    stride: int
    first_scored: int  # the first row after the warm-up

    @classmethod
    def of(cls, epochs: int, warmup: int) -> "Timeline":
        stride = -(-epochs // _ROWS)
        return cls(epochs, warmup, stride, -(-warmup // stride))

    @property
    def scored(self) -> slice:
        return slice(self.first_scored, self.rows)

    @property
    def rows(self) -> int:
        return row_of(self, self.epochs - 1) + 1

    def starts(self) -> Ints:
        """Each row's first epoch."""
        return np.maximum((np.arange(self.rows) - self.scored.start) * self.stride + self.warmup, 0)

    def lengths(self) -> Ints:
        return np.diff(self.starts(), append=self.epochs)


@kernel
def row_of(timeline: Timeline, epoch: Any) -> Any:
    return (epoch - timeline.warmup + timeline.first_scored * timeline.stride) // timeline.stride


CENTRE = np.zeros(1, np.int64)
"""The `sensors` of a centralised method, which is one agent."""


class Outputs(NamedTuple):
    """The arrays in which a job's stages leave their work, in one process."""

    sensors: Ints  # of the agents that run here
    stretch: Stretch
    scene: Any
    reference: Floats | None  # the centralised method's records; None on all ranks but one


class Scorer:
    jobs: tuple[str, ...] = ("estimation",)
    shapes: Mapping[str, tuple[int, ...]]

    def stages(self, tally: Tally, outputs: Outputs) -> Iterator[Stage]:
        """What adds a job's outputs to the tally."""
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


def as_central(stage: Any, reference: Floats) -> Any:
    """The same stage for the centralised filter, which is one agent that is never down."""
    return stage._replace(records=reference, alive=np.ones((len(reference), 1), bool), sensors=CENTRE)


def quotient(total: Any, count: Any) -> Any:
    """NaN where nothing was counted."""
    with np.errstate(all="ignore"):
        return np.where(np.asarray(count) > 0, np.divide(total, count), np.nan)
