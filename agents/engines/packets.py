"""What a rank trades with its neighbours at the end of a wave: one packet each way, with all their messages.

Compiled code calls the MPI library itself. A small network's wave takes a microsecond, and Python would add thirty.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError
from ...core.jit.calls import call_c
from ...core.jit.decorators import kernel, loop, method
from ...core.jit.memory import view
from ...core.jit.rows import copy
from ...core.pipeline import Span
from ...network.traffic import RECEIVER, SENDER, Exchanges, Traffic
from .batch import Air, Batch
from .ranks import PACKETS, Ranks
from .steps import COLUMNS, KIND, NEXT, OPEN, START, TRADE, TRANSMIT, Plan, table_row

# A packet is its length, and then for each message a label and the content.
_FROM, _LENGTH, _BITS, _LABEL = range(4)
_WAVE, _POSTED, _FINISHED, ERROR, _DONE, _STATUS = range(6)  # MPI writes the last two, and the status runs on
_POLLS = 1000  # before Python takes over the waiting
_whole: Any = np.int64


class Library(NamedTuple):
    """Addresses and handles. In every MPI these fit in a word."""

    send: int
    receive: int
    test: int
    give_way: int  # or 0, where each rank has a core
    communicator: int
    double: int

    @classmethod
    def of(cls, ranks: Ranks) -> "Library":
        names = "MPI_Isend", "MPI_Irecv", "MPI_Test", "sched_yield"
        try:
            loaded = ctypes.CDLL(ranks.mpi.__file__)  # a search in it reaches the libraries that it uses
            send, receive, test, give_way = (ctypes.cast(loaded[name], ctypes.c_void_p).value or 0 for name in names)
        except (OSError, AttributeError) as error:
            raise InputError(
                f"The MPI engine cannot find the library's C functions ({error}). Use --engine batch, which spreads"
                " trials over the ranks."
            ) from None
        return cls(send, receive, test, give_way * ranks.crowded, ranks.comm.handle, ranks.mpi.DOUBLE.handle)


class Routes(NamedTuple):
    neighbours: Ints  # the ranks
    neighbour: Ints  # by sensor: its rank's place among those, or -1 for this rank
    heard: Ints  # the sensors elsewhere that have a link to one here
    route: Ints  # by row of the receptions: a number for each pair of a sender here and a neighbouring rank
    starts: Ints  # (2, neighbours + 1): of the outgoing packets and the incoming, counted in messages
    exchanges: Exchanges
    chosen: Ints

    @classmethod
    def of(cls, traffic: Traffic, owners: Ints, rank: int) -> "Routes":
        here, sensors = owners == rank, len(owners)
        senders, receivers = traffic.exchanges.receptions[:, [SENDER, RECEIVER]].T
        heard, leaving = np.unique(senders[~here[senders] & here[receivers]]), here[senders] & ~here[receivers]
        neighbours, incoming = np.unique(owners[heard], return_counts=True)
        neighbour, route = np.where(here, -1, np.searchsorted(neighbours, owners)), np.zeros(len(senders), np.int32)
        pairs, route[leaving] = np.unique((neighbour[receivers] * sensors + senders)[leaving], return_inverse=True)
        outgoing = np.bincount(pairs // sensors, minlength=len(neighbours))
        starts = np.r_[0, outgoing, 0, incoming].cumsum().reshape(2, -1)
        return cls(neighbours, neighbour, heard, route, starts, traffic.exchanges, traffic.chosen)


class Trade(NamedTuple):
    """It halts while packets are under way."""

    library: Library
    routes: Routes
    plan: Plan
    rows: Ints  # as in `Batch`
    air: Air
    numbers: Floats  # (most messages, the longest): all packets
    packed_in: Ints  # by route: the last wave that used it, so that a broadcast goes to a rank once
    filled: Ints  # by neighbour: the length of the outgoing packet
    expected: Bools
    requests: Ints
    state: Ints

    @classmethod
    def of(cls, library: Library, routes: Routes, batch: Batch) -> "Trade":
        count, numbers = len(routes.neighbours), np.empty((routes.starts[1, -1], 1 + _LABEL + batch.memories.shape[1]))
        packed_in, filled, requests, state = (np.zeros(n, np.int64) for n in (len(numbers), count, 2 * count, 32))
        space = numbers, packed_in, filled, np.zeros(count, bool), requests, state
        return cls(library, routes, batch.plan, batch.rows, batch.air, *space)

    @method
    def advance(self, span: Span) -> bool:
        return not settled(self, _POLLS)


@loop
def settled(trade: Trade, polls: int) -> bool:
    """Send the wave's packets, unless that is done, and look for the others so many times."""
    library, state = trade.library, trade.state
    if not state[_POSTED]:
        state[_WAVE] += 1
        _pack(trade)
        _post(trade)
    for _ in range(polls):
        while state[_FINISHED] < state[_POSTED] and not state[ERROR]:
            request = _address(trade.requests, state[_FINISHED])
            state[ERROR] = call_c(library.test, (request, _address(state, _DONE), _address(state, _STATUS)))
            if not state[_DONE]:
                break
            state[_FINISHED] += 1
        if state[ERROR]:
            break
        if state[_FINISHED] == state[_POSTED]:
            state[_FINISHED] = state[_POSTED] = 0
            _unpack(trade)
            return True
        if library.give_way:
            call_c(library.give_way, (0,))
    return False


@kernel
def _address(array: Any, place: int) -> int:
    return _whole(array.ctypes.data) + 8 * place


@kernel
def _pack(trade: Trade) -> None:
    """Gather the messages for other ranks of the wave that has just ended, and note from whom others will come."""
    (steps, counts), routes, air = trade.plan, trade.routes, trade.air
    for i in range(counts[NEXT] - 2, 0, -1):
        step = table_row(steps, i, COLUMNS)
        if step[KIND] & (OPEN | TRADE):
            break
        if step[KIND] != TRANSMIT:
            continue
        bounds = routes.exchanges.bounds[routes.chosen[step[START]]]
        for reception in range(bounds[2], bounds[3]):
            sender = routes.exchanges.receptions[reception, SENDER]
            source, to = routes.neighbour[sender], routes.neighbour[routes.exchanges.receptions[reception, RECEIVER]]
            if to < 0 <= source:
                trade.expected[source] = True
            elif source < 0 <= to and trade.packed_in[routes.route[reception]] != trade.state[_WAVE]:
                trade.packed_in[routes.route[reception]] = trade.state[_WAVE]
                row, first, place = trade.rows[sender], routes.starts[0, to], max(trade.filled[to], 1)
                start, length = first * trade.numbers.shape[1] + place, air.lengths[row]
                label = view(trade.numbers, start, _LABEL)
                label[_FROM], label[_LENGTH], label[_BITS] = sender, length, air.bits[row]
                copy(view(trade.numbers, start + _LABEL, length), air.contents[row], length)
                trade.numbers[first, 0] = trade.filled[to] = place + _LABEL + length


@kernel
def _post(trade: Trade) -> None:
    library, state, starts, longest = trade.library, trade.state, trade.routes.starts, trade.numbers.shape[1]
    for i, rank in enumerate(trade.routes.neighbours):
        for side in range(2):
            count = (starts[1, i + 1] - starts[1, i]) * longest * trade.expected[i] if side else trade.filled[i]
            if count:
                packet = (_address(trade.numbers, starts[side, i] * longest), count, library.double)
                whom = (rank, _whole(PACKETS), library.communicator, _address(trade.requests, state[_POSTED]))
                failed = call_c(library.receive if side else library.send, packet + whom)
                state[_POSTED], state[ERROR] = state[_POSTED] + 1, state[ERROR] or failed


@kernel
def _unpack(trade: Trade) -> None:
    """Put the messages that came on the air here, and empty all packets."""
    air = trade.air
    for i in range(len(trade.expected)):
        first, place = trade.routes.starts[1, i], 1
        while trade.expected[i] and place < trade.numbers[first, 0]:
            start = first * trade.numbers.shape[1] + place
            label = view(trade.numbers, start, _LABEL)
            row, length = trade.rows[int(label[_FROM])], int(label[_LENGTH])
            air.lengths[row], air.bits[row] = length, label[_BITS]
            copy(air.contents[row], view(trade.numbers, start + _LABEL, length), length)
            place += _LABEL + length
        trade.expected[i], trade.filled[i] = False, 0
