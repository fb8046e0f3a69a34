"""The figure of a tracked target: its path, and the estimates of it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from ....core.arrays import Floats
from ...results.data import ResultData
from ..plotting.axes import CENTRAL, COLOURS, NamedFigure, legend, name_point, panels, plain_text, restyled
from ..plotting.ellipses import ellipses

Drawn = tuple[pd.DataFrame, dict[str, Any]]  # an estimate's track, and its style

_ELLIPSES, _NAMED = 12, 30
_CLOSE = 10  # an estimate this many times as far out as the best does not widen the close-up
_TRUTH: dict[str, Any] = {"color": "#999999", "linewidth": 2.5, "label": "true path", "zorder": 1.5}
_TRUE_POSITION: dict[str, Any] = {"ls": "", "marker": "X", "ms": 8, "color": "black", "mec": "white", "zorder": 3.5}


def path_figures(result: ResultData) -> Iterator[NamedFigure]:
    path, sensors = result["path"], result["sensors"]
    ranked = sensors.dropna(subset="position_rmse").sort_values("position_rmse", kind="stable")["sensor"].tolist()
    roles = {ranked[-1]: "worst", ranked[(len(ranked) - 1) // 2]: "median"} if ranked else {}
    tracks = {"centralised": path.filter(like="central_").rename(columns=lambda name: name.removeprefix("central_"))}
    for name, role in reversed(roles.items()):
        tracks[f"{role} agent, {plain_text(name)}"] = result["tracks"][result["tracks"]["sensor"] == name]
    styles = [restyled(CENTRAL, linewidth=0.8), *({"color": colour, "linewidth": 0.7} for colour in COLOURS)]
    drawn = [
        (track, restyled(style, label=label, zorder=3 - order / 4))
        for order, ((label, track), style) in enumerate(zip(tracks.items(), styles, strict=False))
    ]
    figure, (axes, *beside) = panels(2 if "y" in path else 1)
    if beside:
        _sensors(axes, result)
        _overview(axes, path, drawn)
        _close_up(beside[0], path, drawn)
        axes.plot([], [], label="true position", **_TRUE_POSITION)
        shape = f"ellipses at {_ELLIPSES} moments and, on the right, close up at one"
    else:
        _along_a_line(axes, path, drawn)
        shape = "bands"
    legend([axes, *beside][-1], source=axes)
    caption = (
        f"The first trial{', seen from above' * ('z' in path)}: the true path, and the estimates of the centralised"
        f" filter and of the agents with the median and the worst error, with their 95% {shape}."
    )
    if beside and "sensor_tracks" in result:
        caption += " Sensors are where they start, and thin green lines are their tracks."
    yield NamedFigure("target-path", caption, figure)


def _along_a_line(axes: Axes, path: pd.DataFrame, drawn: list[Drawn]) -> None:
    axes.plot(path["epoch"], path["x"], **_TRUTH)
    axes.set(xlabel="epoch", ylabel="x")
    for track, style in drawn:
        reach = 1.96 * np.sqrt(track["covariance_xx"])
        axes.plot(path["epoch"], track["x"], **style)
        axes.fill_between(path["epoch"], track["x"] - reach, track["x"] + reach, color=style["color"], alpha=0.15)


def _sensors(axes: Axes, result: ResultData) -> None:
    sensors = result["sensors"]
    if "x" not in sensors:
        return
    if "sensor_tracks" in result:
        x, y = (result["sensor_tracks"][axis].to_numpy().reshape(-1, len(sensors))[:, :_NAMED] for axis in "xy")
        axes.plot(x, y, color=COLOURS[2], linewidth=0.4, alpha=0.35, zorder=1)
    axes.plot(sensors["x"], sensors["y"], "^", color=COLOURS[2], markersize=5, label="sensors", zorder=4)
    for name, x, y in sensors[["sensor", "x", "y"]].to_numpy() if len(sensors) <= _NAMED else ():
        name_point(axes, name, (x, y))


def _overview(axes: Axes, path: pd.DataFrame, drawn: list[Drawn]) -> None:
    """Framed before the estimates are drawn, so that one that runs away does not shrink the path to a dot."""
    axes.plot(path["x"], path["y"], **_TRUTH)
    axes.plot(*path[["x", "y"]].dropna().head(1).to_numpy().T, "o", color="#555555", label="start", zorder=4)
    corners, reach = axes.dataLim.get_points(), 0.1 * max(axes.dataLim.size) or 1.0
    moments = path["epoch"].searchsorted(np.linspace(0, path["epoch"].iloc[-1], _ELLIPSES + 1)[1:])
    _estimates(axes, drawn, np.unique(moments), corners + [[-reach], [reach]])


def _close_up(axes: Axes, path: pd.DataFrame, drawn: list[Drawn]) -> None:
    """Half way along the path. Ellipses are often too small to see beside the whole of it."""
    known = np.flatnonzero(path["x"].notna())
    if not len(known):
        return
    row = known[len(known) // 2]
    centre, shown = path[["x", "y"]].to_numpy()[row], np.vstack([ellipses(track.iloc[[row]]) for track, _ in drawn])
    extents = np.hypot(*(shown[:, :2] - centre).T) + shown[:, 2]
    reach = 1.3 * extents[extents <= _CLOSE * np.nanmin([*extents, 1e100])].max(initial=0) or 1.0
    axes.plot(path["x"], path["y"], **_TRUTH)
    axes.plot(*centre, **_TRUE_POSITION)
    for point, (_, style) in zip(shown[:, :2].clip(-1e100, 1e100), drawn, strict=True):
        axes.plot(*point, ".", color=style["color"], zorder=4)
    _estimates(axes, drawn, [row], centre + [[-reach], [reach]])
    axes.set(title=f"epoch {path['epoch'].iloc[row]}", ylabel="")


def _estimates(axes: Axes, drawn: list[Drawn], rows: Any, corners: Floats) -> None:
    for track, style in drawn:
        axes.plot(*track[["x", "y"]].clip(-1e100, 1e100).to_numpy().T, **style)
        for x, y, major, minor, angle in ellipses(track.iloc[rows]):
            if major < 10 * np.ptp(corners, axis=0).max():
                outline = {"fill": False, "edgecolor": style["color"], "linewidth": 0.9, "zorder": style["zorder"]}
                axes.add_artist(Ellipse((x, y), 2 * major, 2 * minor, angle=angle, **outline))
    axes.dataLim.set_points(corners)
    axes.set(xlabel="x", ylabel="y")
    axes.set_aspect("equal", adjustable="datalim")
