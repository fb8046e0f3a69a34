"""The set of this epoch's readings that an agent holds: a header, then the readings in order of sensor.

In a network of up to 64 sensors the header MARKS each with a bit, so that two sets merge without waiting for their
readings to be fetched. The marks say nothing that the readings do not, and cost nothing on the air.
"""

from ...core.arrays import Floats
from ...core.jit.decorators import accessor, kernel
from ...core.jit.memory import bits_of, from_bits, ones_in, unsigned, view
from ...core.jit.rows import copy
from ...estimators.models.linear import SENSOR, copy_reading, reading_length, values_in
from ..node import Node, ready_reading

COUNT, MARKS, HEADER = 0, 1, 3  # with one reading, that fills a vector
_BITS = 64


@accessor
def held(node: Node, holdings: Floats) -> Floats:
    return view(holdings, HEADER, int(holdings[COUNT]), reading_length(node.model))


@kernel
def hold_own(node: Node, holdings: Floats) -> None:
    count = values_in(node.model, node.reading) > 0
    holdings[COUNT], holdings[MARKS] = count, from_bits(unsigned(count) << unsigned(~node.me & _BITS - 1))
    copy_reading(view(holdings, HEADER, reading_length(node.model)), node.reading, node.model)


@kernel
def send_holdings(node: Node, holdings: Floats, out: Floats) -> tuple[int, int]:
    sent, cost = view(out, HEADER, int(holdings[COUNT]), reading_length(node.model)), 1
    copy(out, holdings, HEADER + sent.size)
    for r in range(len(sent)):
        cost += ready_reading(node, node.epoch, sent[r])
    return HEADER + sent.size, cost


@kernel
def unite(node: Node, holdings: Floats, others: Floats) -> None:
    """Add the readings of `others` that are new, so that each is used once however often it arrives."""
    mine, theirs, extent = held(node, holdings), held(node, others), reading_length(node.model)
    marks, more = bits_of(holdings[MARKS]), bits_of(others[MARKS])
    marked, left, i, j = node.model.observation.shape[1] <= _BITS, marks | more, len(mine), len(theirs)
    place = ones_in(left) if marked else i + j - _shared(mine, theirs)
    holdings[COUNT], holdings[MARKS] = place, from_bits(left)
    while place > i:  # merged from the back, in place, and without a branch on chance
        own = view(holdings, HEADER + max(i - 1, 0) * extent, extent)
        other = view(others, HEADER + (j - 1) * extent, extent)
        if marked:  # the lowest bit is the last sensor's
            rest = left & left - unsigned(1)
            in_mine, in_theirs, left = marks & (left ^ rest) != 0, more & (left ^ rest) != 0, rest
        else:
            a, b = own[SENSOR] if i else -1.0, other[SENSOR]
            in_mine, in_theirs = a >= b, a <= b
        copy_reading(view(holdings, HEADER + (place - 1) * extent, extent), own if in_mine else other, node.model)
        place, i, j = place - 1, i - in_mine, j - in_theirs


@kernel
def _shared(mine: Floats, theirs: Floats) -> int:
    i = j = shared = 0
    while (i < len(mine)) & (j < len(theirs)):
        a, b = mine[unsigned(i), SENSOR], theirs[unsigned(j), SENSOR]
        shared, i, j = shared + (a == b), i + (a <= b), j + (a >= b)
    return shared
