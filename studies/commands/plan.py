"""`plan`: the least cost at which each protocol, once tuned, comes close to the centralised filter."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from ...agents.protocols import PROTOCOLS
from ...core.deferred import pd
from ...core.errors import InputError, in_full, listing, rounded
from ...core.jit.decorators import compiles
from ...scenarios.checks import Notice, check_network
from ...scenarios.experiment import lay_out_network
from ...scenarios.scenario import Changes, Scenario, ScenarioSource
from ...scenarios.writing import plugins
from ..reporting.result import Result
from ..reporting.summary_table import lifetime, number
from ..results.costs import check_cost
from ..trials.budgets import RateRange, rate_range
from ..trials.runner import Execution
from ..trials.summary import Measurement, execution_for
from ..trials.threads import Progress, in_threads
from ..trials.tuning import Point, Tuning, candidates_for, pilot_trials
from .output.simulation import result_on_ranks, study

_KEPT = ("contacts_per_epoch", "bytes_per_epoch", "error_ratio", "error_ratio_low", "error_ratio_high", "nees")
_ENERGY = ("joules_per_epoch", "worst_joules_per_epoch", "lifetime_epochs", "lifetime_days")

Row = dict[str, Any]


class _Search(NamedTuple):
    row: Row  # a protocol's, in the plan
    tried: list[Row]
    notices: list[Notice]


def plan(
    scenario: ScenarioSource,
    within: float,
    changes: Changes = None,
    *,
    cost: str = "contacts",
    protocols: Iterable[str] | None = None,
    max_rate: float | None = None,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Result:
    """For each protocol, the settings and rate at which `error_ratio` is at most `within` for the least `cost`.

    `cost` is "contacts", "bytes" or "joules". The result's `plan` table has a row a protocol, the cheapest first, and
    `search` has every run. `summary["answer"]` says it in a sentence.
    """
    execution = execution_for("batch", jobs, under_launcher="batch")
    protocols = list(dict.fromkeys(protocols or PROTOCOLS))

    def variants(base: Scenario) -> list[Scenario]:
        bare = base.changed({"detection": None, "gossip.bytes": None, "gossip.joules": None})
        return [bare.changed({"gossip.protocol": name}) for name in protocols]

    asked = {"within": within, "cost": cost, "protocols": protocols, "max_rate": max_rate}
    with study("plan", scenario, changes, execution, out, variants, **asked) as base:
        if not 1 <= within < math.inf:
            raise InputError(
                f"within is {in_full(within)}, but must be at least 1: it is a factor of the centralised error."
            )
        if max_rate is not None and not max_rate > 0:
            raise InputError(f"max_rate is {max_rate:g}, but must be above 0.")
        if base.settings.model is None:
            raise InputError(f"{base.name}: plan compares estimation errors, so it needs a [model].")
        check_cost(cost, base.settings.radio.counts_energy)
        candidates = variants(base)
        topology = lay_out_network(base)
        least, guess, most = rate_range(topology)
        rates = RateRange(min(least, max_rate or most), guess, max_rate or most)
        for one in candidates:  # a mistake in the last should not wait for the others
            candidates_for(one)

        def search(one: Scenario, tell: Progress) -> _Search:
            tuning = Tuning(one, within, cost, rates, execution, lambda share: tell(share / len(candidates)))
            return _search(tuning, (max_rate is None and tuning.levels_off()) or tuning.best())

        at_once = _side_by_side(candidates, execution)
        with threadpool_limits(1 if at_once > 1 else None):  # or each run would restore what another has limited
            searches = list(in_threads(search, candidates, at_once, progress or (lambda _: None)))
        notices = [*check_network(topology), *(notice for one in searches for notice in one.notices)]
        found = None
        if execution.ranks.leads:
            order = [f"{cost}_per_epoch", "error_ratio"]
            table = pd.DataFrame([one.row for one in searches]).sort_values(order, kind="stable", ignore_index=True)
            tried = pd.DataFrame([row for one in searches for row in one.tried])
            summary = {"within": within, "cost": cost, "max_rate": rates.most, "answer": _answer(table, within, cost)}
            found = Measurement(summary, {"plan": table, "search": tried}, notices)
        return result_on_ranks("plan", base, found, execution, out)


def _side_by_side(candidates: list[Scenario], execution: Execution) -> int:
    """How many searches it takes for their pilots to fill the cores. Ranks keep in step, and Python's trials fork."""
    if execution.ranks.size > 1 or not compiles(0) or any(any(plugins(one).values()) for one in candidates):
        return 1
    return max(execution.jobs // pilot_trials(candidates[0]), 1)


def _row(tuning: Tuning, point: Point) -> Row:
    summary = tuning.summary(point)
    settings = {key: value for key, value in tuning.settings(point.choice).items() if value is not None}
    row = {"protocol": tuning.scenario.settings.gossip.protocol, "rate": point.rate}
    row |= {"swap_share": settings.get("swap_share", math.nan)} | {key: summary.get(key, math.nan) for key in _KEPT}
    row |= {"note": summary.get("cannot_run", ""), "trials": point.trials}
    row |= {"settings": ", ".join(f"{key} = {number(value)}" for key, value in settings.items())}
    row |= {key: summary[key] for key in _ENERGY if key in summary}
    return row | {key: value for key, value in settings.items() if key not in row}


def _search(tuning: Tuning, best: Point) -> _Search:
    name = tuning.scenario.settings.gossip.protocol
    row: Row = dict.fromkeys(("protocol", "rate", "rate_low", "rate_high", "swap_share", *_KEPT), math.nan)
    if tuning.reaches(best):
        low, high = (tuning.crossing(best, f"error_ratio_{end}") for end in ("low", "high"))
        row |= _row(tuning, best) | {"rate_low": min(low, best.rate), "rate_high": max(high, best.rate)}  # NaN stays
        crowded = [notice for notice in tuning.summary(best)["notices"] if notice.name == "airtime"]
        notices = [notice._replace(text=f"{name}: {notice.text}") for notice in crowded]
    else:
        row |= {"protocol": name, "note": _row(tuning, best)["note"] or _shortfall(tuning), "settings": ""}
        notices = [Notice("cannot", f"{name}: {row['note']}", False)]
    tuning.finish()
    return _Search(row, [_row(tuning, point) for point in tuning.tried], notices)


def _shortfall(tuning: Tuning) -> str:
    trials = tuning.scenario.settings.trials
    errors = {p: found.get("error_ratio", math.nan) for p, found in tuning.tried.items() if p.trials == trials}
    closest = min((error for error in errors.values() if error >= 0), default=math.inf)
    factor, highest = rounded(closest, beside=tuning.within), max(point.rate for point in errors)
    note = f"Not reached at any rate up to {in_full(tuning.rates.most)}"
    if highest < tuning.rates.most:
        return (
            f"{note} on {pilot_trials(tuning.scenario)} of the {trials} trials, whose error had levelled off."
            f" On all, up to {in_full(highest)}, the closest was a factor of {factor}."
        )
    return f"{note}; the closest was a factor of {factor}."


def _answer(table: pd.DataFrame, within: float, cost: str) -> str:
    margin = f"{100 * (within - 1):.6g}%" if within < 2 else f"a factor of {within:g}"
    reached = table[table["rate"].notna()]
    if reached.empty:
        return f"No protocol that was tried comes within {margin} of a fusion centre."
    best = reached.iloc[0]
    settings = listing([f"rate = {best['rate']:g}", *filter(None, [best["settings"]])])
    answer = (
        f"{best['protocol']}, at {settings}, comes within {margin} of a fusion centre"
        f" on {number(best[f'{cost}_per_epoch'])} {cost} an epoch"
    )
    if not best.get("lifetime_epochs", math.nan) < math.inf:
        return f"{answer}."
    answer += f", and the first battery lasts {lifetime(best)}."
    longest = reached.loc[reached["lifetime_epochs"].idxmax()]
    if 1.01 * best["lifetime_epochs"] < longest["lifetime_epochs"] < math.inf:
        answer += f" With {longest['protocol']}, which spends more {cost} in all, it lasts {lifetime(longest)}."
    return answer
