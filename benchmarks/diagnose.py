"""`diagnose` on simulated fields, and on real networks with faults put in. Those need ../shared/data."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gossipsense.estimators.field.model import COMMON, LOCAL, Term, draw
from gossipsense.studies import diagnose

from .harness import Row

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
KINDS = ("drift", "offset", "gain", "stuck")
FIRST_SEED = 100  # the settings were chosen on seeds below 20
FIELDS = (
    (Term("", 4, 0.8, COMMON), Term("", 2, 0.8, 0.5), Term("", 0.1, 0, LOCAL)),
    (Term("", 4, 0.95, COMMON), Term("", 2, 0.9, 0.3), Term("", 0.1, 0.9, LOCAL), Term("", 0.2, 0, LOCAL)),
    (Term("", 1, 0.98, 0.3, 0.5), Term("", 0.05, 0, LOCAL)),
)
Case = tuple[pd.DataFrame, Any, dict[str, str]]  # readings, positions, and each faulty sensor's kind


def simulated(seed: int, sensors: int = 40, epochs: int = 300) -> Case:
    """A healthy field, in which each sensor has a lasting difference."""
    random = np.random.default_rng(seed)
    points = random.random((sensors, 2))
    values = 20 + draw(FIELDS[seed % len(FIELDS)], points, epochs, random) + 0.7 * random.normal(size=sensors)
    return pd.DataFrame(values).rename(columns=str), points, {}


def regional(seed: int) -> Case:
    """From mid-record on, the field rises by up to 2 sd around one sensor: by over a third of that at six more."""
    table, points, _ = simulated(seed)
    gaps = np.linalg.norm(points - points[0], axis=1)
    table.iloc[len(table) // 2 :] += 2 * table.std().median() * np.exp(-((gaps / np.sort(gaps)[6]) ** 2))
    return table, points, {}


def real(name: str, seed: int) -> Case:
    table = pd.read_csv(DATA / name / "readings.csv", index_col="time", parse_dates=True).dropna(axis=1, how="all")
    broken = ["18"] if name == "intel_lab" else []
    return table.drop(columns=broken).astype(float), DATA / name / "sensors.csv", {}


def spoilt(source: Callable[[int], Case], seed: int, early: bool = False) -> Case:
    """Faults of either sign in a tenth of the sensors, of those that report in both halves.

    They last from mid-record on or, if `early`, from the first epoch to there.
    """
    (table, points, truth), random = source(seed), np.random.default_rng([seed, 1])
    half = len(table) // 2
    span = slice(half) if early else slice(half, None)
    able = table.columns[(table[:half].notna().mean() > 0.5) & (table[half:].notna().mean() > 0.5)]
    for k, name in enumerate(random.choice(able, round(table.shape[1] / 10), replace=False)):
        part, sd, sign = table[name].iloc[span], table[name].std(), random.choice([-1, 1])
        truth[name] = KINDS[(seed + k) % len(KINDS)]
        table.loc[part.index, name] = {
            "drift": part + sign * 1.5 * sd * np.linspace(0, 1, len(part)),
            "offset": part + sign * sd,
            "gain": part * (1 + 0.4 * sign),
            "stuck": part * 0 + part.dropna().iloc[0],
        }[truth[name]]
    return table, points, truth


def verdicts(cases: Iterable[Case]) -> pd.DataFrame:
    """For each sensor, its true kind, and that of its longest finding."""
    found = []
    for table, points, truth in cases:
        health = diagnose(table, points).health
        kinds = health.iloc[np.argsort(health["end"] - health["start"])].groupby("sensor")["kind"].last()
        found += [(truth.get(name, ""), kinds.get(name, "")) for name in table]
    return pd.DataFrame(found, columns=["true", "found"])


def scores(label: str, make: Callable[[int], Case], seeds: int, *targets: float | None) -> Iterator[Row]:
    (named, right, others), table = targets or (None,) * 3, verdicts(map(make, range(FIRST_SEED, FIRST_SEED + seeds)))
    faulty, healthy = table[table["true"] != ""], table[table["true"] == ""]
    if len(faulty):
        yield Row(f"{label}: named, of {len(faulty)} faulty", (faulty["found"] != "").mean(), at_least=named)
        for kind, group in faulty.groupby("true"):
            yield Row(f"{label}: named, of {len(group)} with {kind}", (group["found"] != "").mean())
        yield Row(f"{label}: with the right kind", (faulty["found"] == faulty["true"]).mean(), at_least=right)
    yield Row(f"{label}: named, of {len(healthy)} others", (healthy["found"] != "").mean(), at_most=others)


def rows() -> Iterator[Row]:
    if DATA.is_dir():
        yield from scores("pm10", partial(spoilt, partial(real, "pm10")), 12, 0.9, 0.7, 0.03)
    yield from scores("Healthy fields", simulated, 15, None, None, 0.01)
    yield from scores("Small healthy fields", partial(simulated, sensors=8, epochs=100), 30, None, None, 0.01)
    yield from scores("A regional event", regional, 6, None, None, 0.01)
    yield from scores("Simulated fields", partial(spoilt, simulated), 6)
    for name, seeds in (("intel_lab", 4), ("noaa_tmax", 2)) if DATA.is_dir() else ():
        yield from scores(name, partial(spoilt, partial(real, name)), seeds)
    for name, seeds in (("pm10", 4), ("intel_lab", 4), ("noaa_tmax", 1)) if DATA.is_dir() else ():
        yield from scores(f"{name}, faulty at first", partial(spoilt, partial(real, name), early=True), seeds)
