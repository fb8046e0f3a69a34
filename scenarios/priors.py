"""Where the filters start: a prior that fits a replay's readings, in a form that keeps its digits."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ..core.arrays import Floats
from ..core.errors import CannotRun, listing
from ..estimators.filters.central import filter_centrally
from ..estimators.filters.kalman import Kalman
from ..estimators.filters.records import Records
from ..estimators.models.linear import LinearModel, LinearSensing, factored, for_factors, is_linear, pack
from ..estimators.models.precision import WIDE, coupled, exact_sensors, first_contradiction, width
from .checks import Notice
from .first_fix import first_fix, first_readings
from .models.base import ModelOptions, StartOptions, StateModel
from .schema import Settings
from .sites import Sites
from .worlds.replay import Replay

_TOO_WIDE_FOR_PLAIN = 1e10  # fewer than six digits are left
_TOO_WIDE_TO_DRAW = 1e24  # a state drawn from the prior leaves its readings fewer than four digits of noise


class Start(NamedTuple):
    model: LinearModel
    agents: Floats  # their first estimate
    central: Floats
    notices: list[Notice]


def fit_prior(
    options: ModelOptions, sites: Sites, state: StateModel, model: LinearModel, replay: Replay
) -> tuple[StateModel, list[Notice]]:
    """A default prior that is far from the first readings moves to them. A stated one stays, with a warning.

    Nonlinear sensors are linearised at the mean, so for them a default one moves even if the prior covers the target.
    """
    given, linear = options.model_fields_set, isinstance(model.sensing, LinearSensing)

    def moved(changes: dict[str, Any], why: str, keys: str) -> tuple[StateModel, list[Notice]]:
        start = replace(options.model_copy(update=changes).build(sites), dimensions=state.dimensions)
        where = listing(f"{value:.6g}" for value in start.mean)
        text = f"{why} the first readings. The filters start from those, at {where}. To choose, set {keys}."
        return start, [Notice("prior-moved", text, warns=False)]

    if not (linear or "initial_mean" in given) and (fix := first_fix(model, state, replay.heard)):
        changes = dict(zip(options.prior_keys, fix, strict=True))
        return moved(changes, "The target's position was fitted to", "model.initial_mean")
    early = first_readings(model, state, replay.heard)
    # In a field or a grid, sensors vouch for each other through the prior, so one that is far off is merely faulty.
    distance = early.distance(lone=isinstance(options, StartOptions) and is_linear(model))
    if not distance:
        return state, []
    gap = f"is {distance:,.0f} standard deviations from"
    keys = " and ".join(f"model.{key}" for key in options.prior_keys)
    if linear and given.isdisjoint(options.prior_keys) and (fitted := options.fitted_to(early)):
        return moved(fitted, f"The default prior did not fit: it {gap}", keys)
    harm = "Early estimates will be biased, and a robust filter may reject healthy readings."
    return state, [Notice("prior-far-off", f"The prior {gap} the first readings. {harm} Check {keys}.")]


def starting_estimates(
    settings: Settings, state: StateModel, model: LinearModel, sites: Sites, replay: Replay | None
) -> Start:
    """A very wide prior, or an exact reading, needs the covariance as factors, for all who can work with those."""
    plain, ratio = pack(state.mean, state.covariance), width(model, state.covariance)
    exact = [sites.names[i] for i in exact_sensors(model)]
    if exact and not is_linear(model):
        raise CannotRun(f"A nonlinear model cannot take the exact readings of {listing(exact)}. Give them noise.")
    if not is_linear(model) or (not exact and ratio <= WIDE):
        return Start(model, plain, plain, [])
    model, notices = for_factors(model), []
    central = agents = plain if settings.filter.users_code else factored(state.mean, state.covariance)
    wide = f"The prior or the process noise is {ratio:.0e} times a reading's noise"
    if settings.filter.users_code or not settings.gossip.takes_factors:
        agents, who = plain, settings.filter.kind if settings.filter.users_code else settings.gossip.protocol
        advice = "use a built-in filter with 'm-gikf' or 'planned'."
        if exact:
            raise CannotRun(f"'{who}' cannot take the exact readings of {listing(exact)}. Give them noise, or {advice}")
        if ratio > (_TOO_WIDE_FOR_PLAIN if coupled(model, state.covariance) else _TOO_WIDE_TO_DRAW):
            text = f"{wide}, so '{who}' may lose {min(math.log10(ratio), 16):.0f} of its 16 digits, and be wrong."
            notices.append(Notice("digits-lost", f"{text} Lower model.initial_covariance, or {advice}"))
    if replay is None and ratio > _TOO_WIDE_TO_DRAW:
        text = f"{wide}. A true state drawn from it is so large that rounding shows in the early errors."
        notices.append(Notice("digits-lost", f"{text} Lower model.initial_covariance."))
    if exact:
        notices += _check_exact(settings, model, central, listing(exact), replay)
    return Start(model, agents, central, notices)


def _check_exact(
    settings: Settings, model: LinearModel, initial: Floats, names: str, replay: Replay | None
) -> Iterator[Notice]:
    spoilt = settings.faults.kind != "none" or settings.faults.jump is not None
    if spoilt or settings.filter.build().judges:
        text = f"Every filter believes a value without noise, even a faulty one. Such sensors: {names}."
        yield Notice("exact-readings", text, warns=spoilt)
    if replay:
        records, _ = filter_centrally(Kalman(), model, initial, replay.heard)
        epoch = first_contradiction(model, replay.heard, Records.of(records[:, 0], model.size).mean)
        if epoch is not None:
            text = f"At epoch {epoch}, a value without noise contradicts what is known exactly, and is passed over."
            yield Notice("exact-readings", f"{text} Give some noise to the model, or to {names}.")
