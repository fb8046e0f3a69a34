"""The tutorial's commands run, and show what it says they show."""

import re
from pathlib import Path

import pandas as pd

from support import command

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL))


def test_the_tutorial_leads_from_two_files_to_the_rate_curve(tmp_path):
    done = command(blocks("tutorial.md", "sh"), program=("sh", "-ec"), cwd=tmp_path, timeout=600)
    assert done.returncode == 0, done.stderr
    assert pd.read_csv(tmp_path / "field" / "flagged.csv")["sensor"].mode()[0] == "b3"
    curve = pd.read_csv(tmp_path / "curve" / "sweep.csv", index_col="gossip.rate")
    ratio = curve["held_out_rmse"] / curve["central_held_out_rmse"]
    assert ratio.is_monotonic_decreasing and ratio[16] > 1.05 > ratio[64]


def test_the_manual_s_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("predict.md", "python"), names)
    assert len(names["result"].flagged) == 1 and len(names["curve"].sweep) == 3
