"""K7 traces of measured links: a line of JSON, then a CSV row for each link that was heard at a time."""

import contextlib
import io
import os
import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError, listing
from . import limits
from .graph_files import Arc, Listing
from .tables.text import read_text

_NEEDED = ("datetime", "src", "dst", "pdr")
_MOST_NUMBERS = 10**8


class K7(NamedTuple):
    listing: Listing  # with each arc's mean probability
    starts: Floats  # (states + 1,): seconds, and last the trace's end
    delivery: Floats  # (states, arcs)


def is_k7(source: Any) -> bool:
    """A spreadsheet may have quoted the line of JSON, of which nothing is needed."""
    with contextlib.suppress(InputError):
        text = read_text(source) if isinstance(source, str | os.PathLike) and os.path.isfile(source) else ""
        return re.match(r'(?i) *"?\{.*\}[",;\t ]*\n.*datetime', text) is not None
    return False


def read_k7(path: str, channel: int | None) -> K7:
    """A *sweep* measures each link once on one channel, and a link that it does not list is at 0.

    Without a `channel` the radio hops, so a link's probability is the mean over the channels' latest sweeps.
    """
    name, rows = os.path.basename(path), _rows(path)
    if channel is not None:
        if not (rows["channel"] == str(channel)).any():
            raise InputError(f"network.channel is {channel}, but {name} has {listing(rows['channel'].unique(), 16)}.")
        rows = rows[rows["channel"] == str(channel)]
    arcs = rows.groupby(["src", "dst"], sort=False)
    rows = rows.assign(arc=arcs.ngroup())
    channels = [_sweeps(part, arcs.ngroups, name) for _, part in rows.groupby("channel")]
    starts = np.unique(np.concatenate([times for times, _ in channels]))
    _check_size(len(starts) * arcs.ngroups, name)
    delivery: Any = sum(sweeps[(times.searchsorted(starts, "right") - 1).clip(0)] for times, sweeps in channels)
    last = max(rows["seconds"].max() - starts[-1], np.median(np.diff(starts)) if len(starts) > 1 else 1.0)
    starts, delivery = np.append(starts, starts[-1] + last) - starts[0], delivery / len(channels)
    mean = np.average(delivery, axis=0, weights=np.diff(starts)).clip(max=1)
    firsts = arcs.head(1)
    found = [
        Arc(a, b, p, f"{name}, line {i}") for i, a, b, p in zip(firsts.index, firsts.src, firsts.dst, mean, strict=True)
    ]
    return K7(Listing(found), starts, delivery)


def _rows(path: str) -> Any:
    """Indexed by line, in order of time."""
    import pandas as pd

    name, text = os.path.basename(path), io.StringIO(read_text(path))
    try:
        # pandas only warns as it cuts long rows short.
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            rows = pd.read_csv(text, skiprows=1, dtype=str, skip_blank_lines=False, na_filter=False, index_col=False)
    except pd.errors.ParserWarning:
        raise InputError(f"{name}: rows have more cells than line 2. Use commas only between cells.") from None
    except ValueError as error:
        raise InputError(f"{name} cannot be read as a K7 trace: {str(error).strip()}") from None
    rows = rows.set_axis(rows.index + 3).rename(columns=str.strip).fillna("").apply(lambda column: column.str.strip())
    if absent := [column for column in _NEEDED if column not in rows]:
        raise InputError(f"{name}, line 2: a K7 trace needs the column '{absent[0]}'.")
    rows = rows[(rows != "").any(axis=1)]
    times = pd.to_datetime(rows["datetime"], format="ISO8601", errors="coerce", utc=True)
    pdr = pd.to_numeric(rows["pdr"], errors="coerce")
    checks = {
        "datetime": (times.notna(), "a time such as 2018-01-11T16:32:22"),
        "pdr": (pdr.between(0, 1), "from 0 to 1"),
    }
    for column, (good, wanted) in (
        checks | {end: (rows[end] != "", "a node's name") for end in ("src", "dst")}
    ).items():
        if not good.all():
            line = good.idxmin()
            raise InputError(f"{name}, line {line}: {column} is {rows[column][line]!r:.40}, but must be {wanted}.")
    if not len(rows) or rows["src"].nunique() > limits.SENSORS:
        raise InputError(f"{name} must list links, among at most {limits.SENSORS:,} nodes.")
    rows = rows.assign(seconds=(times - times.min()).dt.total_seconds(), pdr=pdr, channel=rows.get("channel", ""))
    return rows.sort_values("seconds", kind="stable")


def _sweeps(rows: Any, arcs: int, name: str) -> tuple[Floats, Floats]:
    """One channel's. A sweep ends where a sender comes round again, or a link is measured again."""
    numbers, times, began, measured, last = [], list[float](), dict[str, float](), set[int](), None
    for seconds, sender, arc in zip(rows["seconds"], rows["src"], rows["arc"], strict=True):
        returned = sender != last and began.get(sender, seconds) < seconds
        if not times or returned or arc in measured:
            times.append(seconds)
            began, measured = {}, set()
        began[sender], last = seconds, sender
        measured.add(arc)
        numbers.append(len(times) - 1)
    _check_size(len(times) * arcs, name)
    sweeps = np.zeros((len(times), arcs))
    sweeps[numbers, rows["arc"]] = rows["pdr"]
    return np.array(times), sweeps


def _check_size(numbers: float, name: str) -> None:
    if numbers >= _MOST_NUMBERS:
        raise InputError(f"{name} is too long a trace. Cut it, or choose one network.channel.")
