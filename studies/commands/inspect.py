"""`inspect`: what the reader makes of a file."""

import os
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from ...core.errors import InputError, listing
from ...estimators.checks import one_of
from ...scenarios.graph_files import read_network
from ...scenarios.k7 import is_k7, read_k7
from ...scenarios.tables import TableOptions, read_positions, read_readings
from ...scenarios.tables.table import Source

_ROWS, _COLUMNS, _NAMES = 5, 8, 40
_KINDS_BY_SUFFIX = {".geojson": "positions", ".gml": "links", ".graphml": "links"}


def inspect(source: Source, *, kind: str | None = None, options: TableOptions | None = None) -> str:
    """A page of text on a table as it is read: its times, step, sensors, first rows, and what was left out.

    `kind` is "readings", "positions" or "links". By default it is the first of these that the table can be.
    """
    if kind is not None:
        return _PAGES[one_of(kind, "kind", _PAGES)](source, options)
    if isinstance(source, str | os.PathLike) and (kind := _KINDS_BY_SUFFIX.get(os.path.splitext(source)[1].lower())):
        return _PAGES[kind](source, options)
    if is_k7(source):
        return _links_page(source, options)
    try:
        return _readings_page(source, options)
    except InputError as failure:
        return _as_other_kind(source, options, failure)


def _as_other_kind(source: Source, options: TableOptions | None, failure: InputError) -> str:
    """Only if the table holds nothing else: readings with coordinates beside them are still readings."""
    if not isinstance(source, str | os.PathLike) or os.path.isfile(source):  # a pipe cannot be read twice
        for kind, read in (("positions", read_positions), ("links", read_network)):
            try:
                notes = read(source, options=options).notes
            except InputError:
                continue
            if not any(note.startswith(("Columns ignored", "There is no")) for note in notes):
                return _PAGES[kind](source, options)
    raise failure


def _readings_page(source: Source, options: TableOptions | None) -> str:
    read = read_readings(source, options=options)
    table, roles = read.table, read.roles
    facts = {
        "Readings": f"{table.count().sum():,}",
        "Times": f"{len(table):,}, from {table.index[0]} to {table.index[-1]}",
        "Time from": _names(roles["time"]) or "no column",
    }
    try:
        read = read.on_grid()
        facts["Step"] = _step(read.table.index)
        facts["Epochs"] = f"{len(read.table):,}, with {read.table.isna().to_numpy().mean():.1%} of the readings missing"
    except InputError as failure:
        facts["Step"] = f"none. {failure}"
    facts["Sensors"] = f"{table.shape[1]:,}: {_names(table.columns)}"
    if roles["sensor"]:
        facts |= {"Names from": _names(roles["sensor"]), "Values from": _names(roles["reading"])}
    facts["Left out"] = _names(roles["ignored"]) or "no column"
    return _page(facts, read.table.rename_axis(columns="time", index=None), read.notes)


def _step(times: pd.Index) -> str:
    if len(times) < 2:
        return "none, since there is one time"
    if not isinstance(times, pd.DatetimeIndex):
        return f"{times[1] - times[0]:.6g}"
    seconds = np.diff(times.tz_localize(None).to_numpy()) / np.timedelta64(1, "s")
    step = float(np.quantile(seconds, 0.5, method="lower"))
    if step >= 28 * 86_400 and (np.ptp(seconds) or times[0].day == times[1].day):
        count, unit = float(round(step / 86_400 / 30.44)), "month"
    else:
        units = {"day": 86_400, "hour": 3600, "minute": 60}
        unit = next((name for name, length in units.items() if step % length == 0), "second")
        count = step / units.get(unit, 1)
    return f"{count:g} {unit}{'s' * (count != 1)}"


def _positions_page(source: Source, options: TableOptions | None) -> str:
    positions = read_positions(source, options=options)
    table = positions.table().set_axis(positions.names)
    facts = {"Positions": f"{len(table):,}: {_names(positions.names)}"}
    facts |= {str(axis): f"from {values.min():g} to {values.max():g}" for axis, values in table.items()}
    return _page(facts, table, positions.notes)


def _links_page(source: Source, options: TableOptions | None) -> str:
    network = read_k7(str(source), None).listing if is_k7(source) else read_network(source, options=options)
    names = list(dict.fromkeys([*network.nodes, *(end for arc in network.arcs for end in arc[:2])]))
    table = pd.DataFrame([arc[:3] for arc in network.arcs], columns=["sender", "receiver", "probability"])
    return _page({"Links": f"{len(table):,}", "Sensors": f"{len(names):,}: {_names(names)}"}, table, network.notes)


def _names(names: Iterable[str]) -> str:
    return listing(map(repr, names), most=_NAMES)


def _page(facts: dict[str, str], table: pd.DataFrame, notes: list[str]) -> str:
    first = table.head(_ROWS).to_string(max_cols=_COLUMNS, na_rep="-", float_format="{:.10g}".format)
    lines = [*(f"{label:<12} {text}" for label, text in facts.items()), "", first, "", *(f"Note: {n}" for n in notes)]
    return "\n".join(lines).rstrip()


_PAGES: dict[str, Callable[[Source, TableOptions | None], str]] = {
    "readings": _readings_page,
    "positions": _positions_page,
    "links": _links_page,
}
