import numpy as np
import pandas as pd
import pytest

from gossipsense.core.errors import InputError
from gossipsense.scenarios.tables import read_links, read_positions


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "sensor,x,y\n007,1.5,2\nb,3,4\n",
        "Roof plan\n\nY (m); X (m) ;Node ID\n2;1,5;007\n4;3;b\n",
        "probe,x,y\n,m,m\n007,1.5,2\nb,3,4\nb,3,4\n",
        "007 1.5 2\nb 3 4\n",
    ],
)
def test_spellings_of_positions_agree(file, text):
    positions = read_positions(file(text))
    assert (positions.names, positions.plane().tolist()) == (["007", "b"], [[1.5, 2], [3, 4]])


def test_sensors_on_a_line_may_share_a_place():
    positions = read_positions(pd.DataFrame({"x": [1, 1, 2]}, index=["a", "b", "c"]))
    assert positions.coordinates.tolist() == [[1, 0], [1, 0], [2, 0]]
    assert "Co-located sensors: (a, b)." in positions.notes


def test_distances_are_kilometres_across_the_date_line(file):
    sensors = read_positions(file("sensor,lat,lon\na,0,179.5\nb,0,-179.5\n"))
    place = read_positions(file("sensor,lon,lat\nc,179.5,1\n"))
    a, b = sensors.plane()
    degree = 40_030 / 360
    assert np.linalg.norm(a - b) == pytest.approx(degree, rel=1e-4)
    assert np.linalg.norm(a - place.plane(sensors)[0]) == pytest.approx(degree, rel=1e-4)
    with pytest.raises(InputError, match="same in both"):
        read_positions(file("sensor,x,y\nc,0,0\n")).plane(sensors)


@pytest.mark.parametrize(
    "text",
    [
        "sender,receiver,probability\n007,b,0.5\nb,b,0\n",
        "P (%);To;From\n50;b;007\n0;b;b\n",
        "a,b,p\n007,b,50%\nb,b,0%\n",
        "007 b 0.5\nb b 0\n",
    ],
)
def test_spellings_of_links_agree(file, text):
    assert read_links(file(text)).drop(columns="line").to_numpy().tolist() == [["007", "b", 0.5], ["b", "b", 0]]


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("1,2\n2,3\n", [1, 2]),
        ("a,b\n1,2\n\n2,3\n", [2, 4]),
        ("east,west\nwest,hub\n", [1, 2]),
        ("hub,1\n1,2\n2,3\n", [1, 2, 3]),
        ("hub,gate\n1,2\n2,hub\n", [1, 2, 3]),
    ],
)
def test_no_link_is_taken_for_a_header(file, text, lines):
    links = read_links(file(text))
    assert list(links["line"]) == lines
    assert links["probability"].isna().all()


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_positions, "sensor,lon,lat\na,39,-120\n", "line 2, column 'lat'.*swapped"),
        (read_positions, "sensor,x,y\na,1,\n", "line 2, column 'y'"),
        (read_positions, "sensor,x,y\na,1,2\na,1,3\n", "line 3.*another position"),
        (read_positions, "sensor,lat\na,1\n", "lon and lat"),
        (read_links, "from,to,p\na,b,75\n", "line 2.*not a probability"),
        (read_links, "from,to,p\na,b,0.5\na,b,0.6\n", "line 3.*duplicate"),
        (read_links, "from,to\na,\nb,c\n", "line 2, column 'to'"),
        (read_links, "a,b\nb,c\n", "header or a link"),
    ],
)
def test_bad_input_is_refused_with_its_place(file, reader, text, message):
    with pytest.raises(InputError, match=message):
        reader(file(text))
