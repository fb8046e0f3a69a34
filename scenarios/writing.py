"""Writing a scenario as resolved: every default filled in, and its input files beside it."""

import hashlib
import shutil
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from . import tables
from .scenario import FILE_KEYS, Scenario

_PLAIN_READINGS = {"delimiter": ",", "header": 1, "time_column": "epoch", "step": "1"}


def _resolved(scenario: Scenario) -> dict[str, Any]:
    return scenario.settings.model_dump(exclude_none=True, warnings=False)


def write_scenario(scenario: Scenario, folder: Path) -> None:
    """Write `scenario.toml` into `folder`, with copies of what it reads under `inputs`."""
    tree = _resolved(scenario)
    for section, key in FILE_KEYS:
        source = tree[section].get(key) if isinstance(tree.get(section), dict) else None
        if source is None or isinstance(source, list):
            continue
        name = f"inputs/{section}{Path(source).suffix if isinstance(source, str) else '.csv'}"
        (folder / "inputs").mkdir(exist_ok=True)
        tree[section][key] = name
        if isinstance(source, str):
            shutil.copyfile(source, folder / name)
            continue
        _as_read(scenario, section, source).to_csv(folder / name, index=False)
        if section == "data":
            tree[section]["options"] = _PLAIN_READINGS
    (folder / "scenario.toml").write_text(tomli_w.dumps(tree), encoding="utf-8")


def _as_read(scenario: Scenario, section: str, frame: pd.DataFrame) -> pd.DataFrame:
    """What the run took from a DataFrame. Written as it came, its index could be lost, or taken for the time."""
    if section == "data" and scenario.settings.data:
        readings = scenario.settings.data.read().table.reset_index(drop=True)
        return readings.reset_index(names="epoch", allow_duplicates=True)
    if section == "network":
        return tables.read_links(frame).drop(columns="line").dropna(axis="columns", how="all")
    positions = tables.read_positions(frame)
    return positions.table().set_axis(positions.names).reset_index(names="sensor")


def fingerprint(scenario: Scenario, more: Any = None) -> str:
    """Equal for scenarios with the same settings and the same input data, wherever their files lie."""
    tree, digest = _resolved(scenario), hashlib.sha256()
    for section, key in FILE_KEYS:
        source: Any = tree[section].pop(key, None) if isinstance(tree.get(section), dict) else None
        if isinstance(source, str) and Path(source).is_file():
            with open(source, "rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        else:
            digest.update((source.to_csv() if hasattr(source, "to_csv") else repr(source)).encode())
    digest.update(repr((tree, more, scenario.settings.gossip.users_code, scenario.settings.filter.users_code)).encode())
    return digest.hexdigest()
