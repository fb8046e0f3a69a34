"""Figures of cleaned series."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....core.arrays import Floats
from ...results.data import ResultData
from ..plotting.axes import COLOURS, NamedFigure, fault_image, legend, panels, plain_text, stacked, time_axis

_MOST_SERIES, _MOST_COLUMNS, _CLOSE_UP = 6, 600, 300


def cleaning_figures(result: ResultData) -> Iterator[NamedFigure]:
    table, overview = result["cleaned"], result["overview"]
    count = len(overview)
    filled = overview[overview["readings"] > 0]
    events = filled["flagged"] + filled["jumps"]  # a sensor that breaks for good may have a jump and no flag
    chosen = sorted(events.sort_values(ascending=False, kind="stable").index[:_MOST_SERIES])
    series = [table.iloc[i::count] for i in chosen]
    which = f" These {len(chosen)} of the {len(filled)} have most flags and jumps." * (len(chosen) < len(filled))
    caption = "Readings and estimates. Crosses have a fault probability above 0.5; triangles are off the scale."
    yield NamedFigure("cleaned", caption + which, _series(series))
    if len(table) > 4 * _CLOSE_UP * count and overview["flagged"].any():
        close = [_close_up(one) for one in series if (one["fault_probability"] > 0.5).any()]
        yield NamedFigure("cleaned-close-up", "The same, around each series' largest flagged error.", _series(close))
    if count > _MOST_SERIES:
        yield _map(table, overview)


def draw_series(axes: Axes, times: np.ndarray, table: pd.DataFrame, sds: int) -> None:
    """From the columns reading, estimate, sd and fault_probability. Wild readings do not set the scale."""
    reading, estimate, sd = (table[key].to_numpy(dtype=float) for key in ("reading", "estimate", "sd"))
    flagged = table["fault_probability"].to_numpy() > 0.5
    trusted = np.append(reading[~flagged], estimate)
    low, high = np.nanmin(trusted), np.nanmax(trusted)
    reach = 8 * (high - low) or np.inf
    shown = reading.clip(low - reach, high + reach)
    low, high = min(low, np.nanmin(shown)), max(high, np.nanmax(shown))
    big: dict[str, Any] = {"rasterized": len(times) > 2000}
    size = 4 if len(times) < 200 else 2 if len(times) < 10_000 else 0.8
    axes.plot(times[~flagged], reading[~flagged], ".", color="#777777", markersize=size, label="reading", **big)
    # A line drawn across a gap would pass for an estimate.
    steps = np.diff(times).astype(float)
    gaps = 1 + np.flatnonzero(steps > 10 * np.median(steps)) if len(steps) else np.zeros(0, dtype=int)
    at, middle, sd = np.insert(times, gaps, times[gaps]), np.insert(estimate, gaps, np.nan), np.insert(sd, gaps, 0.0)
    axes.plot(at, middle, color=COLOURS[0], linewidth=0.9, label="estimate", **big)
    axes.fill_between(at, middle - sds * sd, middle + sds * sd, alpha=0.25, linewidth=0, label=f"± {sds} sd", **big)
    for marker, where, label in (
        ("x", flagged & (shown == reading), "flagged"),
        ("^", shown < reading, None),
        ("v", shown > reading, None),
    ):
        axes.plot(
            times[where], shown[where], marker, color=COLOURS[1], markersize=size + 1, mew=0.6, label=label, **big
        )
    if high > low:
        axes.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))


def _series(tables: list[pd.DataFrame]) -> Figure:
    figure, rows = stacked(len(tables))
    for axes, table in zip(rows, tables, strict=True):
        draw_series(axes, time_axis(axes, table["time"]), table, 2)
        axes.set_title(plain_text(table["sensor"].iloc[0], 70), loc="left")
    rows[-1].set_xlabel("time")
    legend(rows[0])
    return figure


def _close_up(table: pd.DataFrame) -> pd.DataFrame:
    error = np.where(table["fault_probability"] > 0.5, (table["reading"] - table["estimate"]).abs(), 0.0)
    start = max(int(error.argmax()) - _CLOSE_UP // 2, 0)
    return table.iloc[start : start + _CLOSE_UP]


def _map(table: pd.DataFrame, overview: pd.DataFrame) -> NamedFigure:
    names = overview["sensor"].to_numpy()
    probability: Floats = table["fault_probability"].to_numpy().reshape(-1, len(names))
    rows = len(probability)
    worst = np.fmax.reduceat(probability, np.arange(0, rows, -(-rows // _MOST_COLUMNS)))
    figure, (axes,) = panels(height=min(1.6 + 0.1 * len(names), 6.4))
    fault_image(axes, worst, names, (0, rows), "row of the readings")
    return NamedFigure("cleaned-map", "Fault probability by sensor and time. Grey is no reading.", figure)
