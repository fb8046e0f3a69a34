"""scipy.stats distributions, to and from the tables that a scenario file writes them as."""

import contextlib
from typing import Any

import numpy as np

from ..core.errors import InputError


def distribution(given: Any, place: str) -> Any:
    """A frozen distribution, from itself or from a table such as {name = "gamma", a = 2}."""
    with contextlib.suppress(AttributeError, KeyError, OverflowError, TypeError, ValueError):
        law = _named(given) if isinstance(given, dict) else given
        if (hasattr(law, "logpdf") or hasattr(law, "logpmf")) and np.isfinite(float(law.median())):
            return law
    raise InputError(
        f"{place} must be a scipy.stats distribution of one number with valid parameters,"
        f' such as {{name = "gamma", a = 2}}.'
    )


def _named(table: dict[str, Any]) -> Any:
    from scipy import stats

    family = vars(stats).get(table["name"])
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return None
    return family(**{key: float(value) for key, value in table.items() if key != "name"})


def as_table(law: Any) -> Any:
    if law is None or isinstance(law, dict):
        return law
    family = getattr(law, "dist", None)
    if family is None:
        return {"name": f"python: {type(law).__name__}"}  # to repeat the run, pass the object again
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    parameters = dict(zip(names, law.args, strict=False)) | law.kwds
    return {"name": family.name} | {key: float(value) for key, value in parameters.items()}
