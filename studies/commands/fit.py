"""`fit`: a scenario that replays a deployment's own readings, with a model and a graph fitted to it."""

import contextlib
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd
from threadpoolctl import threadpool_limits

from ...core.errors import InputError, listing
from ...estimators.diagnosis.mending import without_faults
from ...estimators.field.learning import learn_field
from ...estimators.field.noise import NOISE_MODELS
from ...scenarios.checks import Notice
from ...scenarios.experiment import prepare
from ...scenarios.scenario import load_scenario
from ...scenarios.schema import FORMAT
from ...scenarios.tables import Positions, TableOptions, read_positions
from ...scenarios.tables.table import Source
from ..reporting.result import Result
from .output.final_result import claims, make_result, with_warnings
from .output.fitted_scenario import claim_target, write_fitted
from .user_data.conventions import DEFAULT_METHOD, MANY_FLAGS, overview_of
from .user_data.deployment import Deployment, read_deployment
from .user_data.fit_held_out import checked_request, hold_out
from .user_data.fit_model import scenario_model
from .user_data.fit_network import connected_network
from .user_data.health import health_notices, health_table

# Faults in the field are rare and last. A field's variance grows by itself while its readings are rejected.
_FILTER = {"kind": "markov", "probability": 0.001, "persistence": 0.5, "recovery": 0.05}
_FEWEST_EPOCHS, _TRIALS = 3, 3
_QUICK = 5e7  # covariance entries that one trial passes over


@claims(lambda out, _: claim_target(out))
def fit(
    readings: Source,
    sensors: Source | None = None,
    *,
    links: Source | nx.Graph | None = None,
    threshold: float | None = None,
    held_out: Sequence[str] | None = None,
    held_out_share: float | None = None,
    options: TableOptions | None = None,
    sensors_options: TableOptions | None = None,
    links_options: TableOptions | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Fit a scenario to a deployment. `run` and `sweep` take the result's `scenario`, or the TOML file `out`.

    The tables are paths, DataFrames or arrays: `readings` (epochs, sensors) and `sensors` (sensors, 2).
    Without `links`, each sensor is joined to its nearest. With them, a link counts if its weaker direction is above
    `threshold`. `held_out` names the sensors that only score the estimates; or else `held_out_share` of them, by
    default a fifth, are chosen.
    """
    deployment = read_deployment(readings, sensors, options, sensors_options=sensors_options)
    table, title = deployment.table, f"Fitted to {Path(deployment.readings.source).name}"
    if (epochs := int(table.notna().any(axis=1).sum())) < _FEWEST_EPOCHS:
        raise InputError(
            f"{deployment.readings.source}: a model of change needs readings at {_FEWEST_EPOCHS} times or more, but"
            f" there are {epochs}. For a single map, use `predict`."
        )
    request = checked_request(deployment, held_out, held_out_share)
    network = connected_network(deployment.positions, links, threshold, links_options)
    with threadpool_limits(1):
        noise = NOISE_MODELS[DEFAULT_METHOD]
        first = deployment.learn(noise, progress or (lambda _: None))
        field, faults = without_faults(first, table.to_numpy(), partial(learn_field, deployment.points, noise=noise))
        shares = deployment.flagged_shares(field)
        scoring = hold_out(deployment, first, request, faulty=shares.to_numpy() > MANY_FLAGS)
        model = scenario_model(deployment, field, ~scoring.hidden)

    count = len(deployment.positions.names)
    tree: dict[str, Any] = {
        "version": FORMAT,
        "title": title,
        "trials": _TRIALS if len(table) * count * min(count, model.table["anchors"]) ** 2 < _QUICK else 1,
        "warmup": min(epochs // 10, 10),
        "data": _data(deployment, readings, options) | {"held_out": list(table.columns[scoring.hidden])},
        "sensors": _sensors(deployment, sensors) | {"noise": model.noise},
        "network": network.table,
        "model": model.table,
        "gossip": {"rate": 2 * count},
        "filter": _FILTER,
    }
    scenario = load_scenario(tree)
    prepare(scenario)  # what `run` would refuse is refused before it is written
    if out is not None:
        write_fitted(tree, Path(out))
        scenario = load_scenario(out)

    figures: dict[str, float] = {
        "sensors": count,
        "epochs": len(table),
        "links": network.links,
        "held_out": int(scoring.hidden.sum()),
    }
    figures |= {f"model.{key}": value for key, value in model.table.items() if key != "kind"}
    figures |= {"sensors.noise": model.noise, "variance_margin": model.margin}
    health = {"flagged_share": shares.to_numpy(), "healthy": scoring.healthy, "held_out": scoring.hidden}
    shown = {key: value for key, value in figures.items() if key != "model.anchors" or value < count}  # or it is idle
    tables = {"overview": overview_of(shown), "health": pd.DataFrame({"sensor": table.columns, **health})}
    notices = [*deployment.notices, *network.notices, *scoring.notices]
    notices += health_notices(health_table(table, faults), "were left out of the fit, but stay in the replay")
    if (faulty := shares > MANY_FLAGS).any():
        text = f"Sensors that look faulty, left for the filter to flag: {listing(table.columns[faulty])}."
        notices.append(Notice("faulty", text, warns=False))
    return with_warnings(make_result("fit", {"title": title, **figures}, tables, notices, scenario=scenario))


def _data(deployment: Deployment, readings: Source, options: TableOptions | None) -> dict[str, Any]:
    if not isinstance(readings, str | os.PathLike):
        return {"readings": deployment.readings.table}
    chosen = options.model_dump(mode="json", exclude_none=True) if options else {}
    return {"readings": os.fspath(readings)} | ({"options": chosen} if chosen else {})


def _sensors(deployment: Deployment, sensors: Source | None) -> dict[str, Any]:
    """Sensors whose readings are not used stay in the network, as relays."""
    positions = deployment.positions
    blind = [name for name in positions.names if name not in deployment.table.columns]
    source = _plain_file(sensors, positions) or positions.table().assign(sensor=positions.names)
    return {"file": source} | ({"blind": blind} if blind else {})


def _plain_file(sensors: Source | None, positions: Positions) -> str | None:
    """The file, if it gives these positions without options."""
    with contextlib.suppress(InputError):
        if isinstance(sensors, str | os.PathLike) and (plain := read_positions(sensors)).names == positions.names:
            return os.fspath(sensors) if plain.table().equals(positions.table()) else None
    return None
