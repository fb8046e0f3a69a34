"""The estimation protocols, by the name that `gossip.protocol` gives them."""

from .base import GossipOptions
from .mgikf import MGikfOptions

PROTOCOLS: dict[str, type[GossipOptions]] = {
    "m-gikf": MGikfOptions,
}
