"""The network, drawn."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ....core.arrays import Floats
from ...results.data import ResultData
from ..plotting.axes import NamedFigure, colour_bar, name_point, panels, plain_text, restyled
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
        figure, axes, where = _map(sensors, links, error, _ERRORS[error], "viridis", top := _top(sensors[error]))
        caption = f"The network, coloured by each agent's error{at}." + " Red is off the scale." * (top is not None)
        if error == "reading_mae":
            caption += " Faulty readings count, so a broken sensor stands out."
        if "held_out" in sensors and (held_out := sensors["held_out"].to_numpy() > 0).any():
            axes.plot(*where[held_out].T, **restyled(RING, markersize=np.sqrt(_area(sensors)) + 4))
            caption += " Ringed sensors are held out."
        if "sensor_tracks" in result:
            caption += " Sensors are where they start, with every link that they ever have."
        yield NamedFigure("network", caption, figure)
    if (first := busiest(sensors)) is not None:
        figure, axes, where = _map(sensors, links, "joules_per_epoch", "joules an epoch", "plasma")
        axes.plot(*where[first], **restyled(RING, markersize=17, mew=1.5))
        verdict = f"Node {plain_text(sensors['sensor'].iloc[first])} runs down first"
        if curve.summary.get("lifetime_epochs", np.nan) < np.inf:
            verdict += f", after {lifetime(curve.summary)}"
        axes.set_title(verdict)
        yield NamedFigure("drain", f"The network, coloured by the energy that each node spends{at}. {verdict}.", figure)


def _top(errors: pd.Series) -> float | None:
    """Where the colours should end, if a few large errors would leave all others the same colour."""
    usual = errors[errors <= 3 * errors.quantile(0.9, interpolation="lower")]
    return float(usual.max()) if usual.min() < usual.max() < errors[errors < 1e200].max() else None


def _area(sensors: pd.DataFrame) -> float:
    """Of a sensor's dot, in square points."""
    return float(np.clip(4000 / len(sensors), 2, 130))


def _map(
    sensors: pd.DataFrame, links: pd.DataFrame, column: str, label: str, colours: str, top: float | None = None
) -> tuple[Figure, Axes, Floats]:
    """The figure, its axes, and where the sensors are."""
    links = links[links["point"] == sensors["point"].iloc[0]] if "point" in links else links
    ends = link_ends(sensors, links)
    where, large = places(sensors, ends), len(sensors) > 300
    figure, (axes,) = panels(height=4.4)
    width = 0.2 if large else 0.7
    axes.add_collection(LineCollection(list(where[ends]), colors="#bbbbbb", lw=width, zorder=1, rasterized=large))
    values = sensors[column].where(sensors[column] < 1e200)
    (x, y), area = where.T, _area(sensors)
    dots = axes.scatter(x, y, area, values, cmap=colours, lw=0, zorder=2, rasterized=large, plotnonfinite=True)
    if not values.max() > values.min():  # left alone, the scale would reach below zero
        dots.set_clim(0, 2 * values.max() if values.max() > 0 else 1)
    if top is not None:
        dots.set(cmap=dots.get_cmap().with_extremes(over="red"), clim=(values.min(), top))
    if len(sensors) <= 60:
        for name, point in zip(sensors["sensor"], where, strict=True):
            name_point(axes, name, point, away=6)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    colour_bar(axes, dots, label, extend="neither" if top is None else "max")
    return figure, axes, where
