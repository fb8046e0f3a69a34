"""Detection from innovations: does the false-alarm rate hold, and how soon do agents ring?"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from gossipsense import fit, run

from .harness import Row

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
WALK: dict[str, Any] = {
    "seed": 1,
    "record": False,
    "model": {"transition": 1.0, "process_noise": 0.01},
    "sensors": {"count": 12, "observes": "all", "noise": 1.0},
    "network": {"generator": "ring"},
    "detection": {"source": "innovations", "false_alarm_every": 100_000},
}
BIAS = {"kind": "bias", "scale": 2.0, "start": 200, "length": 10**6, "sensors": ["s0", "s1", "s2"]}
HEALTHY: dict[str, dict[str, Any]] = {
    "as stated": {},
    "a fast walk, little talk": {"model.process_noise": 1.0, "gossip.rate": 4, "detection.false_alarm_every": 10_000},
    "all links, 30% lost": {"detection.contacts": "all-links", "radio.loss": 0.3, "detection.false_alarm_every": 1000},
}


def rows() -> Iterator[Row]:
    for name, changes in HEALTHY.items():
        every = changes.get("detection.false_alarm_every", 100_000)
        summary = run(WALK, changes | {"epochs": 10_000, "trials": every // 100}).summary
        yield Row(f"False alarms, seen over asked for: {name}", summary["false_alarm_rate"] * every, 0.5, 2)
    for rate in (12, 24):
        missed = run(WALK, {"epochs": 240, "trials": 1000, "faults": BIAS, "gossip.rate": rate}).sensors["undetected"]
        yield Row(f"Share of trials in which the slowest agent rings within 40 epochs, rate {rate}", 1 - missed.max())
    changes = {"epochs": 400, "trials": 200, "faults": BIAS}
    for name, more in {"": {}, ", no communication": {"gossip.rate": 0}}.items():
        table = run(WALK, changes | more).delays.query("false_alarm_every in (1000, 10_000, 100_000)")
        for (method, every), each in table.groupby(["method", "false_alarm_every"]):
            what = f"{method}{name}, a false alarm in {every:,.0f}"
            yield Row(f"Delay over agents: {what}", each["delay"].to_numpy())
            yield Row(f"Share missed: {what}", each["undetected"].mean())
    if DATA.is_dir():
        yield from _motes(DATA / "wsn_multihop")
        yield from _intel_lab(DATA / "intel_lab")


def _motes(folder: Path) -> Iterator[Row]:
    steps = pd.read_csv(folder / "readings.csv", index_col=0)[:2400].diff(20).cov().to_numpy() / 20
    start = {"initial_mean": 28.0, "initial_covariance": 9.0}
    scenario = {
        "seed": 1,
        "data": {"readings": folder / "readings.csv", "labels": folder / "labels.csv"},
        "model": {"kind": "random-walk", "size": 4, "process_noise": steps.round(5), **start},
        "sensors": {"observes": "cycle", "noise": 1e-4},
        "network": {"generator": "path"},
        "gossip": {"rate": 16},
        "detection": {"source": "innovations", "calibration_epochs": 200_000},
    }
    result = run(scenario)
    yield Row("wsn_multihop: delay over agents", result.sensors["delay"].to_numpy())
    yield Row("wsn_multihop: false alarms an epoch", result.summary["false_alarm_rate"])


def _intel_lab(folder: Path) -> Iterator[Row]:
    """The scenario that `fit` writes, at the default `false_alarm_every`."""
    scenario = fit(folder / "readings.csv", folder / "sensors.csv", links=folder / "links.csv").scenario
    for what, more in {"Intel lab": [], "Intel lab without mote 18": ["18"]}.items():
        held_out = [*scenario.settings.data.held_out, *more]
        result = run(scenario, {"detection.source": "innovations", "trials": 1, "data.held_out": held_out})
        yield Row(f"{what}: alarms", len(result.events))
        if len(result.events):
            yield Row(f"{what}: their epochs", result.events["epoch"].to_numpy())
        yield Row(f"{what}: threshold", result.summary["threshold"])
        yield Row(f"{what}: highest statistic", result.alarm_evidence["statistic"].max())
        for mote, evidence in result.alarm_evidence.groupby("sensor")["evidence"].max().nlargest(5).items():
            yield Row(f"{what}: highest evidence of mote {mote}", evidence)
