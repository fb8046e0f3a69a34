"""The engines. Each runs one trial's agents through consecutive stretches of epochs, with the same outcome."""

from collections.abc import Sequence
from typing import Protocol

from ..tasks import Outcome, Stretch

ENGINES = ("batch", "simpy", "mpi")


class Network(Protocol):
    def advance(self, stretches: Sequence[Stretch]) -> list[Outcome]:
        """Run every job through its stretch. All cover the same epochs."""
