"""Formats other than plain text, tables that hold their own positions, and options for positions and links."""

import bz2
import gzip
import io
import lzma
import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from gossipsense import InputError, predict
from gossipsense.scenarios import load_scenario
from gossipsense.scenarios.experiment import prepare
from gossipsense.scenarios.graph_files import read_network
from gossipsense.scenarios.tables import TableOptions, limits, read_positions, read_readings, read_survey

TIMES = pd.date_range("2024-03-13", periods=3, freq="h")
FRAME = pd.DataFrame({"007": [1.5, np.nan, 2.5], "b": [4.0, 5, 6]}, index=TIMES.rename("time"))
TEXT = FRAME.to_csv().encode()


def assert_is_the_frame(readings):
    assert list(readings.table.index) == list(TIMES) and list(readings.table) == ["007", "b"]
    np.testing.assert_array_equal(readings.table, FRAME)


def zipped(data, names=("a.csv",)):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return stream.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_text_is_unpacked_within_the_limit(read, pack, monkeypatch):
    assert_is_the_frame(read(pack(TEXT)))
    with pytest.raises(InputError, match="cannot be unpacked|not a readable"):
        read(pack(TEXT)[:-20])
    monkeypatch.setattr(limits, "MOST_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(pack(b"1\n" * 1000))


def test_parquet_is_read_wide_or_long(read):
    pytest.importorskip("pyarrow")
    assert_is_the_frame(read(FRAME.to_parquet()))
    assert_is_the_frame(read(FRAME.melt(var_name="sensor", ignore_index=False).reset_index().to_parquet()))
    with pytest.raises(InputError, match="not a readable Parquet"):
        read(FRAME.to_parquet()[:-20])


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_netcdf_and_xarray_give_readings_and_positions(tmp_path):
    xarray = pytest.importorskip("xarray")
    places = {"name": ("n", ["007", "b"]), "lon": ("n", [10.5, 11]), "lat": ("n", [50, 51.5])}
    data = xarray.Dataset({"temp": (("n", "valid"), FRAME.T.to_numpy())}, {"valid": TIMES, **places})
    data.to_netcdf(tmp_path / "a.nc")
    data.to_netcdf(tmp_path / "classic.nc", format="NETCDF3_CLASSIC")
    for source in (data, data["temp"], tmp_path / "a.nc", tmp_path / "classic.nc"):
        assert_is_the_frame(read_readings(source))
        positions = read_survey(source)[1]
        assert (positions.names, positions.coordinates.tolist()) == (["007", "b"], [[10.5, 50], [11, 51.5]])
    both = data.assign(rh=data["temp"] + 50)
    with pytest.raises(InputError, match="--columns rh"):
        read_readings(both)
    assert_is_the_frame(read_readings(both, options=TableOptions(columns="temp")))
    grid = xarray.DataArray(np.arange(12.0).reshape(3, 2, 2), {"time": TIMES, "lat": [50, 51], "lon": [7.5, 8]})
    readings, positions = read_survey(grid)
    assert list(readings.table["51/7.5"]) == [2, 6, 10] and positions.coordinates[2].tolist() == [7.5, 51]


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"gossipsense\[parquet\]"):
        read(b"PAR1\x15PAR1")


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"SQLite format 3\0", "SQLite"),
        (b"%PDF-1.7\n", "PDF"),
        (pickle.dumps([1]), "pickle"),
        (b"<!DOCTYPE html><p>1,2", "web page"),
        (b'[{"time": 0, "a": 1}]', "JSON other than GeoJSON"),
        (b'{"time": 0}\n{"time": 1}\n', "JSON lines"),
        (zipped(TEXT, ["a.csv", "b.csv"]), "zip archive of 'a.csv', 'b.csv'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unsupported_format_is_named(read, content, kind):
    with pytest.raises(InputError, match=kind):
        read(content)


def test_positions_come_from_geojson_and_from_worded_headers(exports, file):
    stations, motes = read_positions(exports / "stations.geojson"), read_positions(exports / "locations.txt")
    assert stations.geographic and stations.names == ["north", "south"]
    assert stations.coordinates.tolist() == [[-21.5, 64.25], [-20.75, 63.5]]
    assert (motes.names, motes.coordinates.tolist()) == (["1", "2"], [[2.5, 3], [4.5, 10]])
    with pytest.raises(InputError, match="feature 0 is a 'LineString'"):
        read_positions(file((exports / "stations.geojson").read_text().replace("Point", "LineString")))


@pytest.mark.parametrize(("name", "ends"), [("declared_encoding.graphml", ("север", "юг")), ("node_link.json", "ab")])
def test_graph_files_give_their_link_even_compressed(exports, tmp_path, name, ends):
    (tmp_path / "g.gz").write_bytes(gzip.compress((exports / name).read_bytes()))
    for path in (exports / name, tmp_path / "g.gz"):
        assert [arc[:2] for arc in read_network(path).arcs] == [tuple(ends)]


def test_a_graph_is_told_by_its_content_in_utf16(exports, file):
    path = file((exports / "node_link.json").read_text(), "graph.txt", "utf-16")
    assert [arc[:2] for arc in read_network(path).arcs] == [("a", "b")]


def test_a_link_to_an_unlisted_node_is_refused(file):
    with pytest.raises(InputError, match="not listed"):
        read_network(file('{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 0, "target": 1}]}', "g.json"))


def test_a_survey_is_kriged_like_its_two_tables(exports):
    readings, positions = read_survey(exports / "survey.csv")
    assert readings.table.to_numpy().tolist() == [[0.1, 0.3, 0.5, 0.2]]
    assert positions.coordinates.tolist() == [[145.7, -17.2], [145.8, -17.1], [145.9, -16.9], [145.6, -17.4]]
    apart = predict(readings.table.to_numpy(), positions.coordinates, grid=2)["predictions"]
    pd.testing.assert_frame_equal(predict(exports / "survey.csv", grid=2)["predictions"], apart)


def test_a_long_table_may_name_its_sensors_by_place_alone(file):
    readings, positions = read_survey(file("time,x,y,zinc\n0,1,2,10\n0,3,4,20\n1,3,4,21\n1,1,2,11\n"))
    assert readings.table.to_dict("list") == {"0": [10, 11], "1": [20, 21]}
    assert positions.coordinates.tolist() == [[1, 2], [3, 4]]
    assert list(read_readings(file("time,x,y,z\n0,1,2,9.8\n1,2,1,9.7\n")).table) == ["x", "y", "z"]


def test_a_scenario_gives_options_to_its_positions_and_links(file):
    places = file("Místo;Rechts;Hoch\nPřerov;1;2\nb;3;4\n", "places.csv", "cp1250")
    links = file("quality;od;do\n0,5;Přerov;b\n", "links.csv", "cp1250")
    sensors = {"file": places, "options": {"encoding": "cp1250", "xy_columns": ["Rechts", "Hoch"]}}
    network = {"file": links, "options": {"encoding": "cp1250", "columns": ["od", "do", "quality"]}}
    model = {"kind": "random-walk", "process_noise": 1.0}
    topology = prepare(load_scenario({"model": model, "sensors": sensors, "network": network})).topology
    assert (topology.names, topology.delivery.tolist()) == (("Přerov", "b"), [[0.5, 0.5]])
    assert topology.positions.tolist() == [[1, 2], [3, 4]]


def test_a_covariate_of_a_survey_is_neither_its_name_nor_its_reading(file):
    readings, positions = read_survey(file("height,x,y,zinc\n100,1,2,10\n300,3,4,20\n"), covariates=["height"])
    assert readings.table.to_dict("list") == {"0": [10], "1": [20]} and list(positions.covariates["height"]) == [
        100,
        300,
    ]


def test_the_even_steps_of_a_surveyed_grid_are_no_time(file):
    rows = "".join(f"{x},{y},{x + y / 2}\n" for x in range(1, 6) for y in range(1, 4))
    readings, positions = read_survey(file("x,y,z\n" + rows), required=False)
    np.testing.assert_array_equal(readings.table.iloc[0], positions.coordinates @ [1, 0.5])
