"""Writing a scenario as resolved: every default filled in, and its input files beside it."""

import hashlib
import shutil
from pathlib import Path
from typing import Any

import tomli_w

from .scenario import FILE_KEYS, Scenario


def resolved(scenario: Scenario) -> dict[str, Any]:
    return scenario.settings.model_dump(exclude_none=True, warnings=False)


def write_scenario(scenario: Scenario, folder: Path) -> None:
    """Write `scenario.toml` into `folder`, with copies of what it reads under `inputs`."""
    tree = resolved(scenario)
    for section, key in FILE_KEYS:
        source = tree[section].get(key) if isinstance(tree.get(section), dict) else None
        if source is None or isinstance(source, list):
            continue
        name = f"inputs/{section}{Path(source).suffix if isinstance(source, str) else '.csv'}"
        (folder / "inputs").mkdir(exist_ok=True)
        if isinstance(source, str):
            shutil.copyfile(source, folder / name)
        else:
            source.to_csv(
                folder / name,
                index=key == "readings" or source.index.name is not None,
                index_label=source.index.name or "time",
            )
        tree[section][key] = name
    (folder / "scenario.toml").write_text(tomli_w.dumps(tree), encoding="utf-8")


def fingerprint(scenario: Scenario, more: Any = None) -> str:
    """Equal for scenarios with the same settings and the same input data, wherever their files lie."""
    tree, digest = resolved(scenario), hashlib.sha256()
    for section, key in FILE_KEYS:
        source: Any = tree[section].pop(key, None) if isinstance(tree.get(section), dict) else None
        if isinstance(source, str) and Path(source).is_file():
            with open(source, "rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        else:
            digest.update((source.to_csv() if hasattr(source, "to_csv") else repr(source)).encode())
    digest.update(repr((tree, more, scenario.settings.gossip.users_code, scenario.settings.filter.users_code)).encode())
    return digest.hexdigest()
