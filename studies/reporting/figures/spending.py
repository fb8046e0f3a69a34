"""The figure of what the network spent, and what the figures of error against cost share."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...results.costs import BUDGET_KEYS, chosen_cost, fixed_budget
from ...results.data import ResultData
from ..plotting.axes import CENTRAL, NamedFigure, drawable, legend, logarithmic, panels, restyled
from ..plotting.curves import Grid

RING: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 10, "mfc": "none", "mec": "black", "zorder": 3}
_LIMIT: dict[str, Any] = {"color": "#555555", "linestyle": "-.", "label": "information-theoretic limit"}


def shown_costs(result: ResultData, table: pd.DataFrame) -> list[str]:
    """For a pair of panels: the chosen cost, and one to compare it with. One of the two is bytes."""
    costs = dict.fromkeys([chosen_cost(result), "bytes", "joules", "contacts"])
    return [cost for cost in costs if f"{cost}_per_epoch" in table][:2]


def draw_limit(result: ResultData, pair: list[Axes], costs: list[str], central: float = 1.0) -> None:
    """The table `limit`, if there is one, on the panel of bytes. Its label goes with the first panel's."""
    if "limit" in result:
        axes, limit = pair[costs.index("bytes")], result["limit"].sort_values("bytes_per_epoch")
        axes.set_ylim(axes.get_ylim())
        spent, errors = drawable(limit["bytes_per_epoch"]), drawable(central * limit["error_ratio"])
        axes.plot(spent, errors, **restyled(_LIMIT, label=None))
        pair[0].plot([], [], **_LIMIT)


def limit_caption(result: ResultData) -> str:
    return (
        " The limit counts only what agents must be told, by an ideal coder that knows every reading, in the steady"
        " state of this linear Gaussian model. With broadcast, it lets each bit serve the most neighbours that any has."
    ) * ("limit" in result)


def spending_figures(result: ResultData) -> Iterator[NamedFigure]:
    figure, (axes,) = panels(height=2.8)
    cost = chosen_cost(result)
    if "sweep" in result and f"{cost}_per_epoch" in result["sweep"]:
        _by_point(axes, result, cost)
    elif "sweep" in result:
        _by_point(axes, result, cost := "contacts")
    else:
        cost = cost if cost in result["timeline"] else "contacts"
        budget = result.summary["rate"] if cost == "contacts" else fixed_budget(result, cost)
        _over_time(axes, result["timeline"], cost, budget or 0.0)
    against = ", against the budget" * ("budget" in axes.get_legend_handles_labels()[1])
    yield NamedFigure("spending", f"{cost.capitalize()} spent{against}.", figure)


def _by_point(axes: Axes, result: ResultData, cost: str) -> None:
    grid = Grid(result)
    grid.plot(axes, f"{cost}_per_epoch")
    for i, (_, _, rows) in enumerate(grid.series()):
        budget = rows["rate"] if cost == "contacts" else rows.get(BUDGET_KEYS[cost], fixed_budget(result, cost))
        if budget is not None:
            limits = drawable(pd.to_numeric(pd.Series(budget, rows.index), errors="coerce"))
            axes.plot(grid.x(rows), limits, **restyled(CENTRAL, label=None if i else "budget"))
    if axes.get_xscale() == "log":
        logarithmic(axes, "y")
    axes.set_ylabel(f"{cost} spent an epoch")
    legend(axes, grid.title)


def _over_time(axes: Axes, timeline: pd.DataFrame, cost: str, budget: float) -> None:
    so_far = (timeline[cost] * timeline["epochs"]).cumsum() / timeline["epochs"].cumsum()
    axes.plot(timeline["epoch"], timeline[cost], linewidth=0.6, alpha=0.4, color="C0", label="spent")
    axes.plot(timeline["epoch"], so_far, color="C0", label="mean so far")
    if np.isfinite(budget):
        axes.axhline(budget, **restyled(CENTRAL, label="budget"))
    axes.set(xlabel="epoch", ylabel=f"{cost} spent an epoch", ylim=(0, 1.08 * axes.get_ylim()[1]))
    legend(axes)
