"""The papers' assumptions. A broken one is a named warning, since people study those cases too."""

from collections.abc import Iterator
from typing import NamedTuple

from ..core.errors import listing
from ..estimators.assumptions import detectable, stabilisable, tracks_alone
from ..network.topology import Topology
from .world import Tracking


class Notice(NamedTuple):
    name: str
    text: str
    warns: bool = True

    def __str__(self) -> str:
        return f"{self.name}: {self.text}"


def check_network(topology: Topology) -> Iterator[Notice]:
    parts = topology.components()
    if len(parts) > 1:
        apart = listing(topology.names[i] for part in parts[1:] for i in part)
        yield Notice(
            "disconnected",
            f"The network is not connected (C.1): it has {len(parts)} parts. Cut off from the largest: {apart}.",
        )


def check_tracking(tracking: Tracking) -> Iterator[Notice]:
    model, names = tracking.task.model, tracking.topology.names
    if not stabilisable(model):
        yield Notice(
            "not-stabilisable",
            "The model is not stabilisable (S.1): process noise misses a mode that does not decay, so the"
            " covariance may depend on its start for ever.",
        )
    heard = model.observation if tracking.replay is None else model.observation[:, ~tracking.replay.held_out]
    if not detectable(model.transition, heard.reshape(len(heard), -1, heard.shape[-1])):
        yield Notice(
            "not-detectable",
            "The model is not detectable (D.1): all sensors together miss a mode that does not decay, so even the"
            " centralised error is unbounded.",
        )
    helpless = [name for name, tracks in zip(names, tracks_alone(model), strict=True) if not tracks]
    if helpless:
        yield Notice(
            "alone",
            f"{len(helpless)} of {len(names)} sensors could not track the state alone: {listing(helpless)}.",
            warns=False,
        )
    for note in tracking.replay.notes if tracking.replay else []:
        yield Notice("data", note, warns=False)
