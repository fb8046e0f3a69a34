"""The network, drawn."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ....core.arrays import Floats
from ...results.data import ResultData
from ..plotting.axes import NamedFigure, colour_bar, panels, plain_text, restyled
from ..plotting.curves import curves
from ..plotting.graph_layout import link_ends, places
from ..summary_table import busiest, lifetime
from .spending import RING

_ERRORS = {
    "position_rmse": "position RMSE",
    "filtered_mse": "filtered mean squared error",
    "reading_mae": "mean absolute error of its readings",
    "detection_error": "error probability at the end",
    "delay": "mean delay (epochs)",
}


def network_figures(result: ResultData) -> Iterator[NamedFigure]:
    shown = curves(result, "sensors")
    curve = shown[(len(shown) - 1) // 2]
    sensors, links = curve.table, result["links"]
    at = f", at {', '.join(result.summary['varied'])} = {curve.label}" if "sweep" in result else ""
    if error := next((key for key in _ERRORS if key in sensors), None):
        figure, _, _ = _map(sensors, links, error, _ERRORS[error], "viridis")
        moving = " Sensors are where they start, with every link that they ever have." * ("sensor_tracks" in result)
        yield NamedFigure("network", f"The network, coloured by each agent's error{at}.{moving}", figure)
    if (first := busiest(sensors)) is not None:
        figure, axes, where = _map(sensors, links, "joules_per_epoch", "joules an epoch", "plasma")
        axes.plot(*where[first], **restyled(RING, markersize=17, mew=1.5))
        verdict = f"Node {plain_text(sensors['sensor'].iloc[first])} runs down first"
        if curve.summary.get("lifetime_epochs", np.nan) < np.inf:
            verdict += f", after {lifetime(curve.summary)}"
        axes.set_title(verdict)
        yield NamedFigure("drain", f"The network, coloured by the energy that each node spends{at}. {verdict}.", figure)


def _map(
    sensors: pd.DataFrame, links: pd.DataFrame, column: str, label: str, colours: str
) -> tuple[Figure, Axes, Floats]:
    """The figure, its axes, and where the sensors are."""
    links = links[links["point"] == sensors["point"].iloc[0]] if "point" in links else links
    ends = link_ends(sensors, links)
    where, large = places(sensors, ends), len(sensors) > 300
    figure, (axes,) = panels(height=4.4)
    width = 0.2 if large else 0.7
    axes.add_collection(LineCollection(list(where[ends]), colors="#bbbbbb", lw=width, zorder=1, rasterized=large))
    values = sensors[column].where(sensors[column] < 1e200)
    area = float(np.clip(4000 / len(sensors), 2, 130))
    x, y = where.T
    dots = axes.scatter(x, y, area, values, cmap=colours, lw=0, zorder=2, rasterized=large, plotnonfinite=True)
    if not values.max() > values.min():  # left alone, the scale would reach below zero
        dots.set_clim(0, 2 * values.max() if values.max() > 0 else 1)
    if len(sensors) <= 60:
        for name, point in zip(sensors["sensor"], where, strict=True):
            axes.annotate(plain_text(name), point, xytext=(5, 5), textcoords="offset points", fontsize=7)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    colour_bar(axes, dots, label)
    return figure, axes, where
