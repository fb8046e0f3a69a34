"""The figure of a plan."""

from collections.abc import Iterator

import numpy as np

from ...results.data import ResultData
from ..plotting.axes import (
    CENTRAL,
    NamedFigure,
    drawable,
    legend,
    logarithmic,
    panels,
    plain_text,
    restyled,
    series_style,
)
from ..summary_table import tuned_settings
from .spending import draw_limit, limit_caption, shown_costs


def plan_figures(result: ResultData) -> Iterator[NamedFigure]:
    within, plan, search = result.summary["within"], result["plan"].set_index("protocol"), result["search"]
    costs, chosen, tried = shown_costs(result, search), tuned_settings(plan), tuned_settings(search)
    confirmed = search["trials"] == search["trials"].max() if "trials" in search else search["rate"] >= 0
    figure, pair = panels(2, height=3.8)
    for axes, cost in zip(pair, costs, strict=True):
        spent = f"{cost}_per_epoch"
        for i, (protocol, rows) in enumerate(search.groupby("protocol", sort=False)):
            best, style = plan.loc[protocol], series_style(i)
            axes.plot(drawable(rows[spent]), drawable(rows["error_ratio"]), ls="", markersize=3, alpha=0.3, **style)
            line = rows[((tried == chosen[protocol]) & confirmed)[rows.index]].sort_values("rate")
            label = plain_text(protocol, 32)
            axes.plot(drawable(line[spent]), drawable(line["error_ratio"]), markersize=3, label=label, **style)
            axes.plot(drawable(best[spent]), best["error_ratio"], markersize=8, mec="black", zorder=3, **style)
        axes.axhline(within, **restyled(CENTRAL, label=f"factor {within:g}"))
        logarithmic(axes, "xy")
        top = np.clip(1.05 * np.nanmax(drawable(search["error_ratio"]), initial=0), 1.1 * within, 5 * within)
        axes.set(xlabel=f"{cost} spent an epoch", ylabel="error / centralised", ylim=(0.95, top))
    draw_limit(result, pair, costs)
    legend(pair[1], source=pair[0])
    caption = (
        f"Large markers come within the factor for the fewest {costs[0]}. Lines are those settings on all trials, and"
        " faint markers the rest of the search."
    )
    yield NamedFigure("plan", caption + limit_caption(result), figure)
