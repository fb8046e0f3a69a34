"""The look of every figure. Margins are fixed and labels plain, which keeps drawing quick and users' text inert."""

import contextlib
import io
import math
import textwrap
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

from .fonts import any_script

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#8c6d31", "#444444", "#b2b200")
MARKERS = "osD^vP<X>*"
CENTRAL: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.1, "label": "centralised"}
ALONE: dict[str, Any] = {"color": "#777777", "linestyle": ":", "linewidth": 1.4, "label": "no communication"}

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,
    "text.usetex": False,
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "grid.color": "#e8e8e8",
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.hashsalt": "gossipsense",
}
_MOST_ENTRIES = 20  # in a legend: all protocols, and the references
_TOP = 0.28  # inches above the axes
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class NamedFigure(NamedTuple):
    name: str  # of its files
    caption: str
    figure: Figure


class _Figure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        with any_script(self):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Without this, a notebook shows a figure only once pyplot has been used."""
        return png(self, dpi=120)


def png(figure: Figure, dpi: int) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi, pil_kwargs={"compress_level": 1})
    return picture.getvalue()


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values|Attempting to set identical")
        yield


def restyled(style: dict[str, Any], **changes: Any) -> dict[str, Any]:
    return style | changes


def series_style(index: int) -> dict[str, Any]:
    """A colour that comes round again does so with another marker."""
    rounds, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "marker": MARKERS[(colour + 3 * rounds) % len(MARKERS)]}


def panels(count: int = 1, height: float = 3.4) -> tuple[Figure, list[Axes]]:
    """Axes side by side, with a margin on the right for a legend or a colour bar."""
    width = 7.2 if count == 1 else 8.9
    figure = _Figure(figsize=(width, height))
    figure.subplots_adjust(
        left=0.75 / width, right=1 - 2.0 / width, bottom=0.5 / height, top=1 - _TOP / height, wspace=0.3
    )
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def stacked(count: int, height: float = 1.75) -> tuple[Figure, list[Axes]]:
    """Axes above one another, each `height` inches high, with a margin on the right for a legend."""
    height = 0.6 + height * count
    figure = _Figure(figsize=(8.6, height))
    figure.subplots_adjust(left=0.09, right=0.83, bottom=0.5 / height, top=1 - 0.3 / height, hspace=0.55)
    return figure, list(figure.subplots(count, 1, squeeze=False)[:, 0])


def legend(axes: Axes, title: str | None = None, source: Axes | None = None) -> None:
    handles, labels = (source or axes).get_legend_handles_labels()
    if handles:
        wrapped = [textwrap.fill(label, 22) for label in labels[:_MOST_ENTRIES]]
        lines = sum(text.count("\n") + 1 for text in [title or "", *wrapped])
        _heighten(axes, least=_TOP + 0.135 * lines + 0.05 * len(wrapped) + 0.1)
        axes.legend(
            handles[:_MOST_ENTRIES],
            wrapped,
            loc="upper left",
            bbox_to_anchor=(1.02, 1),
            title=title,
            alignment="left",
            borderaxespad=0,
        )


def colour_bar(axes: Axes, drawn: Any, label: str, **options: Any) -> None:
    box, figure = axes.get_position(original=True), axes.figure
    figure.colorbar(drawn, cax=figure.add_axes((box.x1 + 0.03, box.y0, 0.022, box.height)), label=label, **options)


def fault_image(axes: Axes, probability: Any, names: Any, span: tuple[float, float], xlabel: str) -> None:
    """Fault probabilities of the shape (times, sensors), with a row for each sensor. Grey is no reading."""
    box, every = (*span, len(names) - 0.5, -0.5), -(-len(names) // 52)
    image = axes.imshow(probability.T, "Oranges", aspect="auto", vmin=0, vmax=1, interpolation="none", extent=box)
    axes.set_yticks(range(0, len(names), every), [plain_text(name, 10) for name in names[::every]], fontsize=6.5)
    axes.set(xlabel=xlabel, facecolor="#cfd8dc")
    axes.grid(False)
    colour_bar(axes, image, "fault probability")


def name_point(axes: Axes, name: object, point: Any, away: float = 4) -> None:
    """A name beside its marker, backed so that lines and dark colours do not hide it."""
    backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
    axes.annotate(plain_text(name), point, (away, away), textcoords="offset points", fontsize=7, bbox=backing)


def name_ticks(axes: Axes, names: list[str]) -> None:
    """Names at 0, 1, ... on the x axis, tilted if they would collide."""
    longest = max(map(_width, names))
    axes.set_xticks(range(len(names)), names)
    axes.set_xlim(-0.5, len(names) - 0.5)
    if len(names) * longest > 56:
        _heighten(axes, margin=0.07 * longest)
        for label in axes.get_xticklabels():
            label.set(rotation=60, horizontalalignment="right", rotation_mode="anchor")


def time_axis(axes: Axes, times: pd.Series) -> np.ndarray:
    """Set up the x axis, and return the times as it takes them: numbers, or dates by the readings' own clock."""
    if pd.api.types.is_numeric_dtype(times):
        return times.to_numpy()
    if times.dtype.kind != "M":  # a result that was loaded holds dates as text
        times = pd.to_datetime(times.astype(str).str.replace(r"[-+]\d\d:\d\d$", "", regex=True), format="ISO8601")
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=9))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return times.dt.tz_localize(None).to_numpy()


def _heighten(axes: Axes, *, margin: float = 0.0, least: float = 0.0) -> None:
    """Add `margin` below the axes, and make the figure at least `least` high, both in inches."""
    figure = axes.get_figure()
    assert isinstance(figure, Figure)
    old, edges = figure.get_figheight(), figure.subplotpars
    new = max(old + margin, least)
    if new > old:
        figure.set_figheight(new)
        figure.subplots_adjust(bottom=(edges.bottom * old + margin) / new, top=1 - (1 - edges.top) * old / new)


def plain_text(text: object, most: int = 24) -> str:
    """A user's name, fit for a label."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    if len(shown) <= most and _width(shown) <= most:
        return shown
    return next(shown[:end] for end in range(most - 1, -1, -1) if _width(shown[:end]) < most) + "…"


def _width(text: str) -> int:
    """In Latin letters. A Chinese character takes the room of two."""
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


class _LogTicks(Locator):
    """A few round values, whether the axis spans a fifth of a decade or three hundred."""

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        decades = math.log10(high) - math.log10(low)
        if decades < 0.45:
            return MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(low, high)
        exponents = np.arange(math.floor(math.log10(low)), min(math.ceil(math.log10(high)) + 1, 308))
        if decades > (1.7 if high > 2000 else 2.6):  # long labels need more room
            return 10.0 ** exponents[exponents % math.ceil(decades / 7) == 0]
        return np.outer(10.0**exponents, [1, 1.5, 2, 3, 5, 7] if decades < 0.8 else [1, 2, 5]).ravel()


def _tick_label(value: float, _: Any) -> str:
    if value <= 0 or 1e-3 <= value < 1e5:
        return f"{value:g}"
    digits, exponent = f"{value:.2e}".split("e")
    return ("" if float(digits) == 1 else f"{float(digits):g}·") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


def logarithmic(axes: Axes, which: str) -> None:
    for letter in which:
        axes.set(**{f"{letter}scale": "log"})
        axis = axes.xaxis if letter == "x" else axes.yaxis
        axis.set(major_locator=_LogTicks(), minor_locator=NullLocator(), major_formatter=FuncFormatter(_tick_label))


def drawable(values: Any) -> np.ndarray:
    """For a logarithmic axis: NaN in place of what it cannot show."""
    values = np.asarray(values, dtype=float)
    return np.where((values > 1e-200) & (values < 1e200), values, np.nan)
