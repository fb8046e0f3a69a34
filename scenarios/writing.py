"""Writing a scenario as resolved: every default filled in, and its input files beside it."""

from __future__ import annotations

import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ..core.deferred import pd
from ..core.files import checksum
from . import tables
from .mobility import read_tracks
from .scenario import FILE_KEYS, FIRST_FILE_KEYS, Scenario
from .schema import Settings
from .sensor_kinds import users_code
from .target import read_truth
from .timing import AXES

_PLAIN_READINGS = {"delimiter": ",", "header": 1, "time_column": "epoch", "step": "1"}
# The keys that had defaults in release 0.1.0. A later key enters a fingerprint only where it departs from its default,
# so that adding one does not disown an unfinished sweep.
_FIRST_DEFAULTS = """
a algorithm anchors blind collapse common_sd degrees_of_freedom dimensions down downtime drift family fast_sd faults
filter gossip growth held_out hops initial_covariance initial_mean kind largest latency link_noise load_sd local_sd
loss mean measured memory missing network noise number_bytes observes options outages partitions penalty period
persistence probability protocol radio recentre record recovery refit resolution samples scale sd seed sensors size
skip_unknown smallest smoothness start stretch strict swap_share target_error tau threshold title trials version
warmup
"""


def _resolved(scenario: Scenario) -> dict[str, Any]:
    tree, sensors = scenario.settings.model_dump(exclude_none=True, warnings=False), scenario.settings.sensors
    if not isinstance(sensors, list) and sensors.calibration is not None and "noise" not in sensors.model_fields_set:
        del tree["sensors"]["noise"]  # stated, it would overrule the file's
    return tree


def input_sources(scenario: Scenario) -> dict[tuple[str, str], Any]:
    """The path, DataFrame or list under each key that may name a file."""
    found = {(section, key): getattr(getattr(scenario.settings, section), key, None) for section, key in FILE_KEYS}
    return {key: source for key, source in found.items() if source is not None or key in FIRST_FILE_KEYS}


def copied_inputs(scenario: Scenario) -> dict[tuple[str, str], str]:
    """For each key that names a file, its copy's name in a result."""
    return {
        (section, key): f"inputs/{section if (section, key) in FIRST_FILE_KEYS or key == 'file' else key}"
        + (Path(source).suffix if isinstance(source, str) else ".csv")
        for (section, key), source in input_sources(scenario).items()
        if source is not None and not isinstance(source, list)
    }


def inputs_at_risk(scenario: Scenario, out: str | os.PathLike[str], variants: Iterable[Scenario] = ()) -> set[Path]:
    """The files that these scenarios read, but for those that writing the first into `out` copies onto themselves."""
    sources = input_sources(scenario)
    read = {file for one in (scenario, *variants) for file in input_sources(one).values() if _is_file(file)}
    rewritten = {
        os.path.realpath(sources[key])
        for key, name in copied_inputs(scenario).items()
        if _is_file(sources[key]) and os.path.realpath(sources[key]) == os.path.realpath(Path(out, name))
    }
    return {Path(file) for file in read if os.path.realpath(file) not in rewritten}


def write_scenario(scenario: Scenario, folder: Path) -> None:
    """Write `scenario.toml` into `folder`, with copies of what it reads under `inputs`."""
    tree, model = _resolved(scenario), scenario.settings.model
    if model and scenario.settings.data:  # a default prior may move to the readings, but a stated one would not
        tree["model"] = {
            k: v for k, v in tree["model"].items() if k not in model.prior_keys or k in model.model_fields_set
        }
    for (section, key), name in copied_inputs(scenario).items():
        source = tree[section][key]
        (folder / "inputs").mkdir(exist_ok=True)
        tree[section][key] = name
        if isinstance(source, str):
            shutil.copyfile(source, folder / name)
            continue
        table = _as_read(scenario, section, key, source)
        table.to_csv(folder / name, index=False)
        if key == "readings":
            timed = {"delimiter": ",", "header": 1, "time_column": "time", "sensor_column": "none"}
            timed |= {"step": step} if (step := tree[section]["options"].get("step")) else {}
            tree[section]["options"] = timed if table.columns[0] == "time" else _PLAIN_READINGS
        elif section != "data" and key != "calibration":
            tree[section].pop("options", None)
    (folder / "scenario.toml").write_text(tomli_w.dumps(tree), encoding="utf-8")


def _as_read(scenario: Scenario, section: str, key: str, frame: pd.DataFrame) -> pd.DataFrame:
    """What the run took from a DataFrame. Written as it came, its index could be lost, or taken for the time."""
    settings = scenario.settings
    if key == "readings" and settings.data and (readings := settings.readings()):
        if all(other is None for other in (settings.data.truth, settings.data.labels, settings.mobility)):
            # Nothing else refers to its times.
            return readings.table.reset_index(drop=True).reset_index(names="epoch", allow_duplicates=True)
        return readings.table.reset_index(allow_duplicates=True)
    if key == "labels" and settings.data:
        return tables.read_readings(frame, options=settings.data.options).table.reset_index(allow_duplicates=True)
    if key == "truth":
        return read_truth(frame).table.reset_index()
    if key == "calibration":
        return frame.reset_index(drop=frame.index.name is None)
    if section == "mobility":
        axes = [path.table.rename_axis(columns="sensor").stack() for path in read_tracks(frame)]
        return pd.concat(axes, axis=1, keys=AXES[:2]).dropna(how="all").reset_index()
    options = getattr(getattr(settings, section), "options", None)
    if section == "network":
        return tables.read_links(frame, options=options).drop(columns="line").dropna(axis="columns", how="all")
    heights = getattr(getattr(settings, section), "needs_heights", False)
    positions = tables.read_positions(frame, options=options, heights=heights)
    table = positions.table() if positions.heights is None else positions.table().assign(z=positions.heights)
    return table.set_axis(positions.names).reset_index(names="sensor")


def fingerprint(scenario: Scenario, more: Any = None, variants: Iterable[Scenario] = ()) -> str:
    """Equal for scenarios with the same settings, input data and plug-ins, wherever their files lie."""
    settings, digest = scenario.settings, hashlib.sha256()
    for source in input_sources(scenario).values():
        digest.update(_content(source))
    tree = _without_later_defaults(_without_files(scenario), settings)
    digest.update(repr((tree, more, *plugins(scenario).values())).encode())
    for _, content in _further_inputs(scenario, variants):
        digest.update(content)
    return digest.hexdigest()


def contents(scenario: Scenario, variants: Iterable[Scenario] = ()) -> dict[str, Any]:
    """What `fingerprint` covers, under names that tell a user where two scenarios differ."""
    found: dict[str, Any] = {}
    for name, table in _without_files(scenario).items():
        found |= {f"{name}.{key}": value for key, value in table.items()} if isinstance(table, dict) else {name: table}
    found |= {f"the data of {'.'.join(key)}": _content(source) for key, source in input_sources(scenario).items()}
    found |= plugins(scenario)
    for name, content in _further_inputs(scenario, variants):
        found[name] = hashlib.sha256(repr(found[name]).encode() + content).digest()
    return found


def _without_files(scenario: Scenario) -> dict[str, Any]:
    tree = _resolved(scenario)
    for section, key in FILE_KEYS:
        if isinstance(tree.get(section), dict):
            tree[section].pop(key, None)
    return tree


def _without_later_defaults(tree: Any, options: Any) -> Any:
    if isinstance(options, list) and options and isinstance(options[0], BaseModel):
        return list(map(_without_later_defaults, tree, options))
    if not isinstance(options, BaseModel) or not isinstance(tree, dict) or getattr(options, "users_code", None):
        return tree
    fields = type(options).model_fields
    kept = {key for key in tree if key in _FIRST_DEFAULTS.split() or _departs(tree[key], fields[key])}
    return {key: _without_later_defaults(value, getattr(options, key)) for key, value in tree.items() if key in kept}


def _departs(value: Any, field: FieldInfo) -> bool:
    """`value` is dumped and without files, since a DataFrame cannot be compared with a default."""
    default = field.get_default(call_default_factory=True)
    return bool(value != (default.model_dump(exclude_none=True) if isinstance(default, BaseModel) else default))


def users_laws(settings: Settings) -> dict[str, Any]:
    return {
        "the motion's code": settings.model and settings.model.users_code,
        "the sensors' code": users_code(settings.sensors),
    }


def plugins(scenario: Scenario) -> dict[str, str]:
    settings = scenario.settings
    first = {"the protocol's code": settings.gossip.users_code, "the filter's code": settings.filter.users_code}
    return first | {name: code for name, code in users_laws(settings).items() if code}


def _further_inputs(scenario: Scenario, variants: Iterable[Scenario]) -> Iterator[tuple[str, bytes]]:
    """The files and plug-ins that only the variants use, each once."""
    seen = {*(file for file in input_sources(scenario).values() if isinstance(file, str)), *plugins(scenario).values()}
    for variant in variants:
        for key, file in input_sources(variant).items():
            if isinstance(file, str) and file not in seen:
                seen.add(file)
                yield f"the data of {'.'.join(key)}", _content(file)
        for name, code in plugins(variant).items():
            if code and code not in seen:
                seen.add(code)
                yield name, code.encode()


def _is_file(source: Any) -> bool:
    return isinstance(source, str) and os.path.isfile(source)


def _content(source: Any) -> bytes:
    if _is_file(source) and (found := checksum(source)):
        return found
    return (source.to_csv() if hasattr(source, "to_csv") else repr(source)).encode()
