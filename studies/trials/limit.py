"""The information-theoretic limit of a study, where it holds and is quick to find."""

from collections.abc import Iterable

import numpy as np

from ...core.deferred import pd
from ...estimators.models.limit import least_bits
from ...estimators.models.linear import LinearModel, is_linear
from ...scenarios.experiment import prepare
from ...scenarios.scenario import Scenario
from ..results.data import Table
from .summary import silenced

_MOST_STATES, _MOST_NUMBERS = 12, 2000  # the latter in the matrices of all kinds of sensor


def limit_table(base: Scenario, varied: Iterable[str] = ()) -> dict[str, Table]:
    """For a simulated, constant, linear model with Gaussian noise, if the keys that vary leave that alone."""
    settings, varied, silent = base.settings, list(varied), silenced(base)
    faults, radio = settings.faults, settings.radio
    if silent is None or settings.data or faults.kind != "none" or faults.missing or radio.down or radio.outages:
        return {}
    if settings.filter.kind != "kalman" or not all(key.startswith(("gossip.", "radio.")) for key in varied):
        return {}
    if {"radio.down", "radio.outages"} & set(varied):
        return {}
    experiment = prepare(silent)
    model = experiment.estimation.task.model if experiment.estimation else None
    if not (model and is_linear(model) and _constant(model) and np.linalg.eigvalsh(model.noise).min() > 0):
        return {}
    C, R = model.observation[0], model.noise[0]
    informations = C.mT @ np.linalg.solve(R, C)
    if np.unique(informations, axis=0).size > _MOST_NUMBERS:
        return {}
    ratios, bits = least_bits(model.transition[0], model.process_noise[0], informations)
    hearers = max(experiment.topology.degrees.max(), 1) if radio.broadcast or "radio.broadcast" in varied else 1
    return {"limit": pd.DataFrame({"bytes_per_epoch": bits / 8 / hearers, "error_ratio": ratios})} if len(bits) else {}


def _constant(model: LinearModel) -> bool:
    matrices = model.transition, model.process_noise, model.observation, model.noise
    return max(map(len, matrices)) == 1 and model.transition.shape[-1] <= _MOST_STATES
