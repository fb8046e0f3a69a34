"""The docs' commands and code run, and show what the docs say they show."""

import re
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from gossipsense.scenarios import copy_example, load_scenario
from gossipsense.scenarios.experiment import prepare
from gossipsense.scenarios.schema import CHOICES, table_keys
from support import command

DOCS = Path(__file__).parents[1] / "docs"
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def test_the_tutorial_leads_from_two_files_to_the_rate_curve(tmp_path):
    done = command(
        "\n".join(blocks(DOCS / "guides/tutorial.md", "sh")), program=("sh", "-ec"), cwd=tmp_path, timeout=600
    )
    assert done.returncode == 0, done.stderr
    assert pd.read_csv(tmp_path / "field" / "flagged.csv")["sensor"].mode()[0] == "b3"
    curve = pd.read_csv(tmp_path / "curve" / "sweep.csv", index_col="gossip.rate")
    ratio = curve["held_out_rmse"] / curve["central_held_out_rmse"]
    assert ratio.is_monotonic_decreasing and ratio[16] > 1.05 > ratio[96]


def test_the_manual_s_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(DOCS / "guides/predict.md", "python")), names)
    assert len(names["result"].flagged) == 1 and len(names["curve"].sweep) == 3


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem)
def test_the_python_in_the_docs_runs(page, tmp_path):
    done = command("-c", "\n".join(blocks(page, "python")), program=(sys.executable,), cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_the_scenarios_in_the_manual_are_valid():
    first, replay = (tomllib.loads(text) for text in blocks(DOCS / "reference/scenarios.md", "toml"))
    assert len(load_scenario(first).settings.sensors) == 3
    assert load_scenario(replay).settings.filter.kind == "markov"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_to_sections_name_a_heading(page):
    for file, section in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text("utf-8")):
        headings = re.findall(r"^#+ (.*)", (page.parent / (file or page.name)).read_text("utf-8"), re.MULTILINE)
        assert section in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_links_to_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page for page in PAGES[1:] if f"]({page.relative_to(DOCS.parent).as_posix()})" not in readme] == []


def test_every_key_and_kind_is_on_the_page_of_its_table():
    pages = {
        "gossip": "protocols",
        "radio": "radio",
        "filter": "filters",
        "faults": "filters",
        "detection": "detection",
    }
    for table, keys in table_keys().items():
        text = (DOCS / f"reference/{pages.get(table, 'scenarios')}.md").read_text("utf-8")
        names = [*keys, *(CHOICES[table].kinds if table in CHOICES else ())]
        assert [name for name in names if not re.search(rf"`\[?(\w+\.)?{name}[]` ]", text)] == [], table


def test_the_tracking_guide_s_scenario_opens_the_bundled_files(tmp_path):
    copy_example("tracking", tmp_path)
    text = (DOCS / "guides/tracking.md").read_text("utf-8")
    (tmp_path / "walk.toml").write_text(text.split("<<'END'\n")[1].split("END\n")[0])
    estimation = prepare(load_scenario(tmp_path / "walk.toml")).estimation
    assert estimation.state.offsets == 20 and estimation.target.path.shape == (len(estimation.replay.values), 2)
