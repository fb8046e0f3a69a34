"""Each finding of `diagnose`, against what the sensor's neighbours say."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from ...results.data import ResultData
from ..plotting.axes import COLOURS, NamedFigure, legend, plain_text, stacked, time_axis

_PER_FIGURE, _MOST = 4, 100
_TITLES = {
    "drift": "drift to {:+.3g}",
    "offset": "offset of {:+.3g}",
    "gain": "gain of {:.3g}",
    "stuck": "stuck at {:.6g}",
    "noisy": "{:.2g} times as noisy",
}


def health_figures(result: ResultData) -> Iterator[NamedFigure]:
    health, evidence = result["health"], result["evidence"].groupby("sensor")
    for first in range(0, min(len(health), _MOST), _PER_FIGURE):
        findings = health.iloc[first : first + _PER_FIGURE]
        figure, rows = stacked(2 * len(findings), height=1.3)
        for k, (sensor, kind, start, end, size) in enumerate(findings.itertuples(index=False)):
            above, below = rows[2 * k : 2 * k + 2]
            _draw(above, below, evidence.get_group(sensor), pd.Series([start, end]))
            above.set_title(f"{plain_text(sensor, 50)}: {_TITLES[kind].format(size)}", loc="left")
        legend(rows[0])
        which = f"Findings {first + 1} to" if len(findings) > 1 else "Finding"
        caption = (
            f"{which} {first + len(findings)} of {len(health)}, shaded. Under each sensor's readings is their"
            " difference from what its neighbours say."
        )
        yield NamedFigure(f"health-{first // _PER_FIGURE + 1}", caption, figure)


def _draw(above: Axes, below: Axes, table: pd.DataFrame, span: pd.Series) -> None:
    reading, expected, corrected = (table[key].to_numpy(dtype=float) for key in ("reading", "expected", "corrected"))
    times, changed = time_axis(above, table["time"]), corrected != reading
    dots: dict[str, Any] = {"markersize": 2.5 if len(times) < 2000 else 1, "rasterized": len(times) > 2000}
    for axes, base in ((above, 0.0), (below, expected)):
        axes.axvspan(*time_axis(axes, span), color=COLOURS[4], alpha=0.13, linewidth=0)
        axes.plot(times, expected - base, color=COLOURS[0], linewidth=0.8, label="neighbours say")
        axes.plot(times, reading - base, ".", color=COLOURS[1], label="reading", **dots)
        axes.plot(times[changed], (corrected - base)[changed], ".", color=COLOURS[2], label="corrected", **dots)
    above.tick_params(labelbottom=False)
    above.xaxis.get_offset_text().set_visible(False)
    above.set_ylabel("reading")
    below.set_ylabel("difference")
