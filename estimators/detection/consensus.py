"""Mixed-time-scale consensus detection (Cui, Kar, Tandon, Poor and Moura), and its exact Gaussian errors.

    X_n(k+1) = X_n(k) + beta(k) sum_j [X_j(k) + W_nj(k) - X_n(k)] + alpha(k) [S_n(k) - X_n(k)],   X(0) = 0

S is the sensor's log-likelihood ratio and W the link noise. A sensor decides for the alternative if X > 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Floats
from ...core.deferred import special
from ...core.errors import InputError
from ...core.jit.decorators import kernel
from ..checks import number, positive, shaped, whole


class Gains(NamedTuple):
    a: float
    b0: float
    tau: float


@kernel
def gains_at(gains: Gains, epoch: int) -> tuple[float, float]:
    """alpha(k) and beta(k)."""
    return gains.a / (epoch + 1.0), gains.b0 / (epoch + 1.0) ** gains.tau


@kernel
def mixed_step(value: float, pull: float, ratio: float, alpha: float, beta: float) -> float:
    """`pull` is the sum, over the neighbours heard, of what arrived minus `value`."""
    return value + beta * pull + alpha * (ratio - value)


@kernel
def cusum_step(value: float, pull: float, ratio: float, weight: float, beta: float) -> float:
    """Page's CUSUM, mixed with the neighbours'. This variant is ours."""
    return max(0.0, value + beta * pull + weight * ratio)


def exact_detection_errors(
    adjacency: ArrayLike,
    shift: ArrayLike,
    epochs: int,
    *,
    b0: float,
    a: float = 1.0,
    tau: float = 0.6,
    link_noise: float = 0.0,
) -> tuple[Floats, Floats]:
    """False-alarm and miss probabilities, (epochs, sensors) each; row k - 1 is after k readings.

    They are exact for Gaussian readings and every link in every epoch, where X is Gaussian. `adjacency` is
    (sensors, sensors), with 1 where the row's sensor hears the column's, and 0 elsewhere. `shift` is each sensor's
    change of mean in standard deviations. Probabilities are NaN once gains that are too large have made X overflow.
    """
    energy = shaped(shift, "shift", ("sensors",)) ** 2
    links = shaped(adjacency, "adjacency", 2 * energy.shape, hint="It needs a row for each entry of shift.")
    if not np.isin(links, (0, 1)).all() or links.diagonal().any():
        raise InputError("adjacency must hold only 0 and 1, with 0 on its diagonal: links have no weights or loops.")
    epochs, link_noise = whole(epochs, "epochs"), number(link_noise, "link_noise", 0)
    gains = Gains(positive(a, "a"), number(b0, "b0", 0), number(tau, "tau", 0))
    degrees, diagonal = links.sum(axis=1), np.diag_indices(len(links))
    laplacian = np.diag(degrees) - links
    mean, P = np.zeros(len(links)), np.zeros_like(links)  # under the alternative; the null mirrors it
    means, variances = np.empty((2, epochs, len(links)))
    with np.errstate(all="ignore"):
        for k in range(epochs):
            alpha, beta = np.array(gains_at(gains, k))
            A = -beta * laplacian
            A[diagonal] += 1 - alpha
            mean, P = A @ mean + alpha * energy / 2, A @ P @ A.T
            P[diagonal] += alpha**2 * energy + (beta * link_noise) ** 2 * degrees
            means[k], variances[k] = mean, P[diagonal]
        error = special.ndtr(-means / np.sqrt(variances))
    error[~np.isfinite(variances)] = np.nan
    unreached = variances == 0  # X is exactly 0, which decides for the null
    return np.where(unreached, 0.0, error), np.where(unreached, 1.0, error)
