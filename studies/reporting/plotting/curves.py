"""A result seen as a list of points: a sweep has many, and a run has one."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...results.costs import BUDGET_KEYS
from ...results.data import ResultData
from ..summary_table import number
from .axes import COLOURS, drawable, logarithmic, name_ticks, plain_text, series_style

_MOST_CURVES = 10
_OFF_SCALE: dict[str, Any] = {"linestyle": "", "marker": "^", "markersize": 6, "mfc": "white", "zorder": 3}
_BUDGETS = {key: f"budget ({cost} an epoch)" for cost, key in BUDGET_KEYS.items()}


class Curve(NamedTuple):
    label: str
    colour: Any
    table: pd.DataFrame
    summary: pd.Series


def curves(result: ResultData, name: str) -> list[Curve]:
    """The table `name` for each point, or for an even choice of points if there are many."""
    if "sweep" not in result:
        return [Curve("gossip", COLOURS[0], result[name], pd.Series(result.summary))]
    groups, varied = list(result[name].groupby("point")), result.summary["varied"]
    chosen = np.unique(np.linspace(0, len(groups) - 1, _MOST_CURVES).round().astype(int))
    ordered = len(varied) == 1 and pd.api.types.is_numeric_dtype(result["sweep"][varied[0]])
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(chosen))) if ordered else COLOURS
    points = [(result["sweep"].iloc[groups[i][0]], groups[i][1]) for i in chosen]
    return [Curve(_label(row[key] for key in varied), colours[i], table, row) for i, (row, table) in enumerate(points)]


def legend_title(result: ResultData) -> str | None:
    return "\n".join(map(plain_text, result.summary.get("varied", []))) or None


class Grid:
    """A sweep's table, with one varied key along the x axis and a series for each combination of the others.

    With `apart`, every point is a series of its own.
    """

    def __init__(self, result: ResultData, *, apart: bool = False) -> None:
        self.table, varied = result["sweep"], result.summary["varied"]
        numeric = [key for key in varied if self.table[key].dtype.kind in "if"]
        widest = max(varied, key=lambda key: self.table[key].nunique())
        self.key = next((key for key in numeric if key in _BUDGETS), numeric[0] if numeric else widest)
        self.is_budget, self.numeric = self.key in _BUDGETS, self.key in numeric
        self.others = [key for key in varied if apart or key != self.key]
        self.title = "\n".join(map(plain_text, self.others)) or None

    def series(self) -> Iterator[tuple[str, dict[str, Any], pd.DataFrame]]:
        """Each series' label, line style and rows."""
        table = self.table.sort_values(self.key, kind="stable") if self.numeric else self.table
        groups = self.table.groupby(self.others, sort=False) if self.others else [(("gossip",), table)]
        for i, (values, rows) in enumerate(groups):
            yield _label(values), series_style(i), table[table.index.isin(rows.index)]

    def x(self, rows: pd.DataFrame) -> Any:
        """The varied key's values. Names are numbered, and their series stand side by side."""
        if self.numeric:
            return rows[self.key].to_numpy(float)
        places = pd.Series(self.table[self.key].factorize()[0], self.table.index)
        if self.others:
            series = self.table.groupby(self.others, sort=False).ngroup()
            places = places + 0.7 * (series - series.max() / 2) / (series.max() + 1)
        return places.loc[rows.index].to_numpy(float)

    def plot(self, axes: Axes, column: str, along: str | None = None) -> None:
        """Draw `column` with its confidence band, against the varied key or the column `along`."""
        for label, style, rows in self.series():
            x = self.x(rows) if along is None else drawable(rows[along])
            axes.plot(x, drawable(rows[column]), label=label, linestyle="-" if self.numeric else "", **style)
            if f"{column}_low" in rows:
                # A lower bound of zero has no place on a logarithmic axis.
                low = drawable(np.maximum(rows[f"{column}_low"], rows[column] / 10))
                high = drawable(rows[f"{column}_high"])
                if self.numeric:
                    axes.fill_between(x, low, high, color=style["color"], alpha=0.2, linewidth=0)
                else:
                    axes.vlines(x, low, high, color=style["color"])
        if along is None:
            self.label(axes)

    def mark_off_scale(self, axes: Axes, column: str, along: str | None = None) -> None:
        """A triangle on the upper edge for each point that `plot` drew above it. Call it once the limits are set."""
        if self.table[column].max() > (top := axes.get_ylim()[1]):
            edge: dict[str, Any] = _OFF_SCALE | {"transform": axes.get_xaxis_transform(), "clip_on": False}
            for _, style, rows in self.series():
                above = rows[rows[column] > top]
                x = self.x(above) if along is None else drawable(above[along])
                axes.plot(x, np.ones(len(x)), color=style["color"], scalex=False, scaley=False, **edge)
            axes.plot([], [], color="#555555", label="off the scale", **_OFF_SCALE)

    def label(self, axes: Axes) -> None:
        axes.set_xlabel(_BUDGETS.get(self.key, plain_text(self.key, 60)))
        values = self.table[self.key]
        if self.numeric and values.min() > 0 and values[np.isfinite(values)].max() >= 8 * values.min():
            logarithmic(axes, "x")
        if not self.numeric:
            name_ticks(axes, [plain_text(value) for value in values.unique()])


def _label(values: Any) -> str:
    return ", ".join(plain_text(number(value), 32) for value in values)
