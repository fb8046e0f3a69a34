"""The [detection] table, and the hypotheses that it states."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, field_serializer

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.options import NonNegative, Options, Positive, Probability
from ..estimators.hypotheses import AnyPair, Bernoulli, Gaussian, Hypotheses, Laplace, Poisson
from ..network.radio import Epoch
from .matrices import vector

_EACH = "one for each sensor"


class DetectionOptions(Options):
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
    tau: NonNegative = 0.6
    link_noise: float = Field(default=0.0, ge=0, le=1e100)
    contacts: Literal["all-links", "budget"] | None = None
    share: Probability | None = None
    faults: bool | None = None
    target_error: float = Field(default=0.01, gt=0, lt=0.5)
    change_at: Epoch | None = None
    threshold: float | None = Field(default=None, gt=0, le=1e100)

    @field_serializer("null", "alternative")
    def _as_tables(self, laws: Any) -> Any:
        return [_table_of(law) for law in laws] if isinstance(laws, list) else _table_of(laws)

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
        return Gaussian(mean, sds) if self.family == "gaussian" else Laplace(mean, sds)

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
        if isinstance(value, dict):  # by name, with "*" for the others
            unknown = set(value) - {*names, "*"}
            if unknown or not ("*" in value or len(value) == len(names)):
                problem = f"names '{unknown.pop()}', which is not a sensor" if unknown else 'needs a "*" for the others'
                raise InputError(f"detection.{key} {problem}.")
            value = [value.get(name, value.get("*")) for name in names]
        rows.append(vector(value, f"detection.{key}", len(names), _EACH))
        if bounds and not ((rows[-1] > bounds[0]) & (rows[-1] < bounds[1])).all():
            raise InputError(f"detection.{key} must be above 0{f' and below {bounds[1]:g}' * (bounds[1] < np.inf)}.")
    return np.array(rows)


def _laws(given: Any, place: str, count: int) -> list[Any]:
    if not isinstance(given, list):
        return [_law(given, place)] * count
    if len(given) != count:
        raise InputError(f"{place} has {len(given)} entries, but must have {count}: {_EACH}.")
    return [_law(law, f"{place}[{i}]") for i, law in enumerate(given)]


def _law(given: Any, place: str) -> Any:
    """A frozen distribution, from itself or from a table such as {name = "gamma", a = 2}."""
    from scipy import stats

    try:
        law = given
        if isinstance(given, dict):
            family = vars(stats).get(given["name"])
            assert isinstance(family, stats.rv_continuous | stats.rv_discrete)
            law = family(**{key: float(value) for key, value in given.items() if key != "name"})
        assert np.isfinite(float(law.median())) and (hasattr(law, "logpdf") or hasattr(law, "logpmf"))
    except (AssertionError, AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{place} must be a scipy.stats distribution of one number with valid parameters,"
            f' such as {{name = "gamma", a = 2}}.'
        ) from None
    return law


def _table_of(law: Any) -> Any:
    if law is None or isinstance(law, dict):
        return law
    family = getattr(law, "dist", None)
    if family is None:
        return {"name": f"python: {type(law).__name__}"}  # to repeat the run, pass the object again
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {"name": family.name} | {
        key: float(value) for key, value in (dict(zip(names, law.args, strict=False)) | law.kwds).items()
    }
