"""`plan`: the least cost at which each protocol, once tuned, comes close to the centralised filter."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from typing import Any

from ...agents.protocols import PROTOCOLS
from ...core.deferred import pd
from ...core.errors import InputError, in_full, listing, rounded
from ...scenarios.checks import Notice, check_network
from ...scenarios.experiment import lay_out_network
from ...scenarios.scenario import Changes, Scenario, ScenarioSource
from ..reporting.result import Result
from ..reporting.summary_table import lifetime, number
from ..results.costs import check_cost
from ..trials.budgets import RateRange, rate_range
from ..trials.summary import Measurement, execution_for
from ..trials.threads import Progress
from ..trials.tuning import Point, Tuning
from .output.simulation import result_on_ranks, study

_KEPT = ("contacts_per_epoch", "bytes_per_epoch", "error_ratio", "error_ratio_low", "error_ratio_high", "nees")
_ENERGY = ("joules_per_epoch", "worst_joules_per_epoch", "lifetime_epochs", "lifetime_days")

Row = dict[str, Any]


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
        topology, tell = lay_out_network(base), progress or (lambda _: None)
        least, guess, most = rate_range(topology)
        rates = RateRange(min(least, max_rate or most), guess, max_rate or most)
        tunings = [
            Tuning(one, within, cost, rates, execution, lambda share: tell(share / len(candidates)))
            for one in candidates
        ]
        for tuning in tunings if max_rate is None else ():
            tuning.stop_where_level()
        notices = list(check_network(topology))
        rows = [_plan_row(tuning, notices) for tuning in tunings]
        found = None
        if execution.ranks.leads:
            order = [f"{cost}_per_epoch", "error_ratio"]
            table = pd.DataFrame(rows).sort_values(order, kind="stable", ignore_index=True)
            tried = pd.DataFrame([_row(tuning, point) for tuning in tunings for point in tuning.tried])
            summary = {"within": within, "cost": cost, "max_rate": rates.most, "answer": _answer(table, within, cost)}
            found = Measurement(summary, {"plan": table, "search": tried}, notices)
        return result_on_ranks("plan", base, found, execution, out)


def _row(tuning: Tuning, point: Point) -> Row:
    summary = tuning.summary(point)
    settings = {key: value for key, value in tuning.settings(point.choice).items() if value is not None}
    row = {"protocol": tuning.scenario.settings.gossip.protocol, "rate": point.rate}
    row |= {"swap_share": settings.get("swap_share", math.nan)} | {key: summary.get(key, math.nan) for key in _KEPT}
    row |= {"note": summary.get("cannot_run", ""), "trials": point.trials}
    row |= {"settings": ", ".join(f"{key} = {number(value)}" for key, value in settings.items())}
    row |= {key: summary[key] for key in _ENERGY if key in summary}
    return row | {key: value for key, value in settings.items() if key not in row}


def _plan_row(tuning: Tuning, notices: list[Notice]) -> Row:
    """A protocol's row in the plan. What must be said about it is added to `notices`."""
    best, name = tuning.best(), tuning.scenario.settings.gossip.protocol
    row: Row = dict.fromkeys(("protocol", "rate", "rate_low", "rate_high", "swap_share", *_KEPT), math.nan)
    if tuning.reaches(best):
        low, high = (tuning.crossing(best, f"error_ratio_{end}") for end in ("low", "high"))
        row |= _row(tuning, best) | {"rate_low": min(low, best.rate), "rate_high": max(high, best.rate)}  # NaN stays
        crowded = [notice for notice in tuning.summary(best)["notices"] if notice.name == "airtime"]
        notices += [notice._replace(text=f"{name}: {notice.text}") for notice in crowded]
    else:
        row |= {"protocol": name, "note": _row(tuning, best)["note"] or _shortfall(tuning), "settings": ""}
        notices.append(Notice("cannot", f"{name}: {row['note']}", False))
    tuning.finish()
    return row


def _shortfall(tuning: Tuning) -> str:
    trials = tuning.scenario.settings.trials
    errors = [found.get("error_ratio", math.nan) for point, found in tuning.tried.items() if point.trials == trials]
    closest = min((error for error in errors if error >= 0), default=math.inf)
    factor = rounded(closest, beside=tuning.within)
    return f"Not reached at any rate up to {in_full(tuning.rates.most)}; the closest was a factor of {factor}."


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
