"""The [model] table of a fitted scenario."""

from typing import Any, NamedTuple

import numpy as np

from ....core.arrays import Bools, Floats
from ....estimators.field.learning import Field
from ....estimators.field.model import COMMON, LOCAL, Term
from ....estimators.models.spatial import spread_out
from ....scenarios import limits
from ....scenarios.models.field import SpatialField
from .conventions import FLAGGED
from .deployment import Deployment

_FEWEST_ANCHORS, _GROWTH = 64, 1.25
_CLOSE = 0.05  # of the RMSE: the most that it can then grow by, and far more than it usually does
_MOST_NUMBERS = 5e7  # in the covariances of all agents
_MOST_SCORED = 1000  # sensors
_NORMAL_SQUARE_99 = 6.635
# The scenario's `field` model without its fast part, which would double the state.
_FAMILIES = [
    (
        Term("common_sd", 0.3, 0.9, COMMON),
        Term("sd", 0.3, 0.9, 1.0, smoothness),
        Term("local_sd", 0.02, 0.9, LOCAL),
        Term("noise", 0.01, 0.0, LOCAL),
    )
    for smoothness in (0.5, 1.5, 2.5)
]


class ScenarioModel(NamedTuple):
    table: dict[str, Any]
    noise: float  # a reading's variance
    margin: float  # the factor by which all variances were widened


def scenario_model(deployment: Deployment, field: Field, used: Bools) -> ScenarioModel:
    """Fitted to the cleaned readings of the `used` sensors.

    Real fields jump more often than Gaussian ones, and a filter would call each jump a fault. So the variances grow
    until 99% of the trusted steps lie in the model's 99% interval. A common factor leaves the Kalman gains as they are.
    """
    mean, (common, spatial, local, noise) = field.simplified(_FAMILIES, used)
    memory, slow = spatial.memory, common.variance + spatial.variance + local.variance
    trusted = np.where(field.fault_probability <= FLAGGED, deployment.table.to_numpy() - mean, np.nan)[:, used]
    squares = (trusted[1:] - memory * trusted[:-1]) ** 2 / ((1 - memory**2) * slow + (1 + memory**2) * noise.variance)
    margin = max(float(np.nanquantile(squares, 0.99)) / _NORMAL_SQUARE_99, 1.0) if np.isfinite(squares).any() else 1.0
    model = {
        "kind": "field",
        "mean": _short(mean, 14),
        **{term.name: _short((margin * term.variance) ** 0.5) for term in (common, spatial, local)},
        "range": _short(spatial.range),
        "smoothness": spatial.smoothness,
        "memory": _short(memory),
    }
    cleaned = field.reading.centre + field.reading.unit * field.completed - mean
    settings = SpatialField.model_validate(model)
    model["anchors"] = _anchors(settings, margin * noise.variance, deployment, cleaned, used)
    return ScenarioModel(model, _short(margin * noise.variance), margin)


def _anchors(model: SpatialField, noise: float, deployment: Deployment, cleaned: Floats, used: Bools) -> int:
    """The fewest with which a filter predicts every fifth used sensor nearly as with the most that memory allows.

    It takes a filter to tell: what anchors leave out lasts, but counts as fresh noise, and so builds up over epochs.
    Predictions are compared, and not their RMSEs, which differ by chance as much as by what the anchors lose.
    """
    everywhere = deployment.positions.plane()
    most = min(len(everywhere), limits.STATE, int((_MOST_NUMBERS / len(everywhere)) ** 0.5))
    if most <= _FEWEST_ANCHORS:
        return _FEWEST_ANCHORS
    scored = np.flatnonzero(used)[:: -(-used.sum() // _MOST_SCORED)]
    points, values, hidden = deployment.points[scored], cleaned[:, scored], np.arange(len(scored)) % 5 == 0

    def misses(count: int) -> Floats:
        signal, left = model.covariances_at(points, everywhere[spread_out(everywhere, count)])
        return _filtered(values, hidden, signal, noise + left, model.memory) - values[:, hidden]

    steps = np.ceil(np.log(most / _FEWEST_ANCHORS) / np.log(_GROWTH))
    counts, best = np.geomspace(_FEWEST_ANCHORS, most, int(steps) + 1).round().astype(int), misses(most)
    allowed = _CLOSE * np.linalg.norm(best)
    return next((int(count) for count in counts[:-1] if np.linalg.norm(misses(count) - best) <= allowed), most)


def _filtered(values: Floats, hidden: Bools, signal: Floats, noise: Floats, memory: float) -> Floats:
    """A settled Kalman filter's estimates of the `hidden` columns of `values` (epochs, sensors), from the others.

    All of the signal has one memory, so the filter falls apart into a scalar one for each eigenvector.
    """
    sd = np.sqrt(noise[~hidden])
    power, axes = np.linalg.eigh(signal[~hidden][:, ~hidden] / np.outer(sd, sd))
    power, axes = power.clip(1e-9), axes / sd[:, None]
    b = (1 - memory**2) * (power - 1) / 2
    predicted = b + np.sqrt(b**2 + (1 - memory**2) * power)  # the Riccati equation's root
    gain = predicted / (1 + predicted)
    parts = gain * (values[:, ~hidden] @ axes)
    for t in range(1, len(parts)):
        parts[t] += memory * (1 - gain) * parts[t - 1]
    return parts / power @ axes.T @ signal[~hidden][:, hidden]


def _short(value: float, digits: int = 9) -> float:
    return float(f"{value:.{digits}g}")
