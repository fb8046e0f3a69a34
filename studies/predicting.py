"""`predict`: the field at places without a sensor, and ahead in time."""

import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..core.arrays import Floats, Ints
from ..core.errors import AssumptionWarning, InputError, listing
from ..estimators.field.learning import Field
from ..estimators.field.model import COMMON, LOCAL
from ..estimators.field.smoother import Answer, Query
from ..scenarios.checks import Notice
from ..scenarios.tables import Positions, TableOptions
from ..scenarios.tables.table import Source
from .folders import check_writable
from .predicting_inputs import DEFAULT_METHOD, Deployment, noise_model, read_deployment, read_places
from .results import Result, new_result

MOST_PREDICTIONS, MOST_PLACES, MOST_AHEAD = 25_000_000, 100_000, 100_000
_MAP_POINTS = 40
_TABLES = ("predictions", "flagged", "sites", "field_map", "field_model", "overview")


def predict(
    readings: Source,
    sensors: Source,
    at: Source | None = None,
    *,
    grid: int | None = None,
    ahead: int = 0,
    method: str = DEFAULT_METHOD,
    options: TableOptions | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Fit a space-time model to dirty readings, and predict a new clean reading at other places.

    The tables are paths, DataFrames or arrays: `readings` (epochs, sensors), `sensors` and `at` (places, 2).
    In place of `at`, `grid` is a number of points along the longer side of the sensors' area. With neither, the
    places are the sensors'. `ahead` adds so many epochs of forecasts. `method` names the noise model.
    The result's `predictions` has the columns time, sensor, estimate and sd; `flagged` lists the doubted readings.
    """
    noise, tell = noise_model(method), progress or (lambda _: None)
    deployment = read_deployment(readings, sensors, options)
    places = _places(deployment, at, grid, options)
    times = _extended(deployment.table.index, _whole(ahead, "ahead", 0, MOST_AHEAD))
    if len(places.names) > MOST_PLACES or len(places.names) * len(times) > MOST_PREDICTIONS:
        raise InputError(
            f"{len(places.names):,} places at {len(times):,} epochs are too many: the limits are {MOST_PLACES:,}"
            f" places and {MOST_PREDICTIONS:,} predictions. Ask for fewer places."
        )
    wanted = Query(places.plane(deployment.positions), _own_sensors(deployment, places), range(len(times)))
    if out is not None:
        check_writable(out, ["summary.json", "report.html", *(f"{name}.csv" for name in _TABLES)])
    mesh, heard = _grid(deployment.positions, _MAP_POINTS), deployment.table.count(axis=1).to_numpy()
    shown = int(np.flatnonzero(heard >= heard.max() / 2)[-1])
    drawn = Query(mesh.plane(deployment.positions), np.full(len(mesh.names), -1), range(shown, shown + 1))
    with threadpool_limits(1):  # the matrices are too small to share
        field = deployment.learn(noise, lambda share: tell(0.7 * share))
        answer, mapped = field.predict([wanted, drawn], lambda share: tell(0.3 * share))

    tables = {
        "predictions": _predictions(times, places.names, answer),
        "flagged": _flagged(deployment, field),
        "sites": _sites(deployment, field, places),
        "field_map": _predictions(times[[shown]], mesh.names, mapped).drop(columns="sensor").join(_located(mesh)),
        "field_model": _model(field),
    }
    trusted = field.fault_probability <= 0.5
    figures = {
        "method": method,
        "sensors": deployment.table.shape[1],
        "epochs": len(deployment.table),
        "ahead": int(ahead),
        "places": len(places.names),
        "flagged": len(tables["flagged"]),
        "flagged_share": len(tables["flagged"]) / int(heard.sum()),
        "left_out_rmse": float(np.sqrt(np.mean((deployment.table.to_numpy() - field.kriged)[trusted] ** 2))),
        "median_sd": float(np.sqrt(np.median(answer.variance))),
    }
    tables["overview"] = pd.DataFrame({"What": _LABELS.values(), "Value": [figures[key] for key in _LABELS]})
    notices = [*deployment.notices, *_remarks(deployment, field, places, wanted)]
    title = f"Predictions from {Path(deployment.readings.source).name}"
    result = new_result("predict", {"title": title, **figures}, tables, notices)
    if out is not None:
        result.save(out)
    warn(notices)
    return result


_LABELS = {
    "method": "Noise model",
    "sensors": "Sensors used",
    "epochs": "Epochs",
    "ahead": "Epochs forecast",
    "places": "Places predicted",
    "flagged": "Readings flagged",
    "left_out_rmse": "RMSE of each sensor kriged from the others",
    "median_sd": "Median sd of the predictions",
}


def warn(notices: list[Notice]) -> None:
    for notice in notices:
        if notice.warns:
            warnings.warn(str(notice), AssumptionWarning, stacklevel=3)


def _whole(value: object, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{name} is {value!r}, but must be a whole number from {least} to {most:,}.")
    return int(value)


def _places(deployment: Deployment, at: Source | None, grid: int | None, options: TableOptions | None) -> Positions:
    if at is not None and grid is not None:
        raise InputError("Both at and grid are given. Give one of them.")
    if grid is not None:
        return _grid(deployment.positions, _whole(grid, "grid", 2, 300))
    return deployment.positions if at is None else read_places(at, options)


def _unwrapped(positions: Positions, like: Positions) -> Floats:
    """Coordinates whose longitudes run on across the date line."""
    coordinates = positions.coordinates.copy()
    if like.geographic:
        middle = np.degrees(np.angle(np.exp(1j * np.radians(like.coordinates[:, 0])).mean()))
        if like.coordinates[:, 0].max() > min(middle + 180, 180) or like.coordinates[:, 0].min() < middle - 180:
            middle %= 360
        coordinates[:, 0] -= 360 * np.round((coordinates[:, 0] - middle) / 360)
    return coordinates


def _grid(positions: Positions, count: int) -> Positions:
    """Nearly square cells over the sensors' bounding box, named by column and row."""
    coordinates = _unwrapped(positions, positions)
    low, high = coordinates.min(axis=0), coordinates.max(axis=0)
    sides = (high - low) * [np.cos(np.radians((low[1] + high[1]) / 2)) if positions.geographic else 1, 1]
    columns, rows = (1 + np.ceil((count - 1) * sides / sides.max() - 1e-6)).astype(int)
    x, y = np.meshgrid(np.linspace(low[0], high[0], columns), np.linspace(low[1], high[1], rows))
    names = [f"x{column}y{row}" for row in range(rows) for column in range(columns)]
    return Positions(names, np.column_stack([x.ravel(), y.ravel()]), positions.geographic)


def _own_sensors(deployment: Deployment, places: Positions) -> Ints:
    """A place with a sensor's name and position is that sensor, and shares its offset. Others get -1."""
    found = deployment.table.columns.get_indexer(places.names)
    gaps = np.linalg.norm(places.plane(deployment.positions) - deployment.points[found], axis=1)
    return np.where(gaps <= 1e-9 * np.ptp(deployment.points, axis=0).max(), found, -1)


def _extended(times: pd.Index, ahead: int) -> pd.Index:
    if not ahead:
        return times
    if len(times) < 2:
        raise InputError("ahead asks for a forecast, but the readings have only one time. It needs at least two.")
    if not isinstance(times, pd.DatetimeIndex):
        return times.append(pd.Index(times[-1] + (times[1] - times[0]) * np.arange(1, ahead + 1)))
    try:
        return times.append(pd.date_range(times[-1], periods=ahead + 1, freq=_step(times))[1:])
    except (pd.errors.OutOfBoundsDatetime, OverflowError):
        raise InputError(f"ahead is {ahead:,}, which goes beyond the last date that can be stored.") from None


def _step(times: pd.DatetimeIndex) -> pd.DateOffset | pd.Timedelta:
    """Months, and days across a change of the clocks, differ in length."""
    wall = times.tz_localize(None)
    months = int(np.diff(12 * wall.year + wall.month)[-1])
    if months and wall.is_month_end.all():
        return pd.offsets.MonthEnd(months)
    if wall.day.nunique() == 1 and months:
        return pd.DateOffset(months=months)
    if (wall - wall.normalize()).nunique() == 1:
        return pd.DateOffset(days=(wall[-1] - wall[-2]).days)
    return times[-1] - times[-2]


def _predictions(times: pd.Index, names: list[str], answer: Answer) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "time": times.repeat(len(names)),
            "sensor": np.tile(np.array(names, dtype=object), len(times)),
            "estimate": answer.mean.ravel(),
            "sd": np.sqrt(answer.variance).ravel(),
        }
    )


def _flagged(deployment: Deployment, field: Field) -> pd.DataFrame:
    table, which = deployment.table, np.nonzero(field.fault_probability > 0.5)
    return pd.DataFrame(
        {
            "time": table.index[which[0]],
            "sensor": table.columns[which[1]],
            "reading": table.to_numpy()[which],
            "expected": field.expected[which],
            "fault_probability": field.fault_probability[which],
        }
    )


def _located(positions: Positions, like: Positions | None = None) -> pd.DataFrame:
    axes = ["lon", "lat"] if positions.geographic else ["x", "y"]
    return pd.DataFrame(_unwrapped(positions, like) if like else positions.coordinates, columns=axes)


def flagged_shares(deployment: Deployment, field: Field) -> pd.Series:
    return (field.fault_probability > 0.5).sum(axis=0) / deployment.table.count()


def _sites(deployment: Deployment, field: Field, places: Positions) -> pd.DataFrame:
    sensors, targets = (
        pd.DataFrame({"sensor": group.names, "role": role}).join(_located(group, deployment.positions))
        for role, group in (("sensor", deployment.positions), ("place", places))
    )
    sensors["flagged_share"] = sensors["sensor"].map(flagged_shares(deployment, field))
    return pd.concat([sensors.dropna(subset="flagged_share"), targets], ignore_index=True)


def _model(field: Field) -> pd.DataFrame:
    terms = pd.DataFrame(field.in_units(field.terms)).rename(columns={"name": "term", "variance": "sd"})
    terms["sd"] **= 0.5
    terms.loc[terms["range"].isin([LOCAL, COMMON]), ["range", "smoothness"]] = np.nan
    return terms


def _remarks(deployment: Deployment, field: Field, places: Positions, wanted: Query) -> Iterator[Notice]:
    if places is not deployment.positions:
        yield from (Notice("places", f"Places: {note}", warns=False) for note in places.notes)
    shares = flagged_shares(deployment, field).sort_values(ascending=False, kind="stable")
    if len(worst := shares[shares > 0.2]):
        text = listing(f"{name} ({share:.0%})" for name, share in worst.items())
        yield Notice("faulty", f"Sensors with many flagged readings: {text}.", warns=False)
    reach = np.linalg.norm(deployment.points - field.place.centre, axis=1).max()
    if (far := np.linalg.norm(wanted.points - field.place.centre, axis=1) > 3 * reach).any():
        text = listing(np.array(places.names)[far])
        yield Notice("far", f"Places far outside the network: {text}. Check their units and the order of the axes.")
