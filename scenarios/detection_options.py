"""The [detection] table, and the hypotheses and contacts that it states."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, field_serializer

from ..core.arrays import Floats
from ..core.errors import CannotRun, InputError, listing, suggestion
from ..core.options import Options, Positive, Probability
from ..estimators.detection.hypotheses import AnyPair, Bernoulli, Gaussian, Hypotheses, Laplace, Poisson
from ..network.radio import Epoch
from ..network.schedules import Schedule, cycles, random_contacts, rounds
from ..network.topology import Topology
from ..network.traffic import DETECT
from ..network.trees import tree_rounds
from .distributions import as_table, distribution
from .matrices import vector

_EACH = "one for each sensor"
_FALSE_ALARM_EVERY = 10_000.0
_TREES = 8  # take turns, so that no link or sensor is a single point of failure
# The keys that only one source takes.
_OWN_KEYS = {
    "channel": "family null_mean alternative_mean sd alternative_sd null alternative clip a tau link_noise faults"
    " target_error",
    "innovations": "false_alarm_every calibration_epochs shift spike hold",
}


class Contacts(NamedTuple):
    schedule: Schedule
    all_links: bool
    rate: float  # the contacts an epoch that it takes from the budget
    stiffness: float  # the mixing is stable while beta * stiffness stays below 2
    b0: float


class DetectionOptions(Options):
    source: Literal["channel", "innovations"] = "channel"
    family: Literal["gaussian", "laplace", "poisson", "bernoulli"] = "gaussian"
    null_mean: Any = None
    alternative_mean: Any = None
    sd: Any = None
    alternative_sd: Any = None
    null: Any = None
    alternative: Any = None
    clip: Positive | None = None
    algorithm: Literal["mixed", "single", "cusum"] = "mixed"
    a: float = Field(default=1.0, gt=0, le=1e6)
    b0: float | None = Field(default=None, ge=0, le=1e6)
    tau: float = Field(default=0.6, ge=0, le=10)
    link_noise: float = Field(default=0.0, ge=0, le=1e100)
    contacts: Literal["all-links", "budget"] | None = None
    share: Probability | None = None
    faults: bool | None = None
    target_error: float = Field(default=0.01, gt=0, lt=0.5)
    change_at: Epoch | None = None
    threshold: float | None = Field(default=None, gt=0, le=1e100)
    false_alarm_every: float | None = Field(default=None, ge=10, le=1e15)
    calibration_epochs: int | None = Field(default=None, ge=100, le=10**9)
    shift: float = Field(default=1.0, ge=0.1, le=3)
    spike: float = Field(default=6.0, ge=3, le=1e100)
    hold: int | None = Field(default=None, ge=1, le=10_000)

    @field_serializer("null", "alternative")
    def _as_tables(self, laws: Any) -> Any:
        return [as_table(law) for law in laws] if isinstance(laws, list) else as_table(laws)

    @property
    def mean_quiet(self) -> float:
        """The epochs between false alarms for which a threshold is wanted."""
        return self.false_alarm_every or _FALSE_ALARM_EVERY

    def check(self, epochs: int, estimates: bool, replays: bool) -> None:
        other, fields = next(name for name in _OWN_KEYS if name != self.source), type(self).model_fields
        if idle := [key for key in _OWN_KEYS[other].split() if getattr(self, key) != fields[key].default]:
            raise InputError(
                f"{listing(f'detection.{key}' for key in idle)} can be used only with detection.source = '{other}'."
            )
        if self.source == "channel" and replays:
            raise InputError(
                "detection needs simulated readings, whose truth is known, but data is replayed. To watch these"
                " readings, set detection.source = 'innovations'."
            )
        if self.source == "innovations" and not estimates:
            raise InputError("detection.source = 'innovations' needs a [model], by which agents predict readings.")
        if self.source == "innovations" and self.algorithm == "single":
            raise InputError("detection.algorithm is 'single', but innovations are always watched by CUSUMs.")
        if self.threshold and self.false_alarm_every:
            raise InputError("detection gives both threshold and false_alarm_every. Give one or the other.")
        if (self.source == "innovations" or self.algorithm == "cusum") and (self.change_at or 0) >= epochs:
            raise InputError(f"detection.change_at is {self.change_at}, but the run has only {epochs} epochs.")

    def planned_contacts(self, topology: Topology, budget: float, strict: bool, alone: bool) -> Contacts:
        """`alone` is whether detection has the budget to itself."""
        all_links = (self.contacts or ("all-links" if alone else "budget")) == "all-links"
        rate, stiffness = float(topology.mean_links), topology.laplacian_radius()
        schedule = rounds(topology, [DETECT])
        if not all_links:
            if math.isinf(budget):
                raise CannotRun("detection.contacts = 'budget' needs a finite gossip.rate.")
            rate = budget * ((1.0 if alone else 0.5) if self.share is None else self.share)
            if self.source == "innovations" and topology.present is None and topology.exists.all():
                # News crosses the network in one pass, where random contacts would keep it waiting at every hop.
                schedule = cycles(topology, tree_rounds(topology, _TREES), DETECT, rate)
            else:
                schedule = random_contacts(topology, {DETECT: rate}, strict)
            # For Poisson contacts, r on each link, E[L^2] = r L (r L + 2): this bounds the mean square.
            stiffness = stiffness * rate / (topology.mean_links or 1) + 2
        return Contacts(schedule, all_links, rate, stiffness, 1 / max(stiffness, 1.0) if self.b0 is None else self.b0)

    def hypotheses(self, names: tuple[str, ...]) -> Hypotheses:
        if self.null is not None or self.alternative is not None:
            return self._any_pair(names)
        if self.alternative_mean is None and self.alternative_sd is None:
            raise InputError("detection needs an alternative_mean or an alternative_sd.")
        null = 0.0 if self.null_mean is None else self.null_mean
        bounds = {"poisson": (0, 1e15), "bernoulli": (0, 1)}.get(self.family)
        mean = _pair(
            names,
            bounds,
            null_mean=null,
            alternative_mean=null if self.alternative_mean is None else self.alternative_mean,
        )
        if bounds:
            return Poisson(mean) if self.family == "poisson" else Bernoulli(mean)
        sd = 1.0 if self.sd is None else self.sd
        sds = _pair(
            names, (1e-150, np.inf), sd=sd, alternative_sd=sd if self.alternative_sd is None else self.alternative_sd
        )
        return Gaussian(mean, sds) if self.family == "gaussian" else Laplace(mean, sds / np.sqrt(2))

    def _any_pair(self, names: tuple[str, ...]) -> AnyPair:
        if any(value is not None for value in (self.null_mean, self.alternative_mean, self.sd, self.alternative_sd)):
            raise InputError("detection gives both distributions and means or sds. Give one or the other.")
        null, alternative = (
            _laws(getattr(self, key), f"detection.{key}", len(names)) for key in ("null", "alternative")
        )
        for name, first, second in zip(names, null, alternative, strict=True):
            if hasattr(first, "logpmf") != hasattr(second, "logpmf"):
                raise InputError(f"detection pairs a discrete with a continuous distribution at '{name}'.")
        return AnyPair(null, alternative)


def _pair(names: tuple[str, ...], bounds: tuple[float, float] | None, **given: Any) -> Floats:
    rows = []
    for key, value in given.items():
        place = f"detection.{key}"
        rows.append(
            vector(_by_name(value, place, names) if isinstance(value, dict) else value, place, len(names), _EACH)
        )
        if bounds and not ((rows[-1] > bounds[0]) & (rows[-1] < bounds[1])).all():
            raise InputError(f"{place} must be above 0{f' and below {bounds[1]:g}' * (bounds[1] < np.inf)}.")
    return np.array(rows)


def _by_name(table: dict[Any, Any], place: str, names: tuple[str, ...]) -> list[Any]:
    values, known = {str(name): value for name, value in table.items()}, {*names, "*"}
    for name in values:
        if name not in known:
            raise InputError(f"{place} names '{name}', which is not a sensor. {suggestion(name, names)}")
    if "*" not in values and len(values) < len(names):
        raise InputError(f'{place} needs a "*" for the others.')
    return [values.get(name, values.get("*")) for name in names]


def _laws(given: Any, place: str, count: int) -> list[Any]:
    if not isinstance(given, list):
        return [distribution(given, place)] * count
    if len(given) != count:
        raise InputError(f"{place} has {len(given)} entries, but must have {count}: {_EACH}.")
    return [distribution(law, f"{place}[{i}]") for i, law in enumerate(given)]
