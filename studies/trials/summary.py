"""One scenario's numbers: summary, intervals and tables, beside the network that never talks."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...agents.engines import ENGINES
from ...agents.engines.ranks import join
from ...core.deferred import pd
from ...core.errors import InputError, suggestion
from ...core.launcher import cores, launched_size
from ...network.topology import Topology
from ...scenarios.checks import Notice
from ...scenarios.experiment import Experiment, prepare
from ...scenarios.scenario import Scenario, named_in_errors
from ..results.data import Table
from ..scores.base import Columns, Ratio, quotient
from ..scores.intervals import half_width
from .runner import Execution, Totals, Trials
from .threads import Progress

ALONE_TRIALS = 20
_BATCHES = 10
_ALONE_KEYS = (
    "predicted_trace_mean",
    "predicted_mse",
    "filtered_mse",
    "position_rmse",
    "prediction_rmse",
    "prediction_mae",
    "held_out_rmse",
    "held_out_mae",
)


@dataclass
class Measurement:
    summary: dict[str, Any]
    tables: dict[str, Table]
    notices: list[Notice]


def execution_for(engine: str | None, jobs: int | None, under_launcher: str) -> Execution:
    """Settle the engine: `under_launcher` if mpirun started this process, and else batch."""
    if engine is not None and engine not in ENGINES:
        raise InputError(f"The engine '{engine}' is not known. {suggestion(engine, ENGINES)}")
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs is {jobs}, but must be at least 1.")
    engine = engine or (under_launcher if launched_size() else "batch")
    ranks = join(need_mpi=engine == "mpi")
    return Execution(engine, jobs or (1 if launched_size() else cores()), ranks)


def measure(
    experiment: Experiment, execution: Execution, progress: Progress, record: bool = False
) -> Measurement | None:
    """Run every trial. All ranks call this; the leader gets the measurement."""
    trials = Trials(experiment, execution, record, progress)
    with named_in_errors(experiment.scenario.name):
        totals = trials.run()
    if not execution.ranks.leads:
        return None
    with np.errstate(all="ignore"):
        summary = _summary(trials, totals)
        columns = _network_columns(experiment.topology)
        notices = list(experiment.notices)
        for scorer in trials.scorers:
            notices += scorer.notices(totals.tally, summary)
            for name, more in scorer.tables(totals.tally).items():
                columns[name] = columns.get(name, {}) | more
        tables: dict[str, Table] = {name: pd.DataFrame(table) for name, table in columns.items()}
        tables |= trials.alarm_log.tables() if trials.alarm_log else {}
        return Measurement(summary, tables | (trials.recording.tables() if trials.recording else {}), notices)


def silenced(scenario: Scenario) -> Scenario | None:
    """The same world and filter with no communication, or None if nothing is estimated."""
    if scenario.settings.model is None:
        return None
    trials = min(scenario.settings.trials, 2 if scenario.settings.filter.users_code else ALONE_TRIALS)
    return scenario.changed({"gossip": {"rate": 0}, "radio": None, "detection": None, "trials": trials})


def measure_alone(silent: Scenario, execution: Execution) -> Measurement | None:
    """It needs no SimPy, and no score of a covariance but its trace.

    Under MPI its sensors are spread too, since one rank may have no room for all.
    """
    engine, experiment = "mpi" if execution.engine == "mpi" else "batch", prepare(silent)
    assert experiment.estimation
    lean = replace(experiment.estimation, task=experiment.estimation.task._replace(records_covariance=False))
    return measure(replace(experiment, estimation=lean), replace(execution, engine=engine), lambda _: None)


def add_alone(measurement: Measurement, alone: Measurement) -> None:
    names = {key: "alone_" + key.removesuffix("_mean") for key in _ALONE_KEYS if key in alone.summary}
    for key, name in names.items():
        measurement.summary |= {name + end: alone.summary[key + end] for end in ("", "_low", "_high")}
    own, theirs = measurement.tables["timeline"], alone.tables["timeline"]
    assert isinstance(own, pd.DataFrame) and isinstance(theirs, pd.DataFrame)
    for name in names.values():
        own[name] = theirs[name.removeprefix("alone_")]


def _summary(trials: Trials, totals: Totals) -> dict[str, Any]:
    scored = trials.timeline.scored
    groups = [totals.blocks[first] for first in sorted(totals.blocks)]
    if len(groups) == 1:  # with one trial, long batches of epochs stand in for independent ones
        edges = np.linspace(scored.start, scored.stop, _BATCHES + 1).astype(int).tolist()
        groups = [trials.means(totals.tally, slice(a, b)) for a, b in zip(edges, edges[1:], strict=False) if a < b]
    direct = {key: value for scorer in trials.scorers for key, value in scorer.summary(totals.tally).items()}
    summary: dict[str, Any] = {}
    for key, ratio in trials.means(totals.tally, scored).items():
        summary |= _with_interval(
            key, direct.pop(key, float(quotient(*ratio))), [group[key] for group in groups if key in group]
        )
    return summary | direct


def _with_interval(key: str, value: float, groups: list[Ratio]) -> dict[str, float]:
    reach = half_width(groups)
    bounds = {key: value, f"{key}_low": float(np.maximum(value - reach, 0.0)), f"{key}_high": value + reach}
    if key.endswith("lost_track_share"):
        bounds[f"{key}_high"] = float(np.minimum(value + reach, 1.0))
    return {name: math.sqrt(square) for name, square in bounds.items()} if key.endswith("_rmse") else bounds


def _network_columns(topology: Topology) -> Columns:
    names = np.array(topology.names, dtype=object)
    sensors: dict[str, Any] = {"sensor": names, "degree": topology.degrees}
    if topology.present is not None:
        sensors["degree"] = topology.degrees_by_epoch.mean(axis=0)
    if topology.positions is not None:
        sensors |= {"x": topology.positions[:, 0], "y": topology.positions[:, 1]}
    return {"sensors": sensors, "links": {"first": names[topology.ends[:, 0]], "second": names[topology.ends[:, 1]]}}
