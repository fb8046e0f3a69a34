"""Layouts of real exports: each is read rightly, or refused for its true cause with options that settle it."""

import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from gossipsense import InputError, inspect
from gossipsense.scenarios import load_scenario
from gossipsense.scenarios.tables import TableOptions, read_readings
from gossipsense.studies.cli import app

from .test_layouts import offers

NAN = np.nan
HOBO = "Temp, °C (LGR S/N: 1, SEN S/N: 1)"


@pytest.mark.parametrize(
    ("name", "start", "step", "series"),
    [
        ("weather_station.txt", "2024-01-19 22:00", "1h", {"TT_TU": [-1.5, NAN, -2.5, NAN, NAN, -3]}),
        ("buoy.txt", "2024-03-13 23:30", "10min", {"WTMP": [6.1, NAN, NAN, 6.2, 6.3], "PTDY": [NAN] * 4 + [1.2]}),
        ("hour_24.txt", "2024-03-13 22:00", "1h", {"T": range(61, 67)}),
        ("bare_date_parts.txt", "2024-03-13", "1h", {"4": [56, 50, NAN, NAN, 39]}),
        ("logger_codes.dat", "2024-01-01", "1h", {"T1": [1.5, NAN, NAN, 1.2], "T2": [2.5, NAN, 2.1, 2.2]}),
        ("sites.csv", "2024-03-13", "1h", {"0010": [0.031, 0.029], "1002": [0.041, 0.039]}),
        ("local_clock.csv", "2024-03-13 23:30", "15min", {"Temp, °C": [8.5, 8.3, 8.1, 7.9]}),
        ("same_names.txt", "2024-03-13 08:00", "2h", {HOBO: [7.25, 5.75], f"{HOBO} (2)": [3.5, 4.5]}),
        ("short_dates.csv", "2024-03-05 21:00", "90min", {"Temp, °C": [8.5, 8.3, 8.1, 7.9]}),
        ("two_sites.rdb", "2024-01-01 00:00-05:00", "15min", {"01646500": range(1, 10), "01638500": range(11, 20)}),
        ("readings.csv.gz", "2024-03-13", "1h", {"a": [1.5, 1.75]}),
    ],
)
def test_an_export_is_read_without_options(exports, name, start, step, series):
    table = read_readings(exports / name).on_grid().table
    assert list(table.index) == list(pd.date_range(start, periods=len(table), freq=step))
    for sensor, values in series.items():
        np.testing.assert_array_equal(table[sensor], values)


@pytest.mark.parametrize("rows", [7, 6])
def test_rooms_that_never_share_a_time_stay_apart(exports, read, rows):
    table = read("\n".join((exports / "home.csv").read_text().splitlines()[: rows + 1])).table
    assert [list(table[room].dropna()) for room in table] == [[21.5, 21.6, 21.8], [9.1, 9.0, 9.2]]
    assert len(table) == rows


def test_numbered_motes_stop_it_until_options_name_the_columns(exports, read):
    lines = (exports / "motes.txt").read_text().splitlines()
    for kept in (lines, lines[:-2]):
        with pytest.raises(InputError, match="(?s)different sensors.*--sensor-column 3 --columns 4") as refusal:
            read("\n".join(kept))
        assert "none" not in str(refusal.value)
    table = read("\n".join(lines), time_column=2, sensor_column=3, columns=4).table
    assert table["1"].dropna()[:3].to_dict() == {3: 19.5, 5: 19.4, 6: 19.3}
    assert table["2"].dropna().to_dict() == {3: 22.5, 4: 22.4, 5: 22.6, 6: 22.7}


def test_seconds_of_jitter_are_no_step(exports):
    with pytest.raises(InputError, match="--step 10min  gives 6 epochs"):
        read_readings(exports / "jitter.csv").on_grid()
    table = read_readings(exports / "jitter.csv", options=TableOptions(step="10min")).on_grid().table
    assert list(table["a"]) == [10, 11, 12, 13, 14, 15]


def test_what_was_decided_is_noted(exports, read):
    assert any("mdy" in note and "even steps" in note for note in read_readings(exports / "short_dates.csv").notes)
    assert any("7999 was read as missing" in note for note in read_readings(exports / "logger_codes.dat").notes)
    infinite = read('time,a\n0,1.5\n1,"INF"\n2,-INF\n')
    assert infinite.table["a"].count() == 1 and "'INF' was read as missing." in infinite.notes
    with pytest.raises(InputError, match="only one has a time zone"):
        read_readings(exports / "half_zoned.csv")


@pytest.mark.parametrize(
    "content",
    [
        "START,END,v\n202401312300,202402010000,1\n202402010000,202402010100,2\n202402010200,202402010300,3\n",
        "n,v\n-,-\n2024013123.0,1\n2024020100.0,2\n2024020102.0,3\n",
        "YEAR,MO,DY,HR,v\n2024,1,31,23,1\n2024,2,1,0,2\n2024,2,1,2,3\n",
        "Vuosi,Kk,Pv,Klo,v\n2024,1,31,23:00,1\n2024,2,1,00:00,2\n2024,2,1,02:00,3\n",
        "Year\tDoY\tHour\tv\n-\t-\t-\tumol\n2024\t31\t23.0\t1\n2024\t32\t0.0\t2\n2024\t32\t2.0\t3\n",
        "Date;Time;v\n31/01/2024;23.00.00;1\n01/02/2024;00.00.00;2\n01/02/2024;02.00.00;3\n",
        "Date,Time,v\n1/31/24,11:00p,1\n2/1/24,12:00a,2\n2/1/24,2:00a,3\n",
        "d,m,y,hour,v\n31,1,2024,23,1\n31,1,2024,24,2\n1,2,2024,2,3\n",
        "date,time,v\n20240131,2300,1\n20240201,0,2\n20240201,200,3\n",
        "MTU,v\n31.01.2024 23:00 - 01.02.2024 00:00,1\n01.02.2024 00:00 - 01.02.2024 01:00,2\n"
        "01.02.2024 02:00 - 01.02.2024 03:00,3\n",
        "_start,_time,v\n2024-01-01,2024-01-31 23:00,1\n2024-01-01,2024-02-01 00:00,2\n2024-01-01,2024-02-01 02:00,3\n",
        "time,v,sky\n2024-01-31 23:00,1,ok\n2024-02-01 00:00,2,bad\n2024-02-01 02:00,3,ok\n",
        "Time,v\n45322.958333,1\n45323,2\n45323.083333,3\n",
        "v,When\n3,45323.08333\n2,45323\n1,45322.95833\n",
        "Date,v\n45322.9583,1\n45323,2\n45323.0833,3\n",
        "Date,Time,v\n45322,0.958333,1\n45323,0,2\n45323,0.083333,3\n",
        "Date,Time,v\n45322,23:00,1\n45323,00:00,2\n45323,02:00,3\n",
        "Date,Time,v\n2024-01-31,0.958333,1\n2024-02-01,0,2\n2024-02-01,0.083333,3\n",
        "Year,DOY,v\n2024,31.95833,1\n2024,32,2\n2024,32.08333,3\n",
        "Date,Hour,v\n2024-01-31,23-24,1\n2024-02-01,00-01,2\n2024-02-01,02-03,3\n",
        "#YY MM DD hh mm v\n#yr mo dy hr mn m/s\n2024 01 31 23 00 1\n2024 02 01 00 00 2\n2024 02 01 02 00 3\n",
        "# YYYYMMDD,HH,v\n#\n20240131,23,1\n20240131,24,2\n20240201,2,3\n",
        "Name;Type\nHome;Out\nTimestamp;v\n2024-01-31 23:00;1\n2024-02-01 00:00;2\n2024-02-01 02:00;3\n",
        "time,v\n2024-01-31 23:00,1\n2024-02-01 00:00,2\n2024-02-01 02:00,3\n(3 rows)\n",
        "time,v\n2024-01-31 23:00,1\nv,time\n2,2024-02-01 00:00\n3,2024-02-01 02:00\n",
    ],
)
def test_the_time_is_found_by_what_columns_hold(read, content):
    times = pd.to_datetime(["2024-01-31 23:00", "2024-02-01 00:00", "2024-02-01 02:00"])
    assert read(content).table.to_dict() == {"v": dict(zip(times, [1, 2, 3], strict=True))}


@pytest.mark.parametrize(
    ("content", "cause", "offer"),
    [
        ("stamp,v\n240130,1.5\n240131,1.2\n240202,1.7\n", "as dates do", "--time-format %y%m%d"),
        ("month,day,v\n1,30,1.5\n1,31,1.2\n2,2,1.7\n", "parts of a date", "--time-format '%m %d'"),
        ("when,v\n2024_03_13_10h00,1.5\n2024_03_13_11h00,1\n", "no known format", "%Y_%m_%d_%Hh%M"),
        ("Sekunden,v\n0,1.5\n10,1.2\n20,1.7\n30,1.1\n60,1\n", "counts on in steps", "--time-column Sekunden"),
        ("time,spot,v\n0,a,20.1\n1,b,9.1\n2,a,20.2\n3,b,9.2\n", "levels of their own", "--sensor-column spot"),
        ("time,topic,v\n1,a,2.1\n7,b,2.3\n19,b,2.1\n64,a,2.4\n71,a,2\n", "report in turn", "--sensor-column topic"),
        ("time,depth,v\n0,0.5,9.1\n0,1.5,8.1\n1,0.5,9.2\n1,1.5,8.2\n", "share a time", "--sensor-column depth"),
        ("time,site,what,value\n0,a,t,1\n0,a,rh,50\n1,a,t,2\n1,a,rh,51\n", "quantities", "--where what=rh"),
        ("time,a\n" + "".join(f"2024-10-27 02:{m}0,{n}\n" for n, m in enumerate("0303")), "went back", "--timezone"),
        ("date,v\n2024-01-01,1\n2024-01-01,2\n2024-01-01,3\n2024-01-02,4\n", "lack a part", None),
        ("time,v\n2024-03-13 11:00,1\n2024-03-13 12:00,2\n2024-03-13 01:00,3\n", "AM and PM are missing", None),
        ("n,v\n20240130,1\n20240131,2\n20241301,3\n20240202,4\n20240203,5\n", "line 4.*not a date", None),
        ("a,b,c,v\n2024,1,30,1\n2024,1,31,2\n2024,2,,3\n2024,2,2,4\n", "line 4.*part of the time is missing", None),
        ("name,x,y,value\na,0,0,1\na,0,1,2\nb,1,0,3\n", "line 3.*already has a reading", None),
        ("time,v\n0,1.5\n1,<0.5\n", "not a finite number", None),
        ("time,v\n22,1\n23,2\n0,3\n1,4\n", "starts again after 23", None),
        ("month,day,v\n12,30,1.5\n12,31,1.2\n1,2,1.7\n", "parts of a date", None),
        ("day,v\n01/02/2024,1\n02/02/2024,2\n03/02/2024,3\n", "may be", "--date-order mdy"),
    ],
)
def test_doubt_stops_it_and_advice_never_merges(read, content, cause, offer):
    with pytest.raises(InputError, match=cause) as refusal:
        read(content)
    assert offer in str(refusal.value) if offer else "--" not in str(refusal.value)
    assert "--duplicates" not in str(refusal.value) and "--sensor-column none" not in str(refusal.value)


def advised(read, content, cause):
    """The tables that a refusal's options give."""
    with pytest.raises(InputError, match=cause) as refusal:
        read(content)
    return [read(content, **options.model_dump()).table for options in offers(str(refusal.value))]


@pytest.mark.parametrize(
    ("head", "codes", "start", "step"),
    [
        ("date", "%d%m%y", "2024-01-29", "1D"),
        ("date", "%Y%j", "2024-01-29", "1D"),
        ("time", "%Y%m", "2023-10-01", "MS"),
        ("timestamp", "%y%m%d%H%M", "2024-01-31 21:00", "1h"),
        ("time", "%H%M", "1900-01-01 01:30", "10min"),
        ("DOY,Hour", "%j,%H", "1900-01-31 21:00", "1h"),
        ("year,week", "%G,%V", "2023-12-04", "7D"),
        ("week", "%G-W%V", "2023-12-04", "7D"),
        ("Month", "%b-%y", "2023-10-01", "MS"),
        ("Date,Heure", "%d/%m/%Y,%Hh", "2024-01-31 21:00", "1h"),
        ("when", "%a %b %d %H:%M:%S %Y", "2024-01-31 21:00", "1h"),
        ("when", '"%B %d, %Y at %I:%M%p"', "2024-01-31 21:00", "1h"),
        ("when", "%H:%M %d/%m/%Y", "2024-01-31 21:00", "1h"),
    ],
)
def test_the_first_advice_on_a_disguised_time_gives_the_times(read, head, codes, start, step):
    times = pd.date_range(start, periods=8, freq=step).delete(5)
    rows = "".join(re.sub(r"^0(?=\d+,)", "", f"{time:{codes}},{n % 3}.5\n") for n, time in enumerate(times))
    assert list(advised(read, f"{head},v\n{rows}", "were tried")[0].index) == list(times)


EVEN, BURSTS, STRAY = range(0, 120, 10), [n // 2 * 60 + n % 2 for n in range(12)], [n * n for n in range(12)]


@pytest.mark.parametrize(
    ("head", "names", "turns", "times", "apart"),
    [
        ("spot", ["kitchen", "cellar"], "001110001100", EVEN, 0),
        ("k", ["101", "102"], "000000111111", EVEN, 9),
        ("k", ["3", "7"], "011010010110", STRAY, 0),
        ("k", ["0", "1"], "01" * 6, BURSTS, 0),
        ("depth", ["0.5", "1.5"], "01" * 6, BURSTS, 0),
        ("host", ["10.0.0.11", "10.0.0.12"], "01" * 6, BURSTS, 0),
        ("point", ["1.2.10", "1.2.11"], "01" * 6, BURSTS, 0),
        ("rom", ["28FF01", "280102"], "01" * 6, BURSTS, 0),
    ],
)
def test_sensors_that_never_share_a_time_are_not_one_series(read, head, names, turns, times, apart):
    start = pd.Timestamp("2024-03-13")
    rows = [
        (start + pd.Timedelta(minutes=t), names[int(k)], 20.25 + apart * int(k) + t % 7 / 8)
        for t, k in zip(times, turns, strict=True)
    ]
    table = advised(read, f"time,{head},v\n" + "".join("{},{},{}\n".format(*row) for row in rows), head)[0]
    assert list(table) == names and table.count().sum() == 12
    assert all(table.at[time, name] == value for time, name, value in rows)


def test_a_gateway_is_not_the_sensor_of_its_ports(read):
    rows = "".join(f"gw,{time},{'AB'[n % 2]},{n % 3}.5\n" for n, time in enumerate(BURSTS))
    assert [list(table) for table in advised(read, "device,time,port,v\n" + rows, "port")][-1] == ["gw/A", "gw/B"]


def test_weather_states_and_counters_are_no_sensors(read):
    winds = ["N", "NE", "NE", "SW", "N", "N", "SW", "NE"]
    rows = [f"{n + 1},2024-03-13 0{n}:00,{20 + n // 4},1.{n},{wind},{wind}ish\n" for n, wind in enumerate(winds)]
    assert list(read("Fridge,time,rh,v,from,weather\n" + "".join(rows)).table) == ["rh", "v"]


def test_plots_beside_a_year_are_not_months(read):
    rows = "".join(f"{year},{plot},{plot}.5\n" for year in (2001, 2002, 2003) for plot in (1, 2, 3))
    (table,) = advised(read, "year,plot,yield\n" + rows, "may count months")
    assert table.to_dict("list") == {"1": [1.5] * 3, "2": [2.5] * 3, "3": [3.5] * 3}


def test_series_side_by_side_keep_their_own_times(read):
    content = "time a,a,time b,b\n2024-03-13,1,2024-03-20,3\n2024-03-14,2,2024-03-21,4\n"
    a, b = advised(read, content, "different times")
    assert (list(a.index.day), list(a["a"]), list(b.index.day), list(b["b"])) == ([13, 14], [1, 2], [20, 21], [3, 4])


def test_numbers_that_may_be_a_spreadsheets_days_say_so(read):
    content = "time,v\n45322,1\n45322.5,2\n45323,3\n"
    assert list(read(content).table.index) == [45322, 45322.5, 45323] and "excel" in read(content).notes[0]
    assert list(read(content, time_format="excel").table.index) == list(pd.date_range("2024-01-31", None, 3, "12h"))
    assert list(read(content.replace("time", "date"), time_format="number").table.index) == [45322, 45322.5, 45323]


@pytest.mark.parametrize(
    ("content", "options", "seconds"),
    [
        ("time,utc_offset,v\n2024-03-31 01:00,1,1\n2024-03-31 03:00,2,2\n2024-03-31 05:00,2,3\n", {}, [0, 3600, 10800]),
        ("time,v\n23:00:00,1\n24:00:00,2\n100:00:00,3\n", {}, [0, 3600, 277200]),
        (
            "time,v\n2024-10-27 03:00,3\n2024-10-27 02:00,2\n2024-10-27 02:00,1\n",
            {"timezone": "Europe/Prague"},
            [0, 3600, 7200],
        ),
    ],
)
def test_offsets_stopwatches_and_a_reversed_autumn_keep_real_time(read, content, options, seconds):
    readings = read(content, **options)
    assert list(readings.elapsed) == seconds and readings.table.to_dict("list") == {"v": [1, 2, 3]}


def test_a_trace_is_inspected_as_links_however_it_was_saved(file):
    rows = "datetime,src,dst,pdr\n2020-01-01T00:00:00,a,b,1\n2020-01-01T00:00:10,a,b,0.5\n"
    for first in ('{"node_count": 2}', '"{""node_count"": 2}",,,'):
        assert "a b 0.75" in " ".join(inspect(file(f"{first}\n{rows}")).split())
    with pytest.raises(InputError, match="more cells than line 2"):
        inspect(file("{}\ndatetime,src,dst,pdr\n2020-01-01T00:00:00,a,b,0,5\n"))


def test_options_name_a_sensor_by_several_columns_and_pick_a_quantity(read):
    rows = [f"{t},{c},1,{q},{10 * c + t + (q == 'rh') / 2}\n" for t in (0, 1) for c in (3, 4) for q in ("t", "rh")]
    content = "time,county,plot,what,value\n" + "".join(rows)
    table = read(content, sensor_column=["county", "plot"], where={"what": "rh"}).table
    assert table.to_dict("list") == {"3/1": [30.5, 31.5], "4/1": [40.5, 41.5]}
    with pytest.raises(InputError, match="'wind', but column 'what' holds 't', 'rh'"):
        read(content, where="what=wind")


def test_a_short_row_of_a_spaced_table_is_placed_by_its_spacing(read):
    table = read("time    a    b\n   0  1.5  2.5\n   1       3.5\n   2  1.0  4.5\n").table
    np.testing.assert_array_equal(table, [[1.5, 2.5], [NAN, 3.5], [1, 4.5]])
    with pytest.raises(InputError, match="line 3: there are 2 cells"):
        read("time a b\n0 1.5 2.5\n1 3.5\n2 1.0 4.5\n3 1.0 4.5\n4 1.0 4.5\n")


@pytest.mark.parametrize(
    "given",
    [{"decimal": ";"}, {"colums": "a"}, {"header": -1}, {"where": "a"}, {"time_format": "dd.mm"}, {"time_column": []}],
)
def test_a_bad_option_is_an_input_error(given):
    with pytest.raises(InputError, match=f"^{next(iter(given))} "):
        TableOptions(**given)
    with pytest.raises(InputError, match=f"data.options.{next(iter(given))} "):
        load_scenario(
            {"model": {"kind": "random-walk", "process_noise": 1.0}, "data": {"readings": "a.csv", "options": given}}
        )


def test_inspect_shows_what_was_read(exports):
    done = CliRunner().invoke(app, ["inspect", str(exports / "weather_station.txt"), "--columns", "TT_TU"])
    page = " ".join(done.output.split())
    assert done.exit_code == 0 and "2024-01-19 22:00:00 -1.5 2024-01-19 23:00:00 - " in page
    for fact in ("Step 1 hour", "Epochs 6", "Sensors 1: 'TT_TU'", "Left out 'STATIONS_ID', 'QN_9', 'RF_TU', 'eor'"):
        assert fact in page
    assert "--step 10min" in inspect(exports / "jitter.csv")
    assert inspect(exports / "locations.txt").startswith("Positions    2")
    assert inspect(exports / "node_link.json").startswith("Links        1")
