"""Figures of estimation: error against rate and over time, and the covariance's distribution."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...results.costs import BUDGET_KEYS
from ...results.data import ResultData
from ..plotting.axes import ALONE, CENTRAL, NamedFigure, drawable, legend, logarithmic, panels, restyled
from ..plotting.curves import Grid, curves, legend_title
from .spending import RING, draw_limit, limit_caption, shown_costs

_ERRORS = {
    "position_rmse": "position RMSE",
    "predicted_mse": "predicted mean squared error",
    "held_out_rmse": "RMSE at held-out sensors",
    "prediction_mae": "one-step mean absolute error of the readings",
}
_BOUND = restyled(CENTRAL, color="#009e73", linestyle="-.", label="Cramér-Rao bound")
_TAIL_FACTORS = (1.1, 1.5, 2, 4)


def tracking_figures(result: ResultData) -> Iterator[NamedFigure]:
    error = next(key for key in _ERRORS if key in result["timeline"])
    if "sweep" in result:
        grid = Grid(result)
        by_cost = "gossip.protocol" in result.summary["varied"] or "cost" in result.summary
        if leads := by_cost and grid.is_budget:
            yield _error_against_cost(result, error)
        yield _error_against_key(grid, error)
        if not leads and (by_cost or "limit" in result):
            yield _error_against_cost(result, error)
        if "nees" in grid.table:
            yield _consistency(grid)
    yield _error_over_time(result, error)
    yield _distribution(result)
    if "sweep" in result and grid.is_budget:
        yield _approach(result, grid)


def _error_against_key(grid: Grid, error: str) -> NamedFigure:
    figure, (axes,) = panels()
    grid.plot(axes, error)
    _bound(axes, grid.table)
    _references(axes, grid, error)
    grid.mark_off_scale(axes, error)
    axes.set_ylabel(_ERRORS[error])
    legend(axes, grid.title)
    caption = "Error with its 95% confidence band, beside a filter that gets every reading and agents that never talk."
    return NamedFigure("error-against-rate" if grid.is_budget else "error-against-key", caption, figure)


def _error_against_cost(result: ResultData, error: str) -> NamedFigure:
    grid = Grid(result)
    grid = Grid(result, apart=True) if grid.key == "gossip.protocol" else grid
    central, costs = grid.table[f"central_{error}"].min(), shown_costs(result, grid.table)
    figure, pair = panels(2)
    for axes, cost in zip(pair, costs, strict=True):
        grid.plot(axes, error, along=f"{cost}_per_epoch")
        axes.axhline(central, **CENTRAL)
        _bound(axes, grid.table)
        logarithmic(axes, "xy")
        axes.set(xlabel=f"{cost} spent an epoch", ylabel=_ERRORS[error])
        if "gossip.protocol" in result.summary["varied"]:
            best = _best(grid.table, result.summary["varied"], cost, error)
            label = "best for its budget" if axes is pair[0] else None
            axes.plot(drawable(best[f"{cost}_per_epoch"]), drawable(best[error]), label=label, **RING)
        _cap(axes, central, grid.table[error], 30)
        grid.mark_off_scale(axes, error, along=f"{cost}_per_epoch")
    draw_limit(result, pair, costs, central)
    legend(pair[1], grid.title, source=pair[0])
    caption = "Real error against what was really spent."
    if "gossip.protocol" in result.summary["varied"]:
        caption += (
            " A ring marks the best protocol at each budget or, in a cost that was not the varied budget, each point"
            " that nothing cheaper beats."
        )
    return NamedFigure("error-against-cost", caption + limit_caption(result), figure)


def _bound(axes: Axes, table: pd.DataFrame) -> None:
    """Where it is the same at all points."""
    if "position_bound" in table and table["position_bound"].max() <= 1.001 * table["position_bound"].min():
        axes.axhline(table["position_bound"].min(), **_BOUND)


def _best(table: pd.DataFrame, varied: list[str], cost: str, error: str) -> pd.DataFrame:
    """The winning points. Only those that differ in nothing but [gossip] compete."""
    rows = table.dropna(subset=error).sort_values([f"{cost}_per_epoch", error], kind="stable")
    alike = [np.zeros(len(rows)), *(rows[key] for key in varied if not key.startswith("gossip."))]
    if BUDGET_KEYS[cost] in varied:
        return rows.loc[rows.groupby([*alike, rows[BUDGET_KEYS[cost]]], dropna=False)[error].idxmin()]
    return rows[rows[error] <= rows.groupby(alike, dropna=False)[error].cummin()]


def _references(axes: Axes, grid: Grid, error: str) -> None:
    logarithmic(axes, "y")
    highest = np.nanmax(drawable(grid.table[error]), initial=0)
    for prefix, style, marker in (("central_", CENTRAL, "_"), ("alone_", ALONE, "x")):
        values = grid.table[prefix + error].dropna()
        if values.empty or values.min() > 100 * highest:
            level = f"{values.min():.2g}, off the scale" if np.isfinite(values.min()) else "diverges"
            axes.plot([], [], **restyled(style, label=f"{style['label']}: {level}"))
        elif values.max() <= 1.001 * values.min():
            axes.axhline(values.min(), **style)
        else:
            for i, (_, series, rows) in enumerate(grid.series()):
                own = {"color": series["color"]} if grid.others else {}
                own |= {"label": None} if i else {}
                own |= {} if grid.numeric else {"linestyle": "", "marker": marker}
                axes.plot(grid.x(rows), drawable(rows[prefix + error]), **style | own)
    _cap(axes, grid.table[f"central_{error}"].min(), grid.table[error], 1e4)


def _cap(axes: Axes, floor: float, values: pd.Series, factor: float) -> None:
    """Keep a curve that diverges from flattening all the others."""
    if values.max() > factor * floor and values.min() < factor * floor / 2:
        axes.set_ylim(floor / 1.3, factor * floor)


def _consistency(grid: Grid) -> NamedFigure:
    figure, (axes,) = panels(height=2.8)
    grid.plot(axes, "nees")
    axes.axhline(1, **restyled(CENTRAL, label="consistent"))
    logarithmic(axes, "y")
    low, high = grid.table["nees"].min() / 1.2, grid.table["nees"].max() * 1.2
    axes.set(ylabel="NEES", ylim=(np.fmin(low, 0.8), np.fmin(np.fmax(high, 1.25), 1e3)))
    grid.mark_off_scale(axes, "nees")
    legend(axes, grid.title)
    caption = "Real squared error over the reported covariance. Above 1, agents are overconfident."
    return NamedFigure("consistency", caption, figure)


def _error_over_time(result: ResultData, error: str) -> NamedFigure:
    figure, (axes,) = panels()
    shown = curves(result, "timeline")
    for curve in shown:
        axes.plot(
            curve.table["epoch"], drawable(curve.table[error]), color=curve.colour, label=curve.label, linewidth=1
        )
    first = shown[0].table
    axes.plot(first["epoch"], drawable(first[f"central_{error}"]), **restyled(CENTRAL, linewidth=0.8))
    if "position_bound" in first:
        axes.plot(first["epoch"], drawable(first["position_bound"]), **_BOUND)
    logarithmic(axes, "y")
    low, high = axes.get_ylim()
    alone = drawable(first[f"alone_{error}"])
    axes.plot(first["epoch"], alone, **ALONE)
    axes.set(
        xlabel="epoch", ylabel=_ERRORS[error], ylim=(low, np.clip(1.2 * np.nanmax(alone, initial=0), high, 10 * high))
    )
    legend(axes, legend_title(result))
    which = " The two references are those of the first point." if "sweep" in result else ""
    faulty = " Faulty readings count, so following them scores well." if error == "prediction_mae" else ""
    caption = f"Error in each epoch, averaged over sensors and trials.{which}{faulty}"
    return NamedFigure("error-over-time", caption, figure)


def _distribution(result: ResultData) -> NamedFigure:
    figure, (below, above) = panels(2)
    for curve in curves(result, "distribution"):
        ratio = drawable(curve.table["predicted_trace"] / curve.summary["central_predicted_trace"])
        style: dict[str, Any] = {"color": curve.colour, "marker": "o" if len(ratio) < 3 else ""}
        below.step(np.r_[ratio[:1], ratio], np.r_[0, curve.table["share"].cumsum()], where="post", **style)
        above.step(ratio, curve.table["at_least"], where="pre", label=curve.label, **style)
    for axes, label, scales in ((below, "P(ratio ≤ x)", "x"), (above, "P(ratio ≥ x)", "xy")):
        logarithmic(axes, scales)
        low, high = axes.get_xlim()
        axes.set(xlabel="predicted trace / centralised mean", ylabel=label, xlim=(min(low, 0.9), max(high, 1.2)))
    legend(above, legend_title(result))
    caption = "The distribution of an agent's covariance after the warm-up, and its tail on a logarithmic scale."
    return NamedFigure("covariance-distribution", caption, figure)


def _approach(result: ResultData, grid: Grid) -> NamedFigure:
    figure, (excess, tail) = panels(2)
    traces = dict(list(result["distribution"].groupby("point")))
    for label, style, rows in grid.series():
        rows = rows[rows.index.isin(traces)]
        ratio = rows["predicted_trace_mean"] / rows["central_predicted_trace"] - 1
        excess.plot(grid.x(rows), drawable(ratio.where(ratio > 1e-12)), label=label if grid.others else None, **style)
        for factor, dashes in zip(_TAIL_FACTORS, ("-", "--", "-.", ":"), strict=True):
            limits = factor * rows["central_predicted_trace"]
            shares = [
                traces[point]["share"][traces[point]["predicted_trace"] > limit].sum()
                for point, limit in limits.items()
            ]
            if not grid.others or factor == 2:
                name = label if grid.others else f"c = {factor}"
                tail.plot(grid.x(rows), drawable(shares), linestyle="-" if grid.others else dashes, label=name, **style)
    labels = ("mean trace / centralised − 1", f"P(trace > {2 if grid.others else 'c'} × centralised)")
    for axes, label in zip((excess, tail), labels, strict=True):
        logarithmic(axes, "y")
        axes.set(xlabel=grid.key, ylabel=label)
    tail.set_ylim(top=min(tail.get_ylim()[1], 1.3))
    legend(tail, grid.title)
    caption = (
        "The approach to the centralised filter. A straight line is exponential; a line ends where no case was seen."
    )
    return NamedFigure("approach-to-centralised", caption, figure)
