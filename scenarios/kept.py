"""What the runs of one study have in common: files as read, the network and the model."""

import operator
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

Value = TypeVar("Value")
Decide = Callable[[Callable[[], Any]], Any]
"""Has the leading rank alone do something, and gives all ranks its result."""


class Kept:
    """Values by name, each made once. Under MPI, all ranks must ask for the `shared` ones in the same order."""

    def __init__(self, decide: Decide = operator.call) -> None:
        self.decide = self._share = decide
        self._values: dict[str, Any] = {}
        self._stamps: list[object] = []

    def renew(self, sources: Sequence[Any], share: bool) -> None:
        """Forget everything if a file among `sources` has changed. Unless they `share`, ranks work for themselves."""
        self._share = self.decide if share else operator.call
        stamps = self._share(lambda: [_stamp(source) for source in sources if isinstance(source, str)])
        if stamps != self._stamps:
            self._values, self._stamps = {}, stamps

    def own(self, name: str, make: Callable[[], Value]) -> Value:
        values = self._values  # another thread may renew them
        if name not in values:
            values[name] = make()
        return values[name]

    def shared(self, name: str, make: Callable[[], Value]) -> Value:
        """Only the leader calls `make`, so only it loads what reading a file needs."""
        return self.own(name, lambda: self._share(make))


def _stamp(file: str) -> object:
    try:
        status = os.stat(file)
    except (OSError, ValueError):  # its reader says what is wrong
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
