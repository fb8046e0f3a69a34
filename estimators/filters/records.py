"""What a filter writes down in an epoch: its filtered estimate, then the slots named here, then its predicted mean."""

from typing import NamedTuple

from ...core.arrays import Floats
from ...core.jit.decorators import kernel
from ...core.jit.memory import Size, length, unrolled, view
from ...core.jit.rows import copy
from ..models import factors
from ..models.linear import copy_estimate, estimate_length, unpack, variance_of

PREDICTED_TRACE, OWN_FAULT, PREDICTED_MEAN = range(3)


@kernel
def record_length(size: Size) -> int:
    return estimate_length(size) + PREDICTED_MEAN + length(size)


@kernel
def note_prediction(record: Floats, estimate: Floats, size: Size) -> None:
    mean, P = unpack(estimate, size)
    copy(view(record, estimate_length(size) + PREDICTED_MEAN, size), mean, size)
    trace = 0.0
    for i in range(length(size)):
        trace += variance_of(P, i, size)
    record[estimate_length(size) + PREDICTED_TRACE] = trace


@kernel
def note_update(record: Floats, estimate: Floats, fault: float, whole: bool, size: Size) -> None:
    """Unless `whole`, a large covariance is left out: copying it costs as much as a reading does."""
    if whole or unrolled(size):
        copy_estimate(record, estimate, size)
    else:
        copy(record, estimate, size)
    record[estimate_length(size) + OWN_FAULT] = fault


class Records(NamedTuple):
    """Named views of an array whose last axis is a record."""

    mean: Floats
    held: Floats  # the covariance, or its factors
    predicted_mean: Floats
    fault: Floats

    @property
    def covariance(self) -> Floats:
        return factors.expanded(self.held)

    @classmethod
    def of(cls, records: Floats, size: Size) -> "Records":
        n, extent = length(size), estimate_length(size)
        covariance = records[..., n:extent].reshape(*records.shape[:-1], n, n)
        return cls(
            records[..., :n], covariance, records[..., extent + PREDICTED_MEAN :], records[..., extent + OWN_FAULT]
        )
