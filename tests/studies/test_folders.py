"""A result folder has one writer at a time, and only what we made is deleted."""

import errno
import json
import os
import shutil
import subprocess
import sys
from fnmatch import fnmatch

import pandas as pd
import pytest
from release.archives import unpack

from gossipsense.core import InputError, files
from gossipsense.scenarios import copy_example
from gossipsense.studies import Result, clean, fit, load_result, plan, predict, reproduce, run, sweep
from gossipsense.studies.commands.output.file_names import result_files, simulation_files
from gossipsense.studies.commands.output.fitted_scenario import write_fitted
from gossipsense.studies.reporting import report
from gossipsense.studies.results import data, folders
from support import SHORT

RATES = {"gossip.rate": [4, 8]}


class Stop(Exception):
    pass


def stop(share):
    raise Stop


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")
    return dict.fromkeys(names, b"mine")


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(files, "_GRACE", 0.0)
    monkeypatch.setattr(report, "write_report", lambda result, folder: None)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return unpack("b5400ec", "results.tar.xz", tmp_path_factory.mktemp("released"))


@pytest.fixture
def commands(released):
    tables = released / "replay_readings.csv", released / "replay_sensors.csv"
    return {
        "run": lambda **more: run("ring", SHORT, **more),
        "sweep": lambda **more: sweep("ring", RATES, SHORT, **more),
        "plan": lambda **more: plan("ring", 2, SHORT, protocols=["m-gikf"], **more),
        "clean": lambda **more: clean(tables[0], **more),
        "predict": lambda **more: predict(*tables, **more),
        "fit": lambda **more: fit(*tables, **more),
        "papers": lambda **more: reproduce("gossip", **more),
        "save": lambda out, progress: load_result(released / "clean").save(out),
    }


@pytest.mark.parametrize("name", ["run", "sweep", "plan", "clean", "predict", "fit", "papers", "save"])
def test_a_claimed_output_is_refused_before_any_work(tmp_path, commands, name):
    with files.claim(tmp_path / "new" / "out"), pytest.raises(InputError, match=f"in use .*process {os.getpid()}"):
        commands[name](out=tmp_path / "new" / "out", progress=stop)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("exists", [False, True])
def test_a_second_sweep_cannot_slip_its_name_onto_the_points_of_the_first(tmp_path, exists):
    out, noisy = tmp_path if exists else tmp_path / "out", SHORT | {"sensors.noise": 100}
    (tmp_path / "alias").symlink_to(out)

    def intrude(share):
        for path in (out, tmp_path / "alias"):
            with pytest.raises(InputError, match="in use by another run"):
                sweep("ring", RATES, noisy, out=path)
        if (out / "unfinished-sweep/point-0.json").exists():
            raise Stop

    with pytest.raises(Stop):
        sweep("ring", RATES, SHORT, out=out, jobs=1, progress=intrude)
    with pytest.raises(InputError, match="different sweep"):
        sweep("ring", RATES, noisy, out=out)
    pd.testing.assert_frame_equal(sweep("ring", RATES, SHORT, out=out).sweep, sweep("ring", RATES, SHORT).sweep)


@pytest.mark.parametrize("name", ["", "out"])
def test_a_killed_owner_blocks_nobody(tmp_path, name):
    code = "import sys, pathlib, gossipsense.core.files as f\nwith f.claim(pathlib.Path(sys.argv[1])): print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", code, tmp_path / name], **pipes) as owner:
        owner.stdout.readline()
        with pytest.raises(InputError, match=f"process {owner.pid}"):
            run("ring", SHORT, out=tmp_path / name)
        owner.kill()
    run("ring", SHORT, out=tmp_path / name)
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("run", "estimates.csv"),
        ("run", "figures"),
        ("run", "figures/network.png"),
        ("sweep", "sweep.csv"),
        ("sweep", "unfinished-sweep"),
        ("sweep", "unfinished-sweep/identity"),
        ("sweep", "unfinished-sweep/point-0.json"),
        ("plan", "search.csv"),
        ("clean", "figures/cleaned.svg"),
        ("predict", "manifest.json"),
        ("papers", "gossip_rates.csv"),
    ],
)
def test_a_file_in_the_way_is_found_before_any_work(tmp_path, commands, name, file):
    mine = put(tmp_path, file)
    with pytest.raises(InputError, match=file):
        commands[name](out=tmp_path, progress=stop)
    assert contents(tmp_path) == mine


@pytest.mark.parametrize("name", ["run", "run-field", "run-detection", "run-alarms", "run-replay", "sweep", "predict"])
def test_every_file_of_a_released_result_is_foreseen(released, name):
    result = load_result(released / name)
    kind, scenario = result.summary["kind"], result.scenario
    foreseen = simulation_files(kind, scenario, [scenario]) if scenario else result_files(result.tables)
    assert [file for file in folders.listed(released / name) if not any(fnmatch(file, f) for f in foreseen)] == []


def test_users_files_with_names_like_ours_stay(tmp_path):
    mine = put(tmp_path, ".draft-chapter1/text.md", ".ready/manifest.json", ".ready/summary.json", "places.csv")
    mine |= put(tmp_path, "unfinished-sweep/notes.txt", "unfinished-sweep/point-of-view.json", "figures/mine.png")
    sweep("ring", RATES, SHORT, out=tmp_path)
    run("ring", SHORT, out=tmp_path)
    load_result(tmp_path).save(tmp_path)
    ours = [*folders.listed(tmp_path), "manifest.json"]
    assert {name: text for name, text in contents(tmp_path).items() if name not in ours} == mine


def test_no_command_deletes_its_own_input(tmp_path, released):
    out = shutil.copytree(released / "run-replay", tmp_path / "rp")
    before, readings = contents(out), out / "inputs/data.csv"
    (tmp_path / "link.csv").symlink_to(readings)
    elsewhere = {"data.readings": str(released / "replay_readings.csv")}
    for attempt in (
        lambda: clean(readings, out=out, progress=stop),
        lambda: clean(str(tmp_path / "link.csv"), out=out, progress=stop),
        lambda: clean(readings, method="kalman").save(out),
        lambda: predict(released / "replay_readings.csv", sensors=out / "inputs/sensors.csv", out=out, progress=stop),
        lambda: run("ring", {"network.file": str(out / "links.csv"), "network.generator": None}, out=out),
        lambda: sweep("replay", {"data.readings": [str(readings)]}, elsewhere, out=out, progress=stop),
    ):
        with pytest.raises(InputError, match="is an input"):
            attempt()
    assert contents(out) == before
    run(out / "scenario.toml", out=out)  # this one writes its inputs back
    assert readings.read_bytes() == before["inputs/data.csv"]


def test_a_sweep_does_not_resume_over_a_varied_file_that_changed(tmp_path):
    links = tmp_path / "links.csv"
    links.write_text("sender,receiver\n" + "".join(f"s{k},s{k + 1}\ns{k + 1},s{k}\n" for k in range(19)))
    scenario = {"model": {"kind": "random-walk", "size": 4, "process_noise": 0.1}, "sensors": {"count": 20}}

    def after_one_point(share):
        if (tmp_path / "out/unfinished-sweep/point-0.json").exists():
            raise Stop

    arguments = scenario, {"network.file": [str(links)]} | RATES
    with pytest.raises(Stop):
        sweep(*arguments, out=tmp_path / "out", progress=after_one_point)
    links.write_text(links.read_text() + "s0,s19\ns19,s0\n")
    with pytest.raises(InputError, match="different sweep"):
        sweep(*arguments, out=tmp_path / "out")


def test_a_result_that_the_release_left_half_moved_is_finished(tmp_path, released):
    out = shutil.copytree(released / "run", tmp_path / "out")
    ready = shutil.copytree(released / "clean", out / ".ready")
    (ready / "summary.json").replace(out / "summary.json")
    mine = put(out, ".ready/notes.txt", "cleaned.csv")
    with pytest.raises(InputError, match="cleaned.csv is not from an earlier result"):
        load_result(out)
    (out / "cleaned.csv").unlink()
    assert load_result(out).tables == ("cleaned", "overview")
    assert contents(out) == contents(released / "clean") | {".ready/notes.txt": mine[".ready/notes.txt"]}


def test_a_sweep_that_the_release_left_unfinished_is_recognised_and_finished(tmp_path):
    folder, identity = tmp_path / "unfinished-sweep", "85622f49b04b43efeeedd95821ae8193ce0eb2a3bed7db095a4ed6a0ef711ee4"
    folder.mkdir()
    (folder / "identity").write_text(f"{identity} 0.1.0")  # as b5400ec wrote it for this sweep
    (folder / "point-0.json").write_text('{"index": 0, "summary": {"rate": 4.0}, "tables": {}, "notices": []}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match="different sweep"):
        sweep("ring", RATES, SHORT | {"radio.broadcast": True}, out=tmp_path)
    assert contents(tmp_path) == before
    pd.testing.assert_frame_equal(sweep("ring", RATES, SHORT, out=tmp_path).sweep, sweep("ring", RATES, SHORT).sweep)
    assert not folder.exists()


def test_a_result_that_is_replaced_while_it_is_read_is_no_blend(tmp_path, monkeypatch):
    def save(edition):
        Result({"format_version": 1, "edition": edition}, {"t": pd.DataFrame({"edition": [edition]})}).save(tmp_path)

    def overtaken(*arguments, read=data.csv.read_written):
        if json.loads((tmp_path / "summary.json").read_text())["edition"] == 1:
            save(2)
        return read(*arguments)

    save(1)
    monkeypatch.setattr(data.csv, "read_written", overtaken)
    found = load_result(tmp_path)
    assert found.summary["edition"] == found.t["edition"][0] == 2


@pytest.mark.parametrize(("name", "fitting"), [("example", 0), ("example", 3), ("fit", 1)])
def test_a_full_disk_leaves_nothing_that_blocks_the_retry(tmp_path, monkeypatch, name, fitting):
    def write():
        if name == "example":
            return copy_example("replay", tmp_path)
        return write_fitted({"sensors": {"file": pd.DataFrame({"x": [1]})}}, tmp_path / "replay.toml")

    room = iter(range(fitting))

    def full(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space left"):
        patch.setattr(os, "fsync", full)
        write()
    assert not list(tmp_path.iterdir())
    write()
    (tmp_path / "replay.toml").unlink()  # as if killed before the last file
    write()
    (tmp_path / "replay.toml").unlink()
    mine = put(tmp_path, next(iter(contents(tmp_path))))
    with pytest.raises(InputError, match="exists already"):
        write()
    assert mine.items() <= contents(tmp_path).items()
