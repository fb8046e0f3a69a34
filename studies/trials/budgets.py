"""Searching over the communication rate, and budgets that are given in bytes or joules."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain, repeat
from typing import Any, NamedTuple

from ...agents.protocols.base import RATE_LIMIT
from ...core.errors import CannotRun, in_full, listing
from ...network.topology import Topology
from ...scenarios.experiment import lay_out_network, prepare
from ...scenarios.scenario import Scenario, named_in_errors
from ..results.costs import check_cost
from .calibration import calibrated
from .runner import Execution
from .summary import Measurement, measure
from .threads import Progress

_PILOT_TRIALS = 4
_NUDGES = 20


class RateRange(NamedTuple):
    least: float  # that is worth trying
    guess: float
    most: float

    def clip(self, rate: float) -> float:
        return min(max(rate, self.least), self.most)


def rate_range(topology: Topology) -> RateRange:
    n = topology.sensors
    return RateRange(n / 200, float(n), min(max(16.0 * topology.links, 1.5 * n * n), RATE_LIMIT))


def boundary(
    excess: Callable[[float], float],
    rates: RateRange,
    known: Sequence[float] = (),
    steps: Sequence[float] = (2.0,),
    enough: Callable[[float | None, float | None], bool] | None = None,
) -> tuple[float | None, float | None]:
    """The rates, 1% apart, just below and just above where `excess` falls to 0. None is out of range.

    NaN counts as too much. `excess` is asked again for rates that it has seen, so it should remember them; those that
    are `known` replace the guess. Until both sides are found, the rate moves by the factors in `steps`, the last one
    repeating. The search ends early once the two rates are `enough`.
    """
    known, factors, turn = known or [rates.clip(rates.guess)], chain(steps, repeat(steps[-1])), 0
    above = min((rate for rate in known if excess(rate) <= 0), default=None)
    below = max((rate for rate in known if above is None or rate < above), default=None)
    while not (enough and enough(below, above)):
        if above and below is None and above > rates.least:
            rate = rates.clip(_stepped(above, 1 / next(factors)))
        elif below and above is None and below < rates.most:
            rate = rates.clip(_stepped(below, next(factors)))
        elif below and above and above > 1.011 * below:
            turn += 1
            share = excess(below) / (excess(below) - excess(above))
            aim = float(f"{below * (above / below) ** share:.3g}")
            aim = float(f"{min(max(aim, 1.006 * below), above / 1.006):.3g}")
            # Interpolation can creep, where the curve has steps, so every third turn halves the gap.
            rate = aim if turn % 3 and below < aim < above else float(f"{math.sqrt(below * above):.3g}")
        else:
            break
        below, above = (below, rate) if excess(rate) <= 0 else (rate, above)
    return below, above


def _stepped(rate: float, factor: float) -> float:
    """Doubling and halving keep a rate short enough to quote. Other steps need rounding."""
    return rate * factor if factor in (0.5, 2) else float(f"{rate * factor:.3g}")


def probe(scenario: Scenario, execution: Execution, progress: Progress = lambda _: None) -> dict[str, Any]:
    """A scenario's summary and its `notices`, on every rank; or just why it cannot run."""
    try:
        experiment = prepare(scenario)
    except CannotRun as error:
        return {"cannot_run": reason(error, scenario)}
    found = measure(experiment, execution, progress)
    return execution.ranks.decide(lambda: found.summary | {"notices": found.notices} if found else {})


def reason(error: CannotRun, scenario: Scenario) -> str:
    return str(error).removeprefix(f"{scenario.name}: ")


def measure_within_budget(
    scenario: Scenario, execution: Execution, progress: Progress, record: bool = False
) -> Measurement | None:
    """Like `measure`. Budgets in bytes and joules become the highest rate at which the run keeps them all."""
    gossip = scenario.settings.gossip
    if budgets := {cost: getattr(gossip, cost) for cost in ("bytes", "joules") if getattr(gossip, cost) is not None}:
        with named_in_errors(scenario.name):
            for cost in budgets:
                check_cost(cost, scenario.settings.radio.counts_energy, f"gossip.{cost}")
        rate = _affordable_rate(scenario, budgets, replace(execution, engine="batch"))
        scenario = scenario.changed({"gossip.rate": rate})
    return measure(calibrated(prepare(scenario), execution), execution, progress, record)


def _affordable_rate(scenario: Scenario, budgets: dict[str, float], execution: Execution) -> float:
    every, rates = scenario.settings.trials, rate_range(lay_out_network(scenario))

    @functools.cache
    def summary(trials: int, rate: float) -> dict[str, Any]:
        return probe(scenario.changed({"trials": trials, "gossip.rate": rate}), execution)

    def load(trials: int, rate: float) -> float:
        """The share that is spent of the tightest budget. A rate too low to run spends nothing."""
        return max(summary(trials, rate).get(f"{cost}_per_epoch", 0) / budget for cost, budget in budgets.items())

    def highest(trials: int, guess: float) -> tuple[float | None, float | None]:
        return boundary(lambda rate: math.nextafter(1, 2) - load(trials, rate), rates._replace(guess=guess))

    def runs(rate: float) -> bool:
        return "cannot_run" not in summary(every, rate)

    rate, over = highest(min(every, _PILOT_TRIALS), rates.guess)
    # The pilot's few trials may have been lucky. Where spending follows the rate, a nudge or two mends that.
    for _ in range(_NUDGES):
        if not rate or not runs(rate):
            break
        if load(every, rate) <= 1:
            return rate
        rate *= 0.995 / load(every, rate)
    # Spending has steps, a floor or a ceiling, or the pilot was unlucky: only all trials can tell.
    rate, over = highest(every, over or rates.most)
    if rate and runs(rate):
        return rate
    why = summary(every, rate)["cannot_run"] if rate else ""
    if over:
        least = listing(f"{summary(every, over)[f'{cost}_per_epoch']:.5g} {cost}" for cost in budgets)
        why = f"At rate {over:g} it spends {least} an epoch. {why}"
    limits = " and ".join(f"gossip.{cost} = {in_full(budget)}" for cost, budget in budgets.items())
    raise CannotRun(f"{scenario.name}: '{scenario.settings.gossip.protocol}' cannot run within {limits}. {why}".strip())
