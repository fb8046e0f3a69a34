"""The report and its figures."""

import base64
import html
import io
import itertools
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from gossipsense.studies import Result, load_result, run, sweep
from gossipsense.studies.reporting.figures.cleaning import cleaning_figures
from gossipsense.studies.reporting.figures.network import network_figures
from gossipsense.studies.reporting.figures.tracking import tracking_figures
from gossipsense.studies.reporting.plotting.axes import logarithmic, panels, series_style
from gossipsense.studies.reporting.summary_table import summary_table
from support import SHORT


def test_hostile_names_stay_text(tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", "$x_$", "007"]
    changes = SHORT | {"sensors": {"names": names}, "network.degree": 2, "title": "<b>bold</b>"}
    run("outliers", changes, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<script>alert" not in page and "<b>bold" not in page and "&lt;b&gt;bold" in page
    pictures = [base64.b64decode(data) for data in re.findall(r"base64,([^\"]+)", page)]
    assert all(ElementTree.fromstring(picture).find(".//{*}script") is None for picture in pictures)
    assert any(b"$x_$" in picture for picture in pictures)
    for path in tmp_path.glob("*.csv"):
        assert not re.search(r'(^|,)"?=1', path.read_text(), re.MULTILINE), path.name
    assert load_result(tmp_path).sensors["sensor"].tolist() == names


def test_a_notebook_shows_the_table_and_the_main_figure_with_names_as_text():
    result = sweep("ring", {"gossip.rate": [4, 16]}, SHORT | {"title": "<b>bold</b>"})
    result.summary["warnings"] = result.summary["notes"] = ["<script>"]
    page = result._repr_html_()
    assert "<b>" not in page and "&lt;b&gt;bold" in page and "<script" not in page and "<style" not in page
    assert all(f"<td>{error:.4g}</td>" in page for error in result.sweep["filtered_mse"])
    (picture,) = re.findall(r"image/png;base64,([^\"]+)", page)
    shown, named = base64.b64decode(picture), result.figures["error-against-rate"]._repr_png_()
    assert (imread(io.BytesIO(shown)) == imread(io.BytesIO(named))).all()


def test_a_result_without_figures_shows_its_table_alone():
    result = Result({"kind": "fit"}, {"overview": pd.DataFrame({"<i>": ["<u>"]})})
    page = result._repr_html_()
    assert "<th>&lt;i&gt;</th>" in page and "<td>&lt;u&gt;</td>" in page and "<img" not in page
    with pytest.raises(KeyError, match="It has none"):
        result.figures["network"]


def test_figures_are_named_like_their_files_and_can_be_restyled(tmp_path):
    changes = SHORT | {"sensors": {"names": ["a", "b", "$x_$", "d"]}, "network.degree": 2}
    for result in (run("outliers", changes, out=tmp_path), load_result(tmp_path)):
        assert set(result.figures) == {path.stem for path in (tmp_path / "figures").iterdir()}
        assert all(isinstance(figure, Figure) for figure in result.figures.values())
        result.figures["fault-map"].axes[0].set_xlabel(r"$\tau$")
        result.figures["fault-map"].savefig(svg := io.StringIO(), format="svg")
        assert "$x_$" in svg.getvalue() and "DejaVuSans-Oblique" in svg.getvalue()  # only the formula is set as one
        with pytest.raises(KeyError, match="Did you mean 'fault-map'"):
            result.figures["fault_map"]


def test_a_sweep_over_protocols_names_each_one_beside_its_cost_and_legibly():
    swept = sweep("ring", {"seed": [1, 2, 3, 4]}, SHORT)
    names = ["covariance-intersection", "consensus-information", "consensus-measurements", "information-weighted"]
    tables = {name: swept[name] for name in swept} | {"sweep": swept.sweep.assign(**{"gossip.protocol": names})}
    by_name, by_cost = itertools.islice(tracking_figures(Result({"varied": ["gossip.protocol"]}, tables)), 2)
    assert by_cost.figure.axes[1].get_legend_handles_labels()[1] == [*names, "centralised"]
    assert all(label.get_rotation() for label in by_name.figure.axes[0].get_xticklabels())
    assert by_name.figure.axes[0].get_tightbbox().min.min() >= 0


def test_the_colour_scale_of_errors_that_are_all_zero_starts_at_zero():
    sensors = pd.DataFrame({"sensor": ["a", "b"], "detection_error": 0.0})
    (named,) = network_figures(Result({}, {"sensors": sensors, "links": pd.DataFrame({"first": ["a"], "second": "b"})}))
    assert named.figure.axes[1].get_ylim() == (0, 1)


def swept_by_hand(**columns):
    """A tracking sweep over three rates, with what its first figures need."""
    table = {"gossip.rate": [1, 2, 4], "bytes_per_epoch": [10, 20, 40], "contacts_per_epoch": [1, 2, 4]}
    table |= {"position_rmse": [3, 2, 1.5], "central_position_rmse": 1.0, "alone_position_rmse": 9.0}
    tables = {"sweep": pd.DataFrame(table | columns), "timeline": pd.DataFrame({"position_rmse": []})}
    return Result({"varied": ["gossip.rate"], "cost": "bytes"}, tables)


@pytest.mark.parametrize(("errors", "above"), [([3e6, 2e5, 1.5], 2), ([3, 2, 1.5], 0)])
def test_points_above_a_capped_axis_are_marked_on_its_edge(errors, above):
    figures = itertools.islice(tracking_figures(swept_by_hand(position_rmse=errors, nees=errors)), 3)
    for named, x in zip(figures, ([10, 20], [1, 2], [1, 2]), strict=True):
        axes = named.figure.axes[0]
        assert [at for line in axes.lines if line.get_marker() == "^" for at in line.get_xdata()] == x[:above]
        assert ("off the scale" in axes.get_legend_handles_labels()[1]) == bool(above)


@pytest.mark.parametrize("limits", [(0.64, 3.2), (0.6, 2.2), (0.95, 2.2), (0.8, 1.25), (0.63, 1.18), (0.95, 5.5)])
def test_a_short_logarithmic_axis_has_a_tick_at_a_ratio_of_one(limits):
    _, (axes,) = panels()
    logarithmic(axes, "y")
    axes.set_ylim(limits)
    shown = [tick for tick in axes.get_yticks() if limits[0] <= tick <= limits[1]]
    assert pytest.approx(1) in shown and 3 <= len(shown) <= 7


def test_no_two_series_look_alike():
    assert len({tuple(series_style(i).values()) for i in range(100)}) == 100


def test_tables_leave_out_a_nees_that_is_empty_or_repeated():
    assert [row[0] for row in summary_table(Result({"position_nees": 2.0, "nees": 2.0}, {}))] == ["", "Position NEES"]
    assert summary_table(Result({"position_nees": 2.0, "nees": 3.0, "filtered_mse": 1.0}, {}))[-1][:2] == ["NEES", "3"]
    assert "NEES" not in summary_table(swept_by_hand(position_nees=2.0, nees=2.0))[0]
    row = dict.fromkeys(["rate", "contacts_per_epoch", "bytes_per_epoch", "error_ratio"], 1.0)
    plan = pd.DataFrame([row | {"protocol": "planned", "settings": "", "nees": float("nan")}])
    assert summary_table(Result({}, {"plan": plan}))[0][-1] == "Error / centralised"


def test_a_series_with_a_jump_is_plotted_before_uneventful_ones():
    overview = pd.DataFrame({"sensor": [*"abcdefg"], "readings": 2, "flagged": 0, "jumps": [0] * 6 + [1]})
    cleaned = pd.DataFrame({"time": [0] * 7 + [1] * 7, "sensor": [*"abcdefg"] * 2, "reading": 1.0, "estimate": 1.0})
    tables = {"overview": overview, "cleaned": cleaned.assign(sd=0.1, fault_probability=0.0)}
    assert next(cleaning_figures(Result({}, tables))).figure.axes[-1].get_title("left") == "g"


@pytest.mark.parametrize(("worst", "top"), [(30, 1.9), (2.5, 2.5)])
def test_one_broken_sensor_does_not_take_the_network_s_whole_colour_scale(worst, top):
    sensors = pd.DataFrame({"sensor": [*"abcdef"], "reading_mae": [1, 1.2, 1.4, 1.5, 1.9, worst]})
    (named,) = network_figures(Result({}, {"sensors": sensors, "links": pd.DataFrame({"first": ["a"], "second": "b"})}))
    assert named.figure.axes[1].get_ylim() == (1, top) and ("off the scale" in named.caption) == (worst > top)


def test_the_network_rings_its_held_out_sensors():
    sensors = pd.DataFrame({"sensor": ["a", "b"], "x": [0.0, 3], "y": [0.0, 4], "reading_mae": 1.0, "held_out": [0, 1]})
    (named,) = network_figures(Result({}, {"sensors": sensors, "links": pd.DataFrame({"first": ["a"], "second": "b"})}))
    axes = named.figure.axes[0]
    assert axes.lines[0].get_xydata().tolist() == axes.collections[1].get_offsets()[1:].tolist()


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_replay_plays_and_scrubs_in_chromium(tmp_path):
    names = ["<img src=x onerror=document.title=1>", "</script>", *"abcdef"]
    result = run(
        "outliers", SHORT | {"sensors": {"names": names}, "radio.loss": 0.3, "faults.probability": 0.3}, out=tmp_path
    )
    script = """<script>
      const seen = {}, slider = document.getElementById("animation-epoch");
      const play = document.getElementById("animation-play");
      const count = (selector) => document.querySelectorAll(selector).length;
      slider.value = 17;
      slider.dispatchEvent(new Event("input"));
      Object.assign(seen, {contacts: count(".contact"), lost: count(".lost"), flagged: count(".flagged")});
      seen.names = [...document.querySelectorAll("#animation text")].map((text) => text.textContent);
      play.click();
      setTimeout(() => play.click(), 1100);
      setTimeout(() => { document.title = JSON.stringify({...seen, epoch: Number(slider.value)}); }, 3000);
    </script></body>"""
    page = tmp_path / "driven.html"
    page.write_text((tmp_path / "report.html").read_text().replace("</body>", script))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --virtual-time-budget=5000 --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    words = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    dom = subprocess.run(words, capture_output=True, text=True, timeout=90).stdout
    contacts, film = result.contacts.query("epoch == 17"), result.film.query("epoch == 17")
    assert json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1])) == {
        "contacts": len(contacts),
        "lost": (contacts["lost"] > 0).sum(),
        "flagged": (film["fault_probability"] > 0.5).sum(),
        "names": names,
        "epoch": 21,
    }
