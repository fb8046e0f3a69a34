"""The little that ranks do together. MPI is imported only when it is used."""

import contextlib
import functools
import hashlib
import math
import os
import pickle
import platform
import re
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError, listing
from ...core.launcher import crowded, launch, launched_size, only_pmix

Value = TypeVar("Value")

PACKETS, _REPORTS = 0, 1
_EAGER = 0.02  # seconds before a rank that waits begins to sleep
_PATIENCE = 30.0  # seconds before a rank says whom it waits for
_GRACE = 10.0  # seconds for all ranks to notice that the job is over
_SHARED = ("gossipsense", "numpy", "scipy", "numba", "networkx")  # their versions decide the numbers
_SOURCE = ("core", "estimators", "network", "agents", "scenarios", "studies")


class Ranks:
    """The processes that share a run: an MPI communicator, or this process alone."""

    def __init__(self, mpi: Any = None) -> None:
        self.mpi = mpi
        self.comm: Any = mpi.COMM_WORLD.Dup() if mpi else None
        self.rank: int = mpi.COMM_WORLD.rank if mpi else 0
        self.size: int = mpi.COMM_WORLD.size if mpi else 1
        self.crowded = crowded()
        self.hosts: list[str] = []
        self._guarded = False

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def wait(self, done: Callable[[], Any], ranks: Collection[int] = (), patient: bool = False) -> Any:
        """Poll until `done`. MPI's own waiting spins, which starves the other ranks where they outnumber the cores.

        A lost host looks like a slow one, so a long wait for `ranks` is reported, unless `patient`, and goes on.
        """
        if result := done():
            return result
        since, limit = time.monotonic(), math.inf if patient else _PATIENCE
        while not (result := done()):
            if (waited := time.monotonic() - since) > _EAGER:
                time.sleep(1e-3)
            elif self.crowded and hasattr(os, "sched_yield"):
                os.sched_yield()
            if waited > limit:
                whom = listing(map(self._name, sorted(ranks)), most=4) or "other ranks"
                _say(f"{self._name(self.rank, 'Rank')} has waited {limit:g} s for {whom}: busy, or cut off?")
                limit *= 4
        return result

    def add_up(self, numbers: Floats) -> None:
        """Leave the sum of all ranks' arrays in the leader's."""
        self.wait(self.comm.Ireduce(*((self.mpi.IN_PLACE, numbers) if self.leads else (numbers, None))).Test)

    def collect(self, value: Value) -> Iterator[Value]:
        """On the leader, every rank's value in turn; on the others, nothing. Exhaust it on all."""
        if not self.leads:
            self._send(value, 0)
            return
        yield value
        for rank in range(1, self.size):
            yield self._fetch(rank)

    def decide(self, action: Callable[[], Value], patient: bool = False) -> Value:
        """Have the leader alone do something, and give all its result, or its InputError."""
        if self.leads:
            try:
                outcome: Any = action()
            except InputError as error:
                outcome = error
            for rank in range(1, self.size):
                self._send(outcome, rank)
        else:
            outcome = self._fetch(0, patient or 1 < self.rank < self.size - 1)  # two of them speak for all
        if isinstance(outcome, InputError):
            raise outcome
        return outcome

    def each(self, action: Callable[[], Value]) -> Value:
        """Have every rank do something. Bad input on one is an InputError on all, which names that rank."""
        if self.size == 1:
            return action()
        problem = None
        try:
            value = action()
        except InputError as error:
            problem = error
        problems = list(self.collect(problem))

        def report() -> None:
            for rank, error in enumerate(problems):
                if error:
                    raise error if rank == 0 and all(problems) else InputError(f"{self._name(rank, 'Rank')}: {error}")

        self.decide(report)
        return value

    def agree(self, facts: Callable[[], Mapping[str, Any]]) -> None:
        """Refuse to go on unless every rank has the same values under these names."""
        if self.size == 1:
            return
        found = list(self.collect({name: _digest(value) for name, value in self.each(facts).items()}))

        def compare() -> None:
            if odd := [rank for rank, theirs in enumerate(found) if theirs != found[0]]:
                ours, theirs = found[0], found[odd[0]]
                names = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
                more = f" Other ranks that differ: {listing(map(str, odd[1:]))}." if odd[1:] else ""
                raise InputError(
                    f"The ranks disagree: {self._name(odd[0])} differs from {self._name(0)} in {listing(names)}.{more}"
                    " Give every rank the same command, files and installation."
                )

        self.decide(compare)

    @contextlib.contextmanager
    def all_or_none(self) -> Iterator[None]:
        """End the whole job if this rank fails, since the others would wait for it for ever."""
        if self.size == 1 or self._guarded:
            yield
            return
        self._guarded = True
        try:
            if not self.hosts:
                self._meet()
            yield
        except BaseException as error:
            if isinstance(error, InputError | KeyboardInterrupt | SystemExit) and self._all_stopped():
                if isinstance(error, KeyboardInterrupt) and not self.leads:
                    sys.exit(1)
                raise
            self._abort(error)
        finally:
            self._guarded = False

    def _meet(self) -> None:
        hosts = list(self.collect(platform.node()))
        self.hosts = self.decide(lambda: hosts)
        try:
            self.agree(_installation)
        except InputError:
            self.hosts = []  # so that a later call is refused too
            raise

    def _name(self, rank: int, word: str = "rank") -> str:
        return f"{word} {rank} on {self.hosts[rank]}" if self.hosts else f"{word} {rank}"

    def _all_stopped(self) -> bool:
        """Whether every rank soon gets here too, as it does after Ctrl-C, or when the input is bad for all."""
        arrived, deadline = self.comm.Ibarrier(), time.monotonic() + _GRACE
        with contextlib.suppress(KeyboardInterrupt):
            self.wait(lambda: arrived.Test() or time.monotonic() > deadline, patient=True)
        return arrived.Test()

    def _abort(self, error: BaseException) -> None:
        who, status = self._name(self.rank, "Rank"), 1
        if isinstance(error, InputError):
            told, status = f"{who}: {error}", 2
        elif isinstance(error, SystemExit) and error.code == 2:
            told, status = f"{who} was given bad arguments.", 2
        elif isinstance(error, KeyboardInterrupt):
            told = "Interrupted." if self.leads else f"{who} was interrupted."
        elif isinstance(error, MemoryError):
            told = f"{who} has not enough memory for this run."
        else:
            told = f"{who} failed:\n{traceback.format_exc()}"
        _say(told)
        time.sleep(0.2)  # the launcher drops output that it has not yet passed on
        self.mpi.COMM_WORLD.Abort(status)

    def _send(self, value: Any, rank: int) -> None:
        packet = np.frombuffer(pickle.dumps(value), np.uint8)
        self.wait(self.comm.Isend(packet, rank, _REPORTS).Test, [rank])

    def _fetch(self, rank: int, patient: bool = False) -> Any:
        status = self.mpi.Status()
        self.wait(lambda: self.comm.Iprobe(rank, _REPORTS, status), [rank], patient)
        packet = np.empty(status.Get_count(), np.uint8)
        self.wait(self.comm.Irecv(packet, rank, _REPORTS).Test, [rank])
        return pickle.loads(packet.data)


def join(need_mpi: bool = False) -> Ranks:
    """The ranks that this process is one of."""
    place = launch()
    return _mpi_ranks() if need_mpi or (place and place.size != 1) else Ranks()


@functools.cache
def _mpi_ranks() -> Ranks:
    if only_pmix() and "MPI4PY_LIBMPI" not in os.environ and any(metadata.distributions(name="mpich")):
        raise InputError(  # MPI_Init would end the process
            "The launcher speaks PMIx, but the mpich wheel does not. Use the wheel's mpirun or `srun --mpi=pmi2`, or"
            " run `pip uninstall mpich` to use the launcher's own MPI."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # mpi4py's warning about a foreign launcher becomes the error below
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        raise InputError(
            "The MPI engine needs an MPI library, and none was found. Run `pip install mpich`, or load your"
            " cluster's MPI module. The batch and simpy engines work without one."
        ) from None
    place, least, seen = launch(), launched_size() or 1, MPI.COMM_WORLD.size
    if seen < least or (place and place.size not in (None, seen)):
        raise InputError(
            f"The launcher started {'' if place and place.size else 'at least '}{least} processes, but MPI sees {seen}:"
            f" the launcher belongs to another MPI than the library that mpi4py loaded ({MPI.get_vendor()[0]}). Use"
            " that library's mpirun, or give srun its --mpi."
        )
    return Ranks(MPI)


def _installation() -> dict[str, Any]:
    root = Path(__file__).parents[2]
    source = [file.read_bytes() for folder in _SOURCE for file in sorted((root / folder).rglob("*.py"))]
    versions = {f"the version of {name}": metadata.version(name) for name in _SHARED}
    return versions | {"the code of gossipsense": hashlib.sha256(b"".join(source)).digest()}


def _digest(value: Any) -> bytes:
    text = re.sub(r" at 0x[0-9a-f]+>", ">", repr(value))  # an object's address is no difference
    return hashlib.sha256(text.encode(errors="replace")).digest()[:12]


def _say(text: str) -> None:
    """Past the command line's silencing of all ranks but the first, and in one piece."""
    print(text + "\n", end="", file=sys.__stderr__, flush=True)
