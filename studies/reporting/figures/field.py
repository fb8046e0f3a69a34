"""Maps and series of a predicted field."""

from collections.abc import Iterator

import numpy as np

from ...results.data import ResultData
from ..plotting.axes import COLOURS, NamedFigure, colour_bar, legend, name_point, panels, plain_text, time_axis

_MOST_MARKED, _MOST_NAMED, _MOST_SERIES, _MOST_EPOCHS, _MOST_ROWS = 200, 12, 3, 400, 30


def field_figures(result: ResultData) -> Iterator[NamedFigure]:
    yield _map(result, "estimate", "viridis", "The field")
    yield _map(result, "sd", "magma_r", "The standard deviation of a new clean reading")
    yield from series_figures(result)


def series_figures(result: ResultData) -> Iterator[NamedFigure]:
    yield _series(result)
    if len(result["flagged"]):
        yield _flags(result)


def _map(result: ResultData, column: str, colours: str, what: str) -> NamedFigure:
    table, sites = result["field_map"], result["sites"]
    x, y = table.columns[-2:]
    figure, (axes,) = panels(height=4.2)
    caption = f"{what} at {plain_text(table['time'].iloc[0], 32)}."
    if covariates := result.summary.get("covariates"):
        caption += f" It is drawn at the sensors' mean {covariates}."
    if min(table[x].nunique(), table[y].nunique()) == 1:  # the sensors stand on a line
        along = x if table[x].nunique() > 1 else y
        axes.plot(table[along], table[column])
        places = sites.loc[sites["role"] == "sensor", along]
        axes.plot(places, np.zeros(len(places)), "k^", transform=axes.get_xaxis_transform(), clip_on=False)
        axes.set(xlabel=along, ylabel=column)
        return NamedFigure(f"field-{column}", f"{caption} Triangles are sensors.", figure)
    cells = table.pivot(index=y, columns=x, values=column)
    mesh = axes.pcolormesh(cells.columns, cells.index, cells, cmap=colours, shading="gouraud", rasterized=True)
    # Differences far below the uncertainty, down to rounding errors, must not look like a pattern.
    low, high = table[column].min(), table[column].max()
    spare = max(table["sd"].median() / 10 - (high - low), 0) / 2
    mesh.set_clim(low - spare, high + spare)
    sensors, places = (sites[sites["role"] == role] for role in ("sensor", "place"))
    size, doubted = min(18, 3000 / len(sensors)), sensors[sensors["flagged_share"] > 0.2]
    axes.scatter(sensors[x], sensors[y], size, "white", edgecolors="black", linewidths=size / 30)
    axes.scatter(doubted[x], doubted[y], 2 * size, "red", edgecolors="black", linewidths=size / 30)
    caption += " Dots are sensors" + "; red ones had over a fifth of their readings flagged" * bool(len(doubted)) + "."
    places = places[~sites.duplicated(["sensor", x, y])[places.index]]
    if 0 < len(places) <= _MOST_MARKED:
        axes.scatter(places[x], places[y], 36, "black", marker="X", edgecolors="white", linewidths=0.6)
        caption += " Crosses are the predicted places."
        for name, *point in places[["sensor", x, y]].to_numpy() if len(places) <= _MOST_NAMED else ():
            name_point(axes, name, point)
    axes.use_sticky_edges = False
    axes.margins(0.02)
    axes.set(xlabel=x, ylabel=y, anchor="E", aspect=1 / np.cos(np.radians(table[y].mean())) if y == "lat" else 1)
    axes.grid(False)
    colour_bar(axes, mesh, column)
    figure.axes[-1].ticklabel_format(useOffset=False)
    return NamedFigure(f"field-{column}", caption, figure)


def _series(result: ResultData) -> NamedFigure:
    table, ahead = result["predictions"], result.summary["ahead"]
    count, coverage = result.summary["places"], result.summary.get("coverage", 0.95)
    if "lower" not in table:  # as saved by earlier releases
        table = table.assign(lower=table["estimate"] - 1.96 * table["sd"], upper=table["estimate"] + 1.96 * table["sd"])
    figure, (axes,) = panels()
    for place, colour in zip(np.unique(np.linspace(0, count - 1, _MOST_SERIES).astype(int)), COLOURS, strict=False):
        rows = table.iloc[place::count].tail(_MOST_EPOCHS + ahead)
        estimate, lower, upper = rows["estimate"], rows["lower"], rows["upper"]
        label = " " + plain_text(rows["sensor"].iloc[0])  # a leading underscore would hide it
        if len(rows) == 1:
            axes.plot([label], estimate, "o", color=colour, label=label)
            axes.vlines([label], lower, upper, color=colour)
        else:
            times = time_axis(axes, rows["time"])
            axes.plot(times, estimate, color=colour, linewidth=1, label=label)
            axes.fill_between(times, lower, upper, color=colour, alpha=0.2, linewidth=0)
    if ahead:
        axes.axvline(times[-ahead - 1], color="black", linestyle=":", label="last reading")
    axes.set(xlabel="time" if len(rows) > 1 else "place", ylabel="estimate")
    legend(axes)
    part = f" The last {len(rows)} epochs are shown." * (len(rows) * count < len(table))
    which = f"{_MOST_SERIES} of the {count:,} places" if count > _MOST_SERIES else "each place"
    caption = f"The estimate at {which}, with {100 * coverage:g}% intervals for a new clean reading.{part}"
    return NamedFigure("field-series", caption, figure)


def _flags(result: ResultData) -> NamedFigure:
    flagged = result["flagged"]
    names = flagged["sensor"].value_counts().index[:_MOST_ROWS]
    table = flagged[flagged["sensor"].isin(names)]
    figure, (axes,) = panels(height=max(2.0, 1.0 + 0.13 * len(names)))
    miss = table["reading"] - table["expected"]
    reach = miss.abs().quantile(0.9)
    dots = axes.scatter(
        time_axis(axes, table["time"]), names.get_indexer(table["sensor"]), 16, miss, cmap="coolwarm", rasterized=True
    )
    dots.set(clim=(-reach, reach), edgecolor="#555555", linewidth=0.2)
    axes.set_yticks(range(len(names)), [plain_text(name, 10) for name in names], fontsize=7)
    axes.set(xlabel="time", ylim=(len(names) - 0.5, -0.5))
    colour_bar(axes, dots, "reading − expected")
    part = f" of the {_MOST_ROWS} sensors with the most" * (len(table) < len(flagged))
    return NamedFigure("field-flags", f"The flagged readings{part}. All are listed in flagged.csv.", figure)
