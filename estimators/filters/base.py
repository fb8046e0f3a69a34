"""What a local filter is, and what the robust ones share."""

from typing import Literal, NamedTuple, Protocol

from ...core.arrays import Floats
from ...core.jit.decorators import kernel
from ...core.jit.memory import length, rarely, scratch
from ...core.jit.rows import dot
from ...core.options import Options
from ..models import factors
from ..models.linear import FAULT, LinearModel, compare, decorrelate, matrix_at, unpack, variance_of
from ..models.products import combine

_WILD = 10.0  # standard deviations


class FaultChain(NamedTuple):
    """A two-state Markov chain for one sensor: healthy or faulty."""

    first: float  # P(faulty) at the first reading
    onset: float  # P(faulty | healthy before)
    persistence: float  # P(faulty | faulty before)


class LocalFilter(Protocol):
    @property
    def chain(self) -> FaultChain: ...

    @property
    def judges(self) -> bool:
        """Whether it gives fault probabilities."""

    def update(self, model: LinearModel, epoch: int, estimate: Floats, readings: Floats, r: int) -> bool:
        """Condition `estimate` on row `r` of `readings`, or on all at once, and fill in the FAULT slots.

        Returns whether it must be called again, with the next row.
        """


class FilterOptions(Options):
    """The [filter] table of a scenario."""

    kind: str = "kalman"
    linearise: Literal["extended", "iterated", "unscented"] = "extended"

    def build(self) -> LocalFilter:
        raise NotImplementedError


def stationary_chain(probability: float, persistence: float | None) -> FaultChain:
    """The chain that is faulty a share `probability` of the time. With no `persistence`, faults are independent."""
    if persistence is None or probability in (0.0, 1.0):
        return FaultChain(probability, probability, probability)
    return FaultChain(probability, min(1.0, probability * (1 - persistence) / (1 - probability)), persistence)


@kernel
def update_all(local: LocalFilter, model: LinearModel, epoch: int, estimate: Floats, readings: Floats) -> None:
    for r in range(len(readings)):
        if not model.sensing.assimilate(local, model, epoch, estimate, readings, r):
            break


@kernel
def next_prior(chain: FaultChain, faulty: float) -> float:
    return faulty * chain.persistence + (1.0 - faulty) * chain.onset


@kernel
def inflate(model: LinearModel, epoch: int, estimate: Floats, readings: Floats, recovery: float) -> None:
    """Allow that rejected readings were right, and the state has jumped.

    Process noise is added in proportion to the share of readings rejected. While all are, the variance grows by
    a factor of 1 + `recovery` an epoch, until it covers them. A healthy reading of the same thing shrinks it again.
    In a short step, the noise that widens a position by that much would widen its speed a hundredfold. That finds a
    target that has slipped away, but would soon cover a wild reading too, so for one no variance more than doubles.
    """
    size, n = model.size, length(model.size)
    parts, cross = scratch(model.width, model.part), scratch(size)
    _, P = unpack(estimate, size)
    Q = matrix_at(model.process_noise, epoch, size)
    of_noise, of_itself, wild = 0.0, 0.0, False
    for r in range(len(readings)):
        if rarely(readings[r, FAULT] > 0.5) and recovery > 0.0:
            count = decorrelate(model, epoch, readings[r], parts)
            believed = driven = 0.0
            for i in range(count):
                miss, spread = compare(estimate, parts[i], cross, size)
                believed, wild = believed + spread, wild or miss * miss > _WILD**2 * (spread + parts[i, n + 1])
                combine(cross, parts[i], Q, size)
                driven += dot(cross, parts[i], size)
            if driven > 0.0:
                of_noise += recovery * believed / driven / len(readings)
            elif count:  # no process noise drives what this sensor sees
                of_itself += recovery / len(readings)
    for i in range(n if wild and model.short_steps else 0):
        if Q[i, i] > 0.0:
            of_noise = min(of_noise, max(recovery, 1.0) * variance_of(P, i, size) / Q[i, i])
    if of_noise + of_itself > 0.0 and factors.is_factored(P, size):
        driving = scratch(size, size)
        factors.factorise(driving, Q, size)
        factors.blend(P, 1.0 + of_itself, driving, of_noise, size)
    elif of_noise + of_itself > 0.0:
        for i in range(n):
            for j in range(n):
                P[i, j] += of_noise * Q[i, j] + of_itself * P[i, j]
