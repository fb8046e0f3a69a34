"""What a protocol sees of its agent, and the parts that messages are made of."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.jit.decorators import kernel
from ..core.jit.memory import Size, length, rarely, view
from ..core.jit.rows import dot
from ..estimators.filters.base import LocalFilter
from ..estimators.models.linear import (
    FAULT,
    ROUNDING,
    SENSOR,
    VALUES,
    LinearModel,
    add_variance,
    copy_estimate,
    copy_reading,
    estimate_length,
    phase,
    reading_length,
    sensor_matrix,
    values_in,
)


class Node(NamedTuple):
    me: int
    epoch: int
    estimate: Floats  # predicted when the epoch begins; the protocol leaves it filtered
    reading: Floats  # this epoch's own. The sensor's fault history is its PRIOR, so that stays here in a swap
    memory: Floats  # the protocol's
    model: LinearModel
    filter: LocalFilter
    resolution: float  # the step to which means and readings are rounded on the air, or 0
    offsets: Floats  # (period, n): where the moving origin lies on that grid. For rounding alone


@kernel
def own_update(node: Node) -> None:
    """Update the estimate with the agent's own reading."""
    update_with(node, node.epoch, node.estimate, view(node.reading, 0, 1, reading_length(node.model)))


@kernel
def update_with(node: Node, epoch: int, estimate: Floats, readings: Floats) -> None:
    """Update `estimate` with readings of `epoch`, and keep the verdict on the agent's latest own."""
    turn = 0
    while update_in_turns(node, epoch, estimate, readings, turn):
        turn += 1


@kernel
def update_in_turns(node: Node, epoch: int, estimate: Floats, readings: Floats, turn: int) -> bool:
    """One step of `update_with`. Returns whether another must follow."""
    model = node.model
    more = turn < len(readings) and model.sensing.assimilate(node.filter, model, epoch, estimate, readings, turn)
    for r in range(len(readings) if node.filter.judges and epoch == node.epoch and not more else 0):
        if readings[r, SENSOR] == node.me:
            node.reading[FAULT] = readings[r, FAULT]
    return more


@kernel
def rounded(value: float, step: float) -> float:
    return np.rint(value / step) * step if step > 0.0 else value


@kernel
def rounding_variance(node: Node) -> float:
    return node.resolution * node.resolution / 12


@kernel
def on_grid(value: float, offset: float, step: float, ties: bool) -> float:
    """Round a value that is measured from `offset` to the absolute grid.

    Averages of rounded values often lie halfway. With `ties`, those go to the even step whatever their last bits.
    """
    shift = offset - rounded(offset, 2 * step)
    return rounded(rounded(value + shift, step / 4096 * ties), step) - shift


@kernel
def round_mean(node: Node, mean: Floats, ties: bool) -> None:
    offset = node.offsets[phase(node.offsets, node.epoch)]
    for i in range(length(node.model.size) if node.resolution > 0.0 else 0):
        mean[i] = on_grid(mean[i], offset[i], node.resolution, ties)


@kernel
def moments_cost(size: Size) -> int:
    """The numbers in a vector and a symmetric matrix of the state's size."""
    n = length(size)
    return n + n * (n + 1) // 2


@kernel
def reading_cost(values: int) -> int:
    """The numbers in a reading: its sensor, its values, and their covariance."""
    return 1 + moments_cost(values)


@kernel
def send_estimate(node: Node, estimate: Floats, out: Floats) -> tuple[int, int]:
    """Write an estimate into a message. Returns its length and cost."""
    size = node.model.size
    copy_estimate(out, estimate, size)
    if rarely(node.resolution > 0.0):
        round_mean(node, out, False)
        add_variance(out, rounding_variance(node), size)
    return estimate_length(size), moments_cost(size)


@kernel
def send_reading(node: Node, epoch: int, reading: Floats, out: Floats) -> int:
    """Write a reading of `epoch` that has a value. Returns its cost, with one number more for a prior that varies."""
    copy_reading(out, reading, node.model)
    return ready_reading(node, epoch, out)


@kernel
def ready_reading(node: Node, epoch: int, reading: Floats) -> int:
    """`send_reading` for one that is in the message already."""
    if rarely(node.resolution > 0.0):
        reading[ROUNDING] = rounding_variance(node)
        model, offset = node.model, node.offsets[phase(node.offsets, epoch)]
        C = sensor_matrix(model.observation, epoch, int(reading[SENSOR]), model.width, model.size)
        for i in range(length(model.width)):
            reading[VALUES + i] = on_grid(reading[VALUES + i], dot(C[i], offset, model.size), node.resolution, False)
    k = 1 if length(node.model.width) == 1 else values_in(node.model, reading)
    return (
        reading_cost(k)
        + node.model.sensing.position_cost()
        + (node.filter.chain.persistence != node.filter.chain.onset)
    )
