"""`sweep`: a scenario at every combination of some keys' values. All points see the same truth and noise."""

import contextlib
import functools
import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ...core.deferred import pd
from ...core.errors import CannotRun, InputError, listing
from ...scenarios.checks import Notice
from ...scenarios.experiment import prepare
from ...scenarios.scenario import Changes, Scenario, ScenarioSource
from ...scenarios.writing import fingerprint
from ..reporting.result import Result
from ..results.costs import check_cost
from ..results.data import Table
from ..trials.budgets import measure_within_budget, reason
from ..trials.runner import Execution
from ..trials.summary import Measurement, add_alone, execution_for, measure_alone, silenced
from ..trials.threads import Progress
from .output.checkpoints import Checkpoints
from .output.simulation import result_on_ranks, study

POINT_LIMIT = 10_000


def sweep(
    scenario: ScenarioSource,
    vary: Mapping[str, Iterable[Any]],
    changes: Changes = None,
    *,
    cost: str | None = None,
    engine: str | None = None,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a scenario for every combination of the values in `vary`, such as {"gossip.rate": [4, 8, 16]}.

    The result's `sweep` table has a row a point. With `out`, finished points are kept there, and the same call
    takes up an interrupted sweep. Under a launcher, trials are spread over the ranks. The rest is as in `run`.
    `cost` is what the report draws error against: "contacts", "bytes" or "joules". By default it is the budget's.
    """
    execution = execution_for(engine, jobs, under_launcher="batch")
    ranks, tell = execution.ranks, progress or (lambda _: None)
    with ranks.all_or_none():
        values = ranks.each(lambda: _listed(vary))
    points = [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]

    def variants(base: Scenario) -> Iterator[Scenario]:
        for point in points:
            with contextlib.suppress(CannotRun):
                yield base.changed(point)

    with study("sweep", scenario, changes, execution, out, variants, vary=values, cost=cost) as base:
        folder = out if ranks.leads else None
        kept = Checkpoints(folder, "" if folder is None else fingerprint(base, values, variants(base)))
        for variant in variants(base):  # a mistake in the last point should not wait for the others
            if cost is not None:
                check_cost(cost, variant.settings.radio.counts_energy)
            with contextlib.suppress(CannotRun):
                prepare(variant)
        finished = ranks.decide(kept.open)
        alone: dict[str, Measurement | None] = {}
        for index, point in enumerate(points):
            if index in finished:
                tell(1 / len(points))
            else:
                found = _point(base.changed(point), execution, alone, lambda share: tell(share / len(points)))
                ranks.decide(functools.partial(kept.keep, index, found))
        whole = _assemble(points, kept.all(), values) if ranks.leads else None
        if whole and cost:
            whole.summary["cost"] = cost
        result = result_on_ranks("sweep", base, whole, execution, out)
        kept.discard()
        return result


def _listed(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    values = {}
    for key, given in vary.items():
        if isinstance(given, str) or not isinstance(given, Iterable) or not (listed := list(given)):
            raise InputError(f"vary: {key} needs a list of values.")
        values[key] = [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in listed]
    if not values:
        raise InputError("A sweep needs a key to vary, such as --vary gossip.rate=4,8,16.")
    if (count := math.prod(map(len, values.values()))) > POINT_LIMIT:
        raise InputError(f"The sweep has {count:,} points, but the limit is {POINT_LIMIT:,}.")
    return values


def _point(
    scenario: Scenario, execution: Execution, alone: dict[str, Measurement | None], progress: Progress
) -> Measurement | None:
    try:
        found = measure_within_budget(scenario, execution, progress)
    except CannotRun as error:
        progress(1.0)
        why = reason(error, scenario)
        return Measurement({"cannot_run": why}, {}, [Notice("cannot-run", why)])
    if silent := silenced(scenario):
        key = fingerprint(silent)
        if key not in alone:
            alone[key] = measure_alone(silent, execution)
        if found and (reference := alone[key]):
            add_alone(found, reference)
    return found


def _assemble(points: list[dict[str, Any]], found: list[Measurement], values: dict[str, list[Any]]) -> Measurement:
    labels = [{key: _cell(value) for key, value in point.items()} for point in points]
    rows = [label | point.summary for label, point in zip(labels, found, strict=True)]
    tables: dict[str, Table] = {"sweep": pd.DataFrame(rows)}
    for name in dict.fromkeys(name for point in found for name in point.tables):
        parts = {index: point.tables[name] for index, point in enumerate(found) if name in point.tables}
        tables[name] = pd.concat(parts, names=["point", None]).reset_index(level=0).reset_index(drop=True)
    where: dict[Notice, list[dict[str, Any]]] = {}
    for label, point in zip(labels, found, strict=True):
        for notice in point.notices:
            where.setdefault(notice, []).append(label)
    ran = [label for label, point in zip(labels, found, strict=True) if point.tables]
    notices = [
        n if at in (ran, labels) else n._replace(text=f"{_which(at, labels)}: {n.text}") for n, at in where.items()
    ]
    return Measurement({"varied": list(values), "points": len(points)}, tables, notices)


def _cell(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else str(value)


def _which(some: list[dict[str, Any]], every: list[dict[str, Any]]) -> str:
    """Some of a sweep's points, in words."""
    taken, offered = (
        {key: list(dict.fromkeys(p[key] for p in points)) for key in every[0]} for points in (some, every)
    )
    if math.prod(map(len, taken.values())) != len(some):
        return f"At {len(some)} of the {len(every)} points"
    return "At " + " and ".join(
        f"{key} = {listing(map(str, taken[key]))}" for key in taken if taken[key] != offered[key]
    )
