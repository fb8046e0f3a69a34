"""The wheel, installed outside the checkout, and the code in the docs."""

import re
import shutil
import site
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from gossipsense.scenarios import load_scenario
from gossipsense.studies import load_result, run
from support import SHORT, assert_same_results, command, sets

ROOT = Path(__file__).parents[1]
FOLDERS = list(tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"].values())
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def test_the_wheel_holds_every_file_and_runs_with_and_without_mpirun(tmp_path):
    source, installed = tmp_path / "source", tmp_path / "installed"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    wanted = {f"gossipsense/{path.relative_to(source).as_posix()}" for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    built = command("-m", "build", "--wheel", "--no-isolation", source, program=(sys.executable,))
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == wanted
        wheel.extractall(installed)
    # -S leaves out the editable install's hook, so only the wheel's files can be found.
    env = {"PYTHONPATH": ":".join([str(installed), *site.getsitepackages()]), "MPI4PY_LIBMPI": f"{sys.prefix}/lib"}
    program = (sys.executable, "-S", "-m", "gossipsense.studies.cli")
    for ranks in (None, 2):
        done = command("run", "ring", *sets(SHORT), "--out", "out", program=program, ranks=ranks, cwd=tmp_path, env=env)
        assert done.returncode == 0, done.stderr
        assert_same_results(run("ring", SHORT), load_result(tmp_path / "out"))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem)
def test_the_python_in_the_docs_runs(page, tmp_path):
    done = command("-c", "\n".join(blocks(page, "python")), program=(sys.executable,), cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_the_scenarios_in_the_manual_are_valid(tmp_path):
    first, replay = (tomllib.loads(text) for text in blocks(ROOT / "docs/scenarios.md", "toml"))
    assert len(load_scenario(first).settings.sensors) == 3
    assert load_scenario(replay).settings.filter.kind == "markov"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
