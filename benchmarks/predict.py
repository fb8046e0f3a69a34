"""`predict` beside PyKrige, with every fifth sensor held out at each of the five offsets. Needs ../shared/data."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from pykrige.ok import OrdinaryKriging

from gossipsense.studies import predict

from .harness import Row

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
BROKEN = {"noaa_tmax": [], "intel_lab": ["18"]}  # left out, or the peer's errors and the scores would be that sensor's


def kriged(train: pd.DataFrame, sites: pd.DataFrame, at: pd.DataFrame) -> np.ndarray:
    """Ordinary kriging, epoch by epoch."""
    kind, rows = "geographic" if "lon" in sites else "euclidean", []
    for values in train.to_numpy():
        seen = ~np.isnan(values)
        kriging = OrdinaryKriging(*sites.iloc[seen, 1:].to_numpy().T, values[seen], "spherical", coordinates_type=kind)
        rows.append(kriging.execute("points", *at.iloc[:, 1:].to_numpy().T)[0].data)
    return np.array(rows)


def split(table: pd.DataFrame, sites: pd.DataFrame, offset: int) -> dict[str, float]:
    hidden, rng = np.arange(len(sites)) % 5 == offset, np.random.default_rng(offset)
    train, truth = table.loc[:, ~hidden], table.loc[:, hidden].to_numpy().ravel()
    shifts = (rng.random(train.shape) < 0.05) * rng.choice([-3, 3], train.shape) * np.nanstd(train)
    start = time.perf_counter()
    clean = predict(train, sites, sites[hidden]).predictions
    seconds, dirty = time.perf_counter() - start, predict(train + shifts, sites, sites[hidden]).predictions
    estimates = clean["estimate"], dirty["estimate"], kriged(train, sites[~hidden], sites[hidden]).ravel()
    ours, spoilt, peer = (float(np.sqrt(np.nanmean((estimate - truth) ** 2))) for estimate in estimates)
    coverage = ((clean["estimate"] - truth).abs() < 1.96 * clean["sd"])[~np.isnan(truth)].mean()
    return {"ours": ours, "peer": ours / peer, "dirty": spoilt / ours, "coverage": coverage, "seconds": seconds}


def rows() -> Iterator[Row]:
    for name, broken in BROKEN.items() if DATA.is_dir() else ():
        sites = pd.read_csv(DATA / name / "sensors.csv", dtype={"sensor": str})
        sites = sites[~sites["sensor"].isin(broken)]
        table = pd.read_csv(DATA / name / "readings.csv", index_col="time")[sites["sensor"]]
        found = pd.DataFrame([split(table, sites, offset) for offset in range(5)])
        for offset, row in found.iterrows():
            yield Row(f"{name}, offset {offset}: RMSE", row["ours"])
            yield Row(f"{name}, offset {offset}: RMSE over PyKrige's", row["peer"], at_most=1.02)
        yield Row(f"{name}: RMSE with 5% outliers over clean, worst offset", found["dirty"].max(), at_most=1.1)
        yield Row(f"{name}: coverage of the 95% intervals, lowest", found["coverage"].min(), at_least=0.9)
        yield Row(f"{name}: coverage of the 95% intervals, highest", found["coverage"].max(), at_most=0.98)
        yield Row(f"{name}: seconds, slowest offset", found["seconds"].max(), at_most=30)
