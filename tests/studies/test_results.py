"""The command line, and results on disk."""

import json
import re
import resource
import signal
import subprocess
import sys
import time
from importlib import metadata

import pandas as pd
import pytest

from gossipsense.core import AssumptionWarning, InputError
from gossipsense.scenarios.worlds.replay import DataOptions
from gossipsense.studies import load_result, run, sweep
from gossipsense.studies.cli.arguments import parse_changes, parse_vary
from gossipsense.studies.results import folders
from support import ENVIRONMENT, SHORT, Mixed, assert_same_results, command, sets


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_writes_the_promised_files_and_can_be_repeated_from_them(tmp_path):
    assert command("examples", "replay", "--out", "mine", cwd=tmp_path).returncode == 0
    done = command("run", "mine/replay.toml", "--set", "gossip.rate=9", "--out", "out", cwd=tmp_path)
    assert done.returncode == 0 and "report.html" in done.stdout
    for path in (tmp_path / "mine").iterdir():
        path.unlink()
    out = tmp_path / "out"
    assert (out / "estimates.csv").read_text().startswith("epoch,sensor,x0,x1,")
    assert json.loads((out / "summary.json").read_text())["rate"] == 9
    assert {path.suffix for path in (out / "figures").iterdir()} == {".svg", ".png"}
    assert not re.search(r"""(src|href)=["'](?!data:)""", (out / "report.html").read_text())
    saved = load_result(out)
    assert_same_results(run(saved.scenario), saved)


def test_a_scenario_of_arrays_and_dataframes_saves_and_loads_whole(tmp_path):
    result = Mixed().run(out=tmp_path / "first")
    saved = load_result(tmp_path / "first")
    assert set(saved.tables) == set(result.tables)
    pd.testing.assert_frame_equal(
        saved.estimates.drop(columns="sensor"), result.estimates.drop(columns="sensor"), check_exact=True
    )
    assert_same_results(result, run(saved.scenario))
    assert saved.save(tmp_path / "second").exists()


def test_values_on_the_command_line_are_toml_or_words():
    assert parse_changes(["a=inf", "b=markov", "c=[1, 2]", "d=", "e=.5"]) == {
        "a": float("inf"),
        "b": "markov",
        "c": [1, 2],
        "d": None,
        "e": 0.5,
    }
    assert parse_vary(["a=1,2.5", 'b=[1,2],"x,y",m-gikf']) == {"a": [1, 2.5], "b": [[1, 2], "x,y", "m-gikf"]}


@pytest.mark.parametrize(
    "words",
    [("run", "rign"), ("run", "ring", "--set", "gossip.rate=-1"), ("sweep", "ring", "--vary", "gossip.rate=4,-1")],
)
def test_bad_input_exits_with_2_and_one_line(tmp_path, words):
    done = command(*words, cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert not list(tmp_path.iterdir())


def test_help_loads_no_numerical_library():
    done = command("-X", "importtime", "-m", "gossipsense.studies.cli", "--help", program=(sys.executable,))
    assert "sweep" in done.stdout and "typer" in done.stderr
    assert not re.search(r"\b(numpy|numba|pandas|matplotlib|mpi4py)\b", done.stderr)


def test_the_version_is_the_installed_one():
    assert command("--version").stdout == f"gossipsense {metadata.version('gossipsense')}\n"


def test_a_sweep_over_a_key_without_effect_warns():
    with pytest.warns(AssumptionWarning, match="unused-key: filter.scale has no effect"):
        result = sweep("ring", {"filter.scale": [5.0, 9.0]}, SHORT)
    assert result.sweep["filtered_mse"].nunique() == 1 and "unused-key" in result.summary["warnings"][-1]


def test_a_new_result_replaces_the_old_one_and_spares_other_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    run("outliers", SHORT, out=tmp_path)
    run("ring", SHORT, out=tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "faults.csv").exists() and not (tmp_path / "figures/fault-map.png").exists()


def test_a_users_own_scenario_file_is_never_overwritten(tmp_path):
    (tmp_path / "scenario.toml").write_text("# mine")
    with pytest.raises(InputError, match="would be overwritten"):
        run("ring", SHORT, out=tmp_path)
    assert contents(tmp_path) == {tmp_path.joinpath("scenario.toml").relative_to(tmp_path): b"# mine"}


def test_a_full_disk_or_unwritable_folder_leaves_the_earlier_result_whole(tmp_path):
    run("ring", SHORT, out=tmp_path / "out")
    before = contents(tmp_path)

    def small_files_only():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    full = command("run", "ring", *sets(SHORT | {"seed": 9}), "--out", "out", cwd=tmp_path, preexec_fn=small_files_only)
    blocked = command("run", "ring", "--out", "out/summary.json/inside", cwd=tmp_path)
    for done in (full, blocked):
        assert done.returncode == 2 and "cannot be written" in done.stderr and "Traceback" not in done.stderr
    assert contents(tmp_path) == before


@pytest.mark.parametrize("moves", range(1, 7))
def test_a_save_that_is_cut_short_leaves_the_old_result_or_the_new(tmp_path, monkeypatch, moves):
    def save(text):
        with folders.replacing(tmp_path) as draft:
            for name in ("a", "b", text):
                (draft / name).write_text(text)

    def dying(*arguments, allowed=iter(range(moves - 1)), replace=folders.os.replace):  # noqa: B008
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        replace(*arguments)

    save("old")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(folders.os, "replace", dying)
        save("new")
    folders.settle(tmp_path)
    found = {path.name: text for path, text in contents(tmp_path).items() if path.name != "manifest.json"}
    assert found in ({"a": b"old", "b": b"old", "old": b"old"}, {"a": b"new", "b": b"new", "new": b"new"})


def test_a_killed_sweep_resumes_to_the_same_numbers_and_refuses_another_scenario(tmp_path):
    vary, changes = {"gossip.rate": [2, 4, 300, 400]}, {"trials": 60}
    words = ["gossipsense", "sweep", "ring", "--vary", "gossip.rate=2,4,300,400", *sets(changes), "--out", tmp_path]
    with subprocess.Popen(words, env=ENVIRONMENT, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not (tmp_path / "unfinished-sweep/point-1.json").exists():
            time.sleep(0.005)
        process.kill()
    assert process.returncode == -signal.SIGKILL and not (tmp_path / "sweep.csv").exists()
    with pytest.raises(InputError, match="different sweep"):
        sweep("ring", vary, changes | {"seed": 2}, out=tmp_path)
    steps = []
    resumed = sweep("ring", vary, changes, out=tmp_path, progress=steps.append)
    assert steps[:2] == [0.25, 0.25] and sum(steps) == pytest.approx(1)
    pd.testing.assert_frame_equal(resumed.sweep, sweep("ring", vary, changes).sweep, check_exact=True)
    assert not (tmp_path / "unfinished-sweep").exists()


def test_a_result_of_a_later_format_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="format 99"):
        load_result(tmp_path)


def test_the_papers_command_prints_our_figures_even_on_an_ascii_terminal(tmp_path):
    done = command("papers", "gossip", "--out", tmp_path, env={"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0, done.stderr
    assert "exponential approach" in done.stdout
    assert load_result(tmp_path).overview["Ours"][1] > 0.98
    assert (tmp_path / "figures/gossip-theorems.png").exists()


def test_a_study_reads_its_files_once_unless_a_key_bears_on_them_and_the_next_reads_them_anew(monkeypatch):
    reads, read = [], DataOptions.read
    monkeypatch.setattr(DataOptions, "read", lambda *given: reads.append(1) or read(*given))
    result = sweep(Mixed(10).scenario(), {"gossip.rate": [2, 6]})
    assert len(reads) == 1
    again = run(result.scenario, {"gossip.rate": 6})
    assert len(reads) == 2 and again.summary["error_ratio"] == result.sweep["error_ratio"][1]
    links = Mixed().links
    assert sweep(result.scenario, {"network.links": [links, links[:5]]}).links["point"].tolist() == [0] * 6 + [1] * 5
