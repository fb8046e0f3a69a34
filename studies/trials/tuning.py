"""The settings and rate at which one protocol comes close to the centralised filter for the least cost.

All runs see the same truth and noise, and a higher rate only adds talk: so the error falls with it, and the cost rises.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ...scenarios.scenario import Scenario
from .budgets import RateRange, boundary, probe
from .runner import Execution
from .threads import Progress

Choice = tuple[int, ...]
"""For each tunable key, the place of its value among the candidates."""

_NEAR = (1.08, 1.3, 2.0, 4.0)  # the steps away from a guess that should be good
_PILOT_GAP = 1.04
_MISSES = 3
_DOUBLINGS = 4  # of the first guess, before an error that does not fall counts as level
_STEP = 0.04  # a search's length is not known ahead, so each run counts as this share of what is left


class Point(NamedTuple):
    choice: Choice
    trials: int
    rate: float


def candidates_for(scenario: Scenario) -> dict[str, list[Any]]:
    """The checked values of each tunable key, among them the scenario's own."""
    gossip = scenario.settings.gossip
    candidates = {key: list(values) for key, values in gossip.tunable.items()}
    for key, values in candidates.items():
        if getattr(gossip, key) not in values:
            values.insert(0, getattr(gossip, key))
        for value in values:
            scenario.changed({f"gossip.{key}": value})
    return candidates


def pilot_trials(scenario: Scenario) -> int:
    return math.isqrt(scenario.settings.trials)


class Tuning:
    """Tunes one key at a time on a few trials, and then confirms the winner against its neighbours on all."""

    def __init__(
        self, scenario: Scenario, within: float, cost: str, rates: RateRange, execution: Execution, progress: Progress
    ) -> None:
        self.scenario, self.within, self.cost, self.rates = scenario, within * (1 + 1e-9), cost, rates
        self.execution, self.progress, self.undone = execution, progress, 1.0
        self.candidates, gossip = candidates_for(scenario), scenario.settings.gossip
        self.given = tuple(values.index(getattr(gossip, key)) for key, values in self.candidates.items())
        self.tried: dict[Point, dict[str, Any]] = {}

    def settings(self, choice: Choice) -> dict[str, Any]:
        return {key: values[i] for (key, values), i in zip(self.candidates.items(), choice, strict=True)}

    def summary(self, point: Point) -> dict[str, Any]:
        if point not in self.tried:
            keys = self.settings(point.choice) | {"rate": point.rate}
            changes = {f"gossip.{key}": value for key, value in keys.items()} | {"trials": point.trials}
            # Telling of no progress lets a thread be stopped within a run.
            self.tried[point] = probe(self.scenario.changed(changes), self.execution, lambda _: self.progress(0.0))
            self.progress(self.undone * _STEP)
            self.undone *= 1 - _STEP
        return self.tried[point]

    def reaches(self, point: Point) -> bool:
        return self._excess(point) <= 0

    def levels_off(self) -> Point | None:
        """Lower the highest rate to one from which the pilot's error, even at its present pace, would not get there.

        High rates are the slowest to run, so if all trials bear the pilot out at a lower one, that run is returned.
        A protocol with keys to tune is spared, since others may go further.
        """
        rate, pilots = self.rates.guess, list[Point]()
        while not self.candidates and 4 * rate <= self.rates.most:
            pilots.append(Point(self.given, pilot_trials(self.scenario), rate))
            excesses = [self._excess(pilot) for pilot in pilots]
            if excesses[-1] <= 0:
                break
            pace = (excesses[-3] - excesses[-1]) / 2 if len(pilots) > _DOUBLINGS else math.inf
            if pace * math.log2(self.rates.most / rate) < excesses[-1]:
                self.rates = self.rates._replace(most=rate)
                return self._borne_out(pilots)
            rate *= 2
        return None

    def best(self) -> Point:
        """The cheapest point that comes within the factor on all trials or, failing that, the closest."""
        trials = self.scenario.settings.trials
        pilot = self._least(Point(self.given, pilot_trials(self.scenario), self.rates.guess), _pilot_gap, steps=(2.0,))
        pilot = self._descend(pilot, reach=math.inf, gap=_PILOT_GAP)
        best = self._descend(self._least(pilot._replace(trials=trials)), reach=1, gap=1.01)
        if self.reaches(pilot) and not self.reaches(best):  # the few trials were lucky
            best = self._descend(best, reach=math.inf, gap=1.01)
        # With few trials or lossy links, one unlucky rate can stop a bisection early: look a little further down.
        lower, misses = best, 0
        while self.reaches(best) and lower.rate > self.rates.least and misses < _MISSES:
            lower = lower._replace(rate=float(f"{lower.rate * 0.98:.3g}"))
            best, misses = (lower, 0) if self.reaches(lower) else (best, misses + 1)
        return best

    def crossing(self, best: Point, key: str) -> float:
        """The least rate at which `key`, a confidence bound of the error, is within the factor. NaN if none is."""

        def enough(below: float | None, above: float | None) -> bool:
            """An interval's end is wanted to a quarter of its distance from the answer."""
            if not (below and above and best.rate):
                return False
            return 4 * math.log(above / below) < abs(math.log(math.sqrt(below * above) / best.rate))

        if math.isnan(self.summary(best).get(key, math.nan)):
            return math.nan
        found = self._least(best, enough, key=key)
        return found.rate if self._excess(found, key) <= 0 else math.nan

    def finish(self) -> None:
        self.progress(self.undone)

    def _borne_out(self, pilots: list[Point]) -> Point | None:
        """All trials, at the first rate from which the pilot gains less than it then lacks.

        None unless, even after such a gain, they would lack over half as much as the pilot.
        """
        lacking = min(excess for excess in map(self._excess, pilots) if excess > 0)
        knee = next(pilot for pilot in pilots if self._excess(pilot) <= 2 * lacking)
        whole, gain = knee._replace(trials=self.scenario.settings.trials), self._excess(knee) - lacking
        return whole if self._excess(whole) - gain > lacking / 2 else None

    def _excess(self, point: Point, key: str = "error_ratio") -> float:
        return self.summary(point).get(key, math.nan) - self.within

    def _spent(self, point: Point) -> float:
        return self.summary(point).get(f"{self.cost}_per_epoch", math.nan)

    def _rank(self, point: Point) -> tuple[float, float]:
        excess = self._excess(point)
        return self._spent(point) if excess <= 0 else math.inf, math.inf if math.isnan(excess) else excess

    def _least(
        self,
        start: Point,
        enough: Callable[[float | None, float | None], bool] | None = None,
        steps: tuple[float, ...] = _NEAR,
        key: str = "error_ratio",
    ) -> Point:
        """These settings at the least rate that is within the factor or, failing that, the highest tried."""
        known = [point.rate for point in self.tried if point[:2] == start[:2] and point.rate]
        below, above = boundary(
            lambda rate: self._excess(start._replace(rate=rate), key),
            self.rates._replace(guess=start.rate),
            known=known,
            steps=steps,
            enough=enough,
        )
        # Without talk the error may be so wild that its lower bound is 0, which says nothing.
        if below is None and self._excess(start._replace(rate=0.0), key.removesuffix("_low")) <= 0:
            return start._replace(rate=0.0)
        return start._replace(rate=above or below or 0.0)

    def _descend(self, best: Point, reach: float, gap: float) -> Point:
        """Change one key at a time, by at most `reach` places, for as long as that helps."""
        seen, axis, idle = {best.choice}, 0, 0
        while idle < len(self.candidates):
            before = best
            for choice in self._alternatives(best.choice, axis, reach):
                if choice not in seen:
                    seen.add(choice)
                    best = min(best, self._challenge(best, choice, gap), key=self._rank)
            axis, idle = (axis + 1) % len(self.candidates), idle + 1 if best == before else 0
        return best

    def _alternatives(self, choice: Choice, axis: int, reach: float) -> Iterator[Choice]:
        places = range(len([*self.candidates.values()][axis]))
        for place in sorted(places, key=lambda place: abs(place - choice[axis])):
            if abs(place - choice[axis]) <= reach:
                yield (*choice[:axis], place, *choice[axis + 1 :])

    def _challenge(self, best: Point, choice: Choice, gap: float) -> Point:
        """Search other settings, but only until they have spent what `best` does and still fall short."""
        rival, (bar, _) = best._replace(choice=choice), self._rank(best)

        def beaten(rate: float | None) -> bool:
            point = rival._replace(rate=rate or 0.0)
            return rate is not None and not self.reaches(point) and self._spent(point) * gap >= bar

        if beaten(rival.rate) or self._rank(rival) == self._rank(best):  # the key may have no effect here
            return rival
        spent = self._spent(rival)
        if bar < math.inf and spent > 0:  # try it at equal cost
            aim = rival._replace(rate=self.rates.clip(float(f"{rival.rate * min(max(bar / spent, 0.25), 4):.3g}")))
            if not self.reaches(aim) and aim.rate > 1.5 * rival.rate and self._spent(aim) < 1.1 * spent:
                self.summary(rival._replace(rate=self.rates.most))  # it seems to have no use for a higher rate
        return self._least(rival, lambda below, above: beaten(below) or _close(below, above, gap))


def _close(below: float | None, above: float | None, gap: float) -> bool:
    return bool(below and above and above <= gap * below)


def _pilot_gap(below: float | None, above: float | None) -> bool:
    return _close(below, above, _PILOT_GAP)
