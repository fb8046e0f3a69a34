"""What the protocols that talk on every link have in common."""

import math

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.errors import CannotRun
from ...core.jit.decorators import kernel
from ...core.jit.memory import length, scratch
from ...core.jit.rows import copy
from ...estimators.filters.information import nearest_mean, widen
from ...estimators.models.linear import copy_estimate, estimate_length, unpack
from ...estimators.models.products import combine
from ...network.schedules import Schedule, rounds
from ..node import Node, moments_cost, round_mean, rounding_variance
from .base import Setting


def all_links(setting: Setting, name: str, purposes: list[int], most: int | None) -> Schedule:
    """Rounds, one for each of `purposes`, at least once and at most `most` times an epoch."""
    links = setting.topology.mean_links
    if setting.rate < links * len(purposes):
        raise CannotRun(
            f"'{name}' needs {math.ceil(links * len(purposes))} contacts an epoch, {len(purposes)} on every link,"
            " so it cannot run within this budget."
        )
    if math.isinf(setting.rate) and most is None:
        raise CannotRun(f"'{name}' never finishes averaging, so it needs a finite gossip.rate.")
    return rounds(setting.topology, purposes, setting.rate, most)


def require_invertible(setting: Setting, name: str) -> None:
    model = setting.model
    predicted = model.transition @ setting.initial_covariance @ model.transition.swapaxes(1, 2) + model.process_noise
    for matrix in (setting.initial_covariance, *predicted):
        sd = np.sqrt(np.diag(matrix))
        if not sd.all() or np.linalg.eigvalsh(matrix / np.outer(sd, sd))[0] < 1e-12:
            raise CannotRun(f"'{name}' inverts covariances, so it cannot run with this model's singular ones.")


@kernel
def metropolis(degrees: Ints, node: Node, partner: int) -> float:
    """A link's weight. An agent needs to know its own degree and its neighbours', as they are in this epoch."""
    now = node.epoch if len(degrees) > 1 else 0
    return 1.0 / (1 + max(degrees[now, node.me], degrees[now, partner]))


@kernel
def send_mean(node: Node, mean: Floats, out: Floats) -> tuple[int, int]:
    copy(out, mean, node.model.size)
    round_mean(node, out, False)
    return length(node.model.size), length(node.model.size)


@kernel
def send_information(node: Node, information: Floats, out: Floats) -> tuple[int, int]:
    """What goes on the air is the matrix and the rounded mean, since an inverse would magnify a rounded vector.

    Where the matrix is singular, the agent's own mean fills in the directions of which it says nothing.
    """
    size = node.model.size
    mean = scratch(size)
    copy_estimate(out, information, size)
    if node.resolution > 0.0:
        copy(mean, node.estimate, size)
        nearest_mean(mean, information, size)
        round_mean(node, mean, True)
        q, J = unpack(out, size)
        widen(J, rounding_variance(node), size)
        combine(q, mean, J, size)
    return estimate_length(size), moments_cost(size)
