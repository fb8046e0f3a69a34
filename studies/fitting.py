"""`fit`: a scenario that replays a deployment's own readings, with a model and a graph fitted to it."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..core.arrays import Bools
from ..core.errors import InputError, listing, suggestion
from ..estimators.field.learning import Field
from ..estimators.field.model import COMMON, LOCAL, Term
from ..scenarios.checks import Notice
from ..scenarios.experiment import prepare
from ..scenarios.scenario import load_scenario
from ..scenarios.schema import FORMAT
from ..scenarios.tables import TableOptions, read_positions
from ..scenarios.tables.table import Source
from .fitting_files import check_target, write_fitted
from .fitting_network import connected_network
from .predicting import flagged_shares, warn
from .predicting_inputs import DEFAULT_METHOD, Deployment, noise_model, read_deployment
from .results import Result, new_result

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
# Faults in the field are rare and last. A field's variance grows by itself while its readings are rejected.
_FILTER = {"kind": "markov", "probability": 0.001, "persistence": 0.5, "recovery": 0.05}
_ANCHORS, _FEWEST_EPOCHS, _TRIALS = 64, 3, 3
_QUICK = 5e7  # covariance entries that one trial passes over
_NORMAL_SQUARE_99 = 6.635


def fit(
    readings: Source,
    sensors: Source,
    *,
    links: Source | nx.Graph | None = None,
    threshold: float | None = None,
    held_out: float | Sequence[str] = 0.2,
    options: TableOptions | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Fit a scenario to a deployment. `run` and `sweep` take the result's `scenario`, or the TOML file `out`.

    The tables are paths, DataFrames or arrays: `readings` (epochs, sensors) and `sensors` (sensors, 2).
    Without `links`, each sensor is joined to its nearest. With them, a link counts if its weaker direction is above
    `threshold`. `held_out` is the sensors that only score the estimates: their names, or their share.
    """
    deployment = read_deployment(readings, sensors, options)
    table, title = deployment.table, f"Fitted to {Path(deployment.readings.source).name}"
    if (epochs := int(table.notna().any(axis=1).sum())) < _FEWEST_EPOCHS:
        raise InputError(
            f"{deployment.readings.source}: a model of change needs readings at {_FEWEST_EPOCHS} times or more, but"
            f" there are {epochs}. For a single map, use `predict`."
        )
    named = _named(deployment, held_out)
    network = connected_network(deployment.positions, links, threshold)
    if out is not None:
        check_target(Path(out))
    with threadpool_limits(1):
        field = deployment.learn(noise_model(DEFAULT_METHOD), progress or (lambda _: None))
        healthy = _healthy(deployment, field)
        hidden = _spread(deployment, healthy, held_out) if isinstance(held_out, int | float) else named
        model, noise, margin = _model(deployment, field, ~hidden)

    count = len(deployment.positions.names)
    tree: dict[str, Any] = {
        "version": FORMAT,
        "title": title,
        "trials": _TRIALS if len(table) * count * min(count, _ANCHORS) ** 2 < _QUICK else 1,
        "warmup": min(epochs // 10, 10),
        "data": _data(deployment, readings, options) | {"held_out": list(table.columns[hidden])},
        "sensors": _sensors(deployment, sensors) | {"noise": noise},
        "network": network.table,
        "model": model,
        "gossip": {"rate": 2 * count},
        "filter": _FILTER,
    }
    scenario = load_scenario(tree)
    prepare(scenario)  # what `run` would refuse is refused before it is written
    if out is not None:
        write_fitted(tree, Path(out))
        scenario = load_scenario(out)

    shares = flagged_shares(deployment, field)
    figures: dict[str, float] = {
        "sensors": count,
        "epochs": len(table),
        "links": network.links,
        "held_out": int(hidden.sum()),
    }
    figures |= {f"model.{key}": value for key, value in model.items() if key != "kind"}
    figures |= {"sensors.noise": noise, "variance_margin": margin}
    tables = {
        "overview": pd.DataFrame({"What": list(figures), "Value": pd.Series(list(figures.values()), dtype=object)}),
        "health": pd.DataFrame(
            {"sensor": table.columns, "flagged_share": shares.to_numpy(), "healthy": healthy, "held_out": hidden}
        ),
    }
    notices = [*deployment.notices, *network.notices, *_remarks(table.columns, shares, healthy, hidden, held_out)]
    warn(notices)
    return new_result("fit", {"title": title, **figures}, tables, notices, scenario)


def _named(deployment: Deployment, held_out: float | Sequence[str]) -> Bools:
    names = deployment.table.columns
    if isinstance(held_out, int | float):
        if not 0 <= held_out <= 0.5:
            raise InputError(f"held_out is the share {held_out!r}, but must be from 0 to 0.5, or a list of names.")
        return np.zeros(len(names), dtype=bool)
    wanted = [held_out] if isinstance(held_out, str) else [str(name).strip() for name in held_out]
    for name in wanted:
        if name not in names:
            raise InputError(f"held_out names '{name}', which is not a sensor with readings. {suggestion(name, names)}")
    if len(names) - len(set(wanted)) < 2:
        raise InputError("held_out leaves fewer than two sensors to estimate from. Name fewer.")
    return names.isin(wanted)


def _healthy(deployment: Deployment, field: Field) -> Bools:
    """Fit to score with: seldom silent, seldom flagged, and its flagged readings would not rule its error."""
    squares, counts = (deployment.table.to_numpy() - field.kriged) ** 2, deployment.table.count().to_numpy()
    doubted = np.nansum(squares * (field.fault_probability > 0.5), axis=0)
    seldom = flagged_shares(deployment, field).to_numpy() <= 0.02
    return seldom & (doubted <= np.nansum(squares, axis=0) / 3) & (counts >= np.median(counts) / 2)


def _spread(deployment: Deployment, healthy: Bools, share: float) -> Bools:
    """Healthy sensors at even steps along the network's longer side."""
    points = deployment.points
    order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
    order = order[healthy[order]]
    count = min(max(int(share * len(points)), int(share > 0)), len(order))
    return np.isin(np.arange(len(points)), order[((np.arange(count) + 0.5) * len(order) / max(count, 1)).astype(int)])


def _model(deployment: Deployment, field: Field, used: Bools) -> tuple[dict[str, Any], float, float]:
    """The [model] table, the noise variance, and the margin by which all variances were widened.

    Real fields jump more often than Gaussian ones, and a filter would call each jump a fault. So the variances grow
    until 99% of the trusted steps lie in the model's 99% interval. A common factor leaves the Kalman gains as they are.
    """
    mean, (common, spatial, local, noise) = field.simplified(_FAMILIES, used)
    memory, slow = spatial.memory, common.variance + spatial.variance + local.variance
    trusted = np.where(field.fault_probability <= 0.5, deployment.table.to_numpy() - mean, np.nan)[:, used]
    squares = (trusted[1:] - memory * trusted[:-1]) ** 2 / ((1 - memory**2) * slow + (1 + memory**2) * noise.variance)
    margin = max(float(np.nanquantile(squares, 0.99)) / _NORMAL_SQUARE_99, 1.0) if np.isfinite(squares).any() else 1.0
    model = {
        "kind": "field",
        "mean": _short(mean, 14),
        **{term.name: _short((margin * term.variance) ** 0.5) for term in (common, spatial, local)},
        "range": _short(spatial.range),
        "smoothness": spatial.smoothness,
        "memory": _short(memory),
        "anchors": _ANCHORS,
    }
    return model, _short(margin * noise.variance), margin


def _short(value: float, digits: int = 9) -> float:
    return float(f"{value:.{digits}g}")


def _data(deployment: Deployment, readings: Source, options: TableOptions | None) -> dict[str, Any]:
    if not isinstance(readings, str | os.PathLike):
        return {"readings": deployment.readings.table}
    chosen = options.model_dump(mode="json", exclude_none=True) if options else {}
    return {"readings": os.fspath(readings)} | ({"format": chosen} if chosen else {})


def _sensors(deployment: Deployment, sensors: Source) -> dict[str, Any]:
    """Sensors whose readings are not used stay in the network, as relays."""
    positions, source = deployment.positions, None
    if isinstance(sensors, str | os.PathLike):
        try:
            read_positions(sensors)
            source = os.fspath(sensors)
        except InputError:  # it needs options, which a scenario gives to its readings only
            pass
    tidy = pd.DataFrame(positions.coordinates, columns=["lon", "lat"] if positions.geographic else ["x", "y"])
    tidy.insert(0, "sensor", positions.names)
    blind = [name for name in positions.names if name not in deployment.table.columns]
    return {"file": source or tidy} | ({"blind": blind} if blind else {})


def _remarks(
    names: pd.Index, shares: pd.Series, healthy: Bools, hidden: Bools, asked: float | Sequence[str]
) -> list[Notice]:
    remarks = []
    if (faulty := shares > 0.2).any():
        text = f"Sensors that look faulty, left for the filter to flag: {listing(names[faulty])}."
        remarks.append(Notice("faulty", text, warns=False))
    if (hidden & ~healthy).any():
        text = f"Held-out sensors that look faulty or are often silent: {listing(names[hidden & ~healthy])}."
        remarks.append(Notice("held-out", f"{text} Their faults will count as errors."))
    if isinstance(asked, float) and asked and not hidden.any():
        text = "Every sensor has faulty readings, so none is held out. To score on some anyway, name them (--hold-out)."
        remarks.append(Notice("held-out", text))
    return remarks
