"""`predict` and `fit` beside PyKrige, the papers' estimators and seasonal naive forecasts. Needs ../shared/data.

In space, every fifth sensor is held out, at each of the five offsets.
"""

import itertools
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pykrige.ok import OrdinaryKriging
from pykrige.uk import UniversalKriging

from gossipsense.estimators.field.skew import TRANSFORMS, Transform
from gossipsense.estimators.field.smoother import Answer
from gossipsense.estimators.models.spatial import distances
from gossipsense.studies import fit, predict, run

from .harness import Row

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
BROKEN = {"noaa_tmax": [], "intel_lab": ["18"]}  # left out, or the peer's errors and the scores would be that sensor's


def kriged(train: pd.DataFrame, sites: pd.DataFrame, at: pd.DataFrame) -> np.ndarray:
    """Ordinary kriging, epoch by epoch."""
    kind, rows = "geographic" if "lon" in sites else "euclidean", []
    for values in train.to_numpy():
        seen = ~np.isnan(values)
        kriging = OrdinaryKriging(
            *sites.iloc[seen, 1:].to_numpy(float).T, values[seen], "spherical", coordinates_type=kind
        )
        rows.append(kriging.execute("points", *at.iloc[:, 1:].to_numpy(float).T)[0].data)
    return np.array(rows)


def split(table: pd.DataFrame, sites: pd.DataFrame, offset: int) -> dict[str, float]:
    hidden, rng = np.arange(len(sites)) % 5 == offset, np.random.default_rng(offset)
    train, truth = table.loc[:, ~hidden], table.loc[:, hidden].to_numpy().ravel()
    shifts = (rng.random(train.shape) < 0.05) * rng.choice([-3, 3], train.shape) * np.nanstd(train)
    start = time.perf_counter()
    clean = predict(train, sites, sites[hidden]).predictions
    seconds, dirty = time.perf_counter() - start, predict(train + shifts, sites, sites[hidden]).predictions
    estimates = clean["estimate"], dirty["estimate"], kriged(train, sites[~hidden], sites[hidden]).ravel()
    ours, spoilt, peer = (rmse(estimate, truth) for estimate in estimates)
    coverage = ((clean["estimate"] - truth).abs() < 1.96 * clean["sd"])[~np.isnan(truth)].mean()
    return {"ours": ours, "peer": ours / peer, "dirty": spoilt / ours, "coverage": coverage, "seconds": seconds}


def network(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    sites = pd.read_csv(DATA / name / "sensors.csv", dtype={"sensor": str})
    sites = sites[~sites["sensor"].isin(BROKEN.get(name, []))]
    return pd.read_csv(DATA / name / "readings.csv", index_col="time")[sites["sensor"]], sites


def rmse(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean((np.ravel(estimate) - np.ravel(truth)) ** 2)))


def temperatures() -> Iterator[Row]:
    for name in BROKEN:
        table, sites = network(name)
        found = pd.DataFrame([split(table, sites, offset) for offset in range(5)])
        for offset, row in found.iterrows():
            yield Row(f"{name}, offset {offset}: RMSE", row["ours"])
            yield Row(f"{name}, offset {offset}: RMSE over PyKrige's", row["peer"], at_most=1.02)
        yield Row(f"{name}: RMSE with 5% outliers over clean, worst offset", found["dirty"].max(), at_most=1.1)
        yield Row(f"{name}: coverage of the 95% intervals, lowest", found["coverage"].min(), at_least=0.9)
        yield Row(f"{name}: coverage of the 95% intervals, highest", found["coverage"].max(), at_most=0.98)
        yield Row(f"{name}: seconds, slowest offset", found["seconds"].max(), at_most=30)


def universal(train: np.ndarray, sites: np.ndarray, at: np.ndarray, **variogram: Any) -> Answer:
    """Universal kriging with a drift in the third coordinate, epoch by epoch."""
    rows = []
    for values in train:
        x, y, height = sites[~np.isnan(values)].T
        drift = {"drift_terms": ["specified"], "specified_drift": [height]}
        kriging = UniversalKriging(x, y, values[~np.isnan(values)], **drift, **variogram)
        rows.append(kriging.execute("points", *at.T[:2], specified_drift_arrays=[at[:, 2]]))
    return Answer(*np.array(rows).swapaxes(0, 1))


def tuned_universal(train: np.ndarray, sites: np.ndarray, at: np.ndarray) -> np.ndarray:
    """With the transform and the one exponential variogram that krige each training sensor from the others best."""
    gaps, drift, trials = distances(sites[:, :2], sites[:, :2]), np.column_stack([np.ones(len(sites)), sites[:, 2]]), []
    for name, reach, nugget in itertools.product(
        TRANSFORMS, gaps.max() * 2.0 ** np.arange(-1, 3), (0.02, 0.05, 0.1, 0.2, 0.4)
    ):
        scale, covariance = Transform.named(name, train), np.exp(-3 * gaps / reach) + nugget * np.eye(len(gaps))
        values = scale.forward(train[::3])
        mean, variance = np.full((2, *values.shape), np.nan)
        for t, seen in enumerate(~np.isnan(values)):  # Dubrule's formula
            system = np.block([[covariance[seen][:, seen], drift[seen]], [drift[seen].T, np.zeros((2, 2))]])
            precision = np.linalg.inv(system)[:-2, :-2]
            variance[t, seen] = 1 / precision.diagonal()
            mean[t, seen] = values[t, seen] - precision @ values[t, seen] * variance[t, seen]
        sill = np.nanmean((values - mean) ** 2 / variance)
        error = rmse(scale.moments(Answer(mean, sill * variance)).mean, train[::3])
        trials.append((error, scale, {"psill": sill, "range": reach, "nugget": sill * nugget}))
    _, scale, best = min(trials, key=lambda trial: trial[0])
    found = universal(scale.forward(train), sites, at, variogram_model="exponential", variogram_parameters=best)
    return scale.moments(found).mean


def particles() -> Iterator[Row]:
    """Pooled over the offsets."""
    (table, sites), found = network("pm10"), defaultdict(list)
    points, height = sites[["x", "y", "altitude"]].to_numpy(float), {"covariates": ["altitude"]}
    ours = {
        "predict, without altitude": {},
        "predict": height,
        "predict, --transform none": height | {"transform": "none"},
        "predict, --estimator kriged": height | {"estimator": "kriged"},
        "predict, --estimator student-t": height | {"estimator": "student-t"},
    }
    for offset in range(5):
        hidden = np.arange(len(sites)) % 5 == offset
        train, truth = table.loc[:, ~hidden], table.loc[:, hidden].to_numpy().ravel()
        for label, settings in ours.items():
            found[label].append(predict(train, sites, sites[hidden], **settings).predictions.assign(truth=truth))
        given = train.to_numpy(), points[~hidden], points[hidden]
        peers = {
            "PyKrige, ordinary": kriged(train, sites.iloc[~hidden, :3], sites.iloc[hidden, :3]),
            "PyKrige, universal": universal(*given, variogram_model="spherical").mean,
            "PyKrige, universal and tuned": tuned_universal(*given),
        }
        for label, estimate in peers.items():
            found[label].append(pd.DataFrame({"estimate": estimate.ravel(), "truth": truth}))
    for label, parts in found.items():
        pooled, main = pd.concat(parts).dropna(subset="truth"), label == "predict"
        yield Row(f"pm10, {label}: RMSE", rmse(pooled["estimate"], pooled["truth"]), at_most=5.5 if main else None)
        if "lower" in pooled:
            inside = pooled["truth"].between(pooled["lower"], pooled["upper"])
            fifths = inside.groupby(pd.qcut(pooled["estimate"].to_numpy(), 5, labels=False)).mean()
            for k, share in enumerate(fifths, 1):
                yield Row(f"pm10, {label}: 90% bounds' coverage, fifth {k}", share, *[0.87, 0.93] * main)
            yield Row(f"pm10, {label}: lower bounds below zero", (pooled["lower"] < 0).mean())


def demand() -> Iterator[Row]:
    """A day ahead, from every fourth midnight of the last eight weeks, so from each weekday twice."""
    table = pd.read_csv(DATA / "isone_load" / "readings.csv", index_col="time")
    ends, load = range(len(table) - 24, len(table) - 56 * 24, -4 * 24), table.to_numpy()
    ours = pd.concat([predict(table[:end], ahead=24).predictions.tail(24 * table.shape[1]) for end in ends])
    truth, *naive = (np.ravel([load[end - lag : end - lag + 24] for end in ends]) for lag in (0, 24, 168))
    errors = [rmse(forecast, truth) for forecast in naive]
    yield Row("isone_load, a day ahead: RMSE", rmse(ours["estimate"], truth), at_most=round(min(errors)))
    yield Row("isone_load, the day before: RMSE", errors[0])
    yield Row("isone_load, the week before: RMSE", errors[1])
    yield Row("isone_load: 90% bounds' coverage", ((ours["lower"] <= truth) & (truth <= ours["upper"])).mean())


def anchors() -> Iterator[Row]:
    """The centralised filter of a fitted scenario, on the sensors that `fit` holds out."""
    table, sites = network("noaa_tmax")
    fitted = fit(table, sites)
    hidden, chosen = (
        sites["sensor"].isin(fitted.scenario.settings.data.held_out).to_numpy(),
        fitted.summary["model.anchors"],
    )
    for count in sorted({64, chosen, len(sites)}):
        error = run(fitted.scenario, {"model.anchors": count, "gossip.rate": 1, "trials": 1}).summary[
            "central_held_out_rmse"
        ]
        yield Row(f"noaa_tmax, fit with {count} anchors{', as chosen' * (count == chosen)}: held-out RMSE", error)
    scored = table[fitted.scenario.settings.warmup :]
    peer = kriged(scored.loc[:, ~hidden], sites[~hidden], sites[hidden])
    yield Row("noaa_tmax, PyKrige on the same sensors: RMSE", rmse(peer, scored.loc[:, hidden].to_numpy()))


def rows() -> Iterator[Row]:
    for part in (temperatures, particles, demand, anchors) if DATA.is_dir() else ():
        yield from part()
