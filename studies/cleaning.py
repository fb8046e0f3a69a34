"""`clean`: each series' signal, its uncertainty and its faults, from the readings alone."""

import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import InputError, listing, suggestion
from ..estimators.fault_bucket.series import resolution, robust_sd, typical_step
from ..scenarios.checks import Notice
from ..scenarios.tables import Readings, TableOptions, read_readings
from ..scenarios.tables.table import Source
from .cleaning_methods import METHODS
from .folders import check_writable
from .results import Result, new_result

_SHORT = 20  # readings
_STUCK = 30  # equal readings in a row
_MANY = 0.2  # flagged share
_WILDEST = 1e30  # times the usual change; squares of more could overflow


class _Outcome(NamedTuple):
    columns: Floats  # (3, T): estimate, sd and fault probability
    jumps: tuple[int, ...] = ()
    noise_sd: float = math.nan
    length_scale: float = math.nan
    smoothness: float = math.nan
    remarks: tuple[str, ...] = ()


_MEANINGS = {
    "constant": "Series with only one value are their own estimate, with nothing flagged",
    "short": f"Series of fewer than {_SHORT} readings say little about their model or their faults",
    "coarse": "In coarsely rounded series, the rounding sets the noise",
    "stuck": f"Runs of {_STUCK} or more equal readings may be a stuck sensor, but are not flagged for that",
}


def clean(
    readings: Source,
    *,
    method: str = "fault-bucket",
    options: TableOptions | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Fit a model to each series by itself, and estimate its signal and its faults. Saved if `out` is given.

    `readings` is a file, a DataFrame, a Series, or an array of shape (T,) or (T, sensors). `method` is
    "fault-bucket", "markov", "student-t", "sparse" or "kalman". `progress` is told each further share of the work.
    The tables are `cleaned`, with a row for each time and sensor, and `overview`, with a row for each sensor.
    """
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"The method {method!r} is not known. {suggestion(str(method), METHODS)}")
    read = read_readings(readings, options)
    if out is not None:
        check_writable(out, ("summary.json", "report.html", "manifest.json", "cleaned.csv", "overview.csv"))
    table, times, outcomes = read.table, read.elapsed, {}
    for name, column in table.items():
        outcomes[str(name)] = _clean_series(column.to_numpy(dtype=float), times, method)
        if progress:
            progress(1 / table.shape[1])
    estimate, sd, probability = np.stack([outcome.columns for outcome in outcomes.values()], axis=2)
    cleaned = {
        "time": table.index.repeat(len(outcomes)),
        "sensor": np.tile(np.array(list(outcomes), dtype=object), len(table)),
        "reading": table.to_numpy(dtype=float).ravel(),
        "estimate": estimate.ravel(),
        "sd": sd.ravel(),
        "fault_probability": probability.ravel(),
    }
    overview = _overview(table, outcomes)
    count, flagged = int(overview["readings"].sum()), int(overview["flagged"].sum())
    summary = {
        "title": f"Cleaned {Path(readings).name if isinstance(readings, str | os.PathLike) else 'readings'}",
        "method": method,
        "sensors": len(outcomes),
        "readings": count,
        "flagged": flagged,
        "flagged_share": flagged / count,
    }
    tables = {"cleaned": pd.DataFrame(cleaned), "overview": overview}
    result = new_result("clean", summary, tables, _notices(read, outcomes, overview))
    if out is not None:
        result.save(out)
    return result


def _clean_series(values: Floats, times: Floats, method: str) -> _Outcome:
    present = values[~np.isnan(values)]
    if not len(present):
        return _Outcome(np.full((3, len(values)), np.nan), remarks=("empty",))
    change = robust_sd(np.diff(present), present)
    if not change:
        sd = np.full(len(values), 0.0 if len(present) > 1 else np.nan)
        columns = np.array([np.full(len(values), present[0]), sd, np.where(np.isnan(values), np.nan, 0.0)])
        return _Outcome(columns, remarks=("constant",))
    unit = math.ldexp(1.0, math.frexp(change)[1])  # a power of 2 changes no digit
    found = METHODS[method](np.clip(values / unit, -_WILDEST, _WILDEST), times)
    noise_sd = unit * found.model.noise_sd
    longest = np.diff(np.flatnonzero(np.diff(present, prepend=np.nan, append=np.nan) != 0)).max()
    coarse = resolution(present) > 2 * noise_sd
    remarks = {"short": len(present) < _SHORT, "coarse": coarse, "stuck": longest >= _STUCK and not coarse}
    return _Outcome(
        np.array([unit * found.estimate, unit * found.sd, found.fault_probability]),
        tuple(found.jumps.tolist()),
        noise_sd,
        found.model.length_scale / typical_step(np.diff(times[~np.isnan(values)])),
        found.model.smoothness,
        tuple(remark for remark, holds in remarks.items() if holds),
    )


def _overview(table: pd.DataFrame, outcomes: dict[str, _Outcome]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "sensor": name,
            "readings": count,
            "flagged": int((outcome.columns[2] > 0.5).sum()),
            "jumps": len(outcome.jumps),
            "noise_sd": outcome.noise_sd,
            "length_steps": outcome.length_scale,
            "smoothness": outcome.smoothness,
            "remarks": ", ".join(outcome.remarks) or "none",
        }
        for (name, outcome), count in zip(outcomes.items(), table.count(), strict=True)
    )


def _notices(read: Readings, outcomes: dict[str, _Outcome], overview: pd.DataFrame) -> Iterator[Notice]:
    for note in read.notes:
        yield Notice("data", note, warns=False)
    if read.options.step is not None and read.table.index.dtype.kind != "i":
        yield Notice("data", "The option step has no effect here: each reading is used at its own time.", warns=False)
    for remark, meaning in _MEANINGS.items():
        if names := [name for name, outcome in outcomes.items() if remark in outcome.remarks]:
            yield Notice(remark, f"{meaning}: {listing(names)}.", warns=False)
    if jumps := [f"{name} at {read.table.index[k]}" for name, outcome in outcomes.items() for k in outcome.jumps]:
        yield Notice("jumps", f"Lasting changes of level were taken as real: {listing(jumps, most=4)}.", warns=False)
    flags = np.array([outcome.columns[2] > 0.5 for outcome in outcomes.values()]).sum(axis=0)
    shared = read.table.index[(flags >= 3) & (3 * flags >= read.table.count(axis=1).to_numpy())]
    if len(shared):
        when = listing(map(str, shared), most=3)
        text = f"A third or more of the series are flagged at once, which suggests a real event, at {when}."
        yield Notice("together", text, warns=False)
    doubtful = overview["sensor"][overview["flagged"] > _MANY * overview["readings"]]
    if len(doubtful):
        yield Notice(
            "many-faults",
            f"Over {_MANY:.0%} of the readings are flagged in {listing(doubtful)}. Look at the plot: the signal may be"
            " too abrupt for the model.",
        )
