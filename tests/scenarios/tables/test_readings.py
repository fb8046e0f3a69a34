import io
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gossipsense.core.errors import InputError
from gossipsense.scenarios.tables import TableOptions, limits, read_readings, read_text

NAN = np.nan
CLEAN = "time,007,Süd\n2024-03-12 23:00,21.5,1013.25\n2024-03-13 00:00,-2.25,\n2024-03-13 01:00,19,1011.5\n"
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
TIMES = pd.date_range("2024-03-12 23:00", periods=3, freq="h")
VALUES = [[21.5, 1013.25], [-2.25, NAN], [19, 1011.5]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def dated(pattern):
    return HEADER + "".join(f'"{time:{pattern}}"{row[16:]}' for time, row in zip(TIMES, ROWS, strict=True))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


SPELLINGS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "windows newlines": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "padding": CLEAN.replace(",", " ,\t"),
    "decimal commas": EUROPEAN,
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "grouped digits": EUROPEAN.replace("1013", "1.013"),
    "titles": "Roof, east, and west\nSerial:,1234\nDate:,2024-04-01\n\n" + CLEAN,
    "titles and semicolons": "Roof, east\nBy Ann, Bo\n" + EUROPEAN,
    "comments": '# a 5" gauge\n' + HEADER + ROWS[0] + "# checked\n" + ROWS[1] + ROWS[2],
    "commented header": "# " + CLEAN,
    "units": HEADER + ",°C,hPa\n" + BODY,
    "dashes for units": HEADER + ",-,-\n" + BODY,
    "units in cells": CLEAN.replace("1013.25", "1013.25 hPa").replace("1011.5", "1011.5 hPa"),
    "blank rows": HEADER + "\n,,\n".join(ROWS) + ",,\n",
    "footer": CLEAN + "Mean,12.75,1012\n\nEnd of file\n",
    "joined files": HEADER + ROWS[0] + ROWS[1] + HEADER + ROWS[1] + ROWS[2],
    "unsorted": HEADER + "".join(reversed(ROWS)),
    "unknown time name": CLEAN.replace("time", "Aika"),
    "unnamed time": CLEAN.replace("time", ""),
    "date and time apart": CLEAN.replace("time", "Date,Time").replace(" ", ","),
    **{f"missing as {mark}": CLEAN.replace(",\n", f",{mark}\n") for mark in ("NA", "#N/A", "-", "-9999", "-99.9")},
    **{p: dated(p) for p in ("%d/%m/%Y %H:%M", "%m/%d/%y %I:%M:%S %p", "%a, %d %b %Y %H:%M", "%Y%m%d%H%M", "%Y%m%d%H")},
    "hour and minute apart": CLEAN.replace("time", "date,hour,minute").replace(" ", ",").replace(":", ","),
    "time of day without a colon": CLEAN.replace("time", "date,time").replace(" ", ",").replace(":", ""),
    "a sheet of notes": workbook(
        notes=[["Read me"], ["From the roof"]], data=[row.split(",") for row in CLEAN.splitlines()]
    ),
    "long": "Sensor,Time,Value\n"
    + "".join(
        f"{name},{t},{v}\n"
        for t, row in zip(TIMES, VALUES, strict=True)
        for name, v in zip(["007", "Süd"], row, strict=True)
    ),
    "xlsx": workbook(
        data=[
            ["Roof"],
            [],
            ["time", "007", "Süd"],
            [TIMES[0], 21.5, 1013.25],
            [TIMES[1], -2.25],
            [TIMES[2], 19, 1011.5],
        ]
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_table(read, spelling):
    table = read(SPELLINGS[spelling]).table
    assert list(table.columns) == ["007", "Süd"]
    assert list(table.index) == list(TIMES)
    np.testing.assert_array_equal(table, VALUES)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("time,a\n02/01/2024,1\n01/02/2024,2\n", {"date_order": "mdy"}, [2, 1]),
        ('time,a\n0,"1,234"\n1,987\n', {"decimal": "."}, [1234, 987]),
        ("time;a\n0;1.234\n1;987\n", {"decimal": ","}, [1234, 987]),
        ("level\n1,5\n2,5\n", {"decimal": ","}, [1.5, 2.5]),
        ("time,a\n0,1\n0,3\n", {"duplicates": "mean"}, [2]),
        ("time,a\n0,1\n1,ERR\n", {"missing": "err"}, [1, NAN]),
        ("time,sensor,t,rh\n0,a,1,2\n0,b,3,4\n", {"columns": "rh"}, [2, 4]),
        ("time,k,v\n0,7,1.5\n0,8,3\n1,7,2\n1,8,4\n", {"sensor_column": "k"}, [1.5, 3, 2, 4]),
        ("20,21\n22,23\n", {"header": 0}, [20, 21, 22, 23]),
        ("time,Вода\n0,1\n".encode("cp1251"), {"encoding": "cp1251"}, [1]),
        (workbook(one=[["a"], [1]], two=[["a"], [2]]), {"sheet": "two"}, [2]),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_an_ambiguity_names_the_option_that_settles_it(read, content, options, expected):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        read(content)
    np.testing.assert_array_equal(read(content, **options).table.to_numpy().ravel(), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no table"),
        ("time,a\n", "no rows of data"),
        ("time,a\n0,NA\n", "every value is missing"),
        ("time,a\n0,1\n1,1_0\n", "line 3, column 'a': '1_0'"),
        ("time,a\n0,1\n1,1e999\n", "line 3, column 'a'"),
        ("time,a\n0,1\n,2\n", "line 3, column 'time'"),
        ("time,a\n0,1\n1,2,3\n", "line 3: there are 3 cells"),
        ('time,a,note\n0,1,"x\n1,2,y\n', "line 2: a quote"),
        ("time,a\n2024-02-28,1\n2024-02-30,2\n", "line 3, column 'time'"),
        ("time,a\n2024-02-28 10:00Z,1\n2024-02-28 11:00,2\n", "only one has a time zone"),
        ("time,a\n2024-02-28 10:00+02:00,1\n2024-02-28 11:00,2\n2024-02-28 12:00,3\n", "only one has a time zone"),
        ("time,sensor,variable,value\n0,a,t,21\n1,a,rh,50\n", "line 3.*both 't' and 'rh'"),
        ("time,a\n0,39°30'\n1,38°30'\n", "no column of readings"),
        ("sensor,2024-01-01,2024-01-02,2024-01-03\na,1.5,2,3\nb,4,5,6\n", "Transpose"),
        ("time,a\n23:30,1\n00:00,2\n", "another day"),
        (b"PK\x03\x04 damaged", "not a readable xlsx"),
        (workbook(data=[["a", "b"], [1.5, "=A2"]]), "B2: the formula"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_bad_input_is_refused_with_its_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        ("a,b\n1,2\n,\n\n3,4\n", ["a", "b"], [[1, 2], [NAN, NAN], [3, 4]]),
        ("level\n1.5\n\n2\n", ["level"], [[1.5], [NAN], [2]]),
        ("Water level\nNA\n2\n", ["Water level"], [[NAN], [2]]),
        ("0,1\n0.5,1.5\n", ["0", "1"], [[0.5, 1.5]]),
        ("0.5 1.5\n2.5   3\n", ["0", "1"], [[0.5, 1.5], [2.5, 3]]),
        ("t,rh\n21.5,40\n20.25,41\n22,42\n", ["t", "rh"], [[21.5, 40], [20.25, 41], [22, 42]]),
        ("epoch,a\n0,1\n2,3\n", ["a"], [[1], [NAN], [3]]),
    ],
)
def test_rows_are_epochs(read, content, names, values):
    table = read(content).on_grid().table
    assert list(table.columns) == names
    assert list(table.index) == list(range(len(values)))
    np.testing.assert_array_equal(table, values)


def test_notes_report_what_was_ignored_empty_or_constant(read):
    notes = "\n".join(read("time,a,dead,stuck,status\n0,1,,5,ok\n1,2,,5,ok\n").notes)
    assert "readings: 'status'" in notes and "no readings: dead" in notes and "changes: stuck" in notes


def test_a_code_for_missing_is_kept_where_readings_come_near_it(read):
    assert list(read("a\n-998.5\n-999\n").table["a"]) == [-998.5, -999]
    assert list(read("a\n1.5\n-999\n", missing="NA").table["a"]) == [1.5, -999]


@pytest.mark.parametrize(("owner", "doubted"), [("sensor", False), ("node", False), ("thing", True)])
def test_a_long_table_is_remarked_on_only_if_its_header_leaves_a_doubt(read, owner, doubted):
    rows = "".join(f"{t},{name},{t + 0.5 * i}\n" for t in range(6) for i, name in enumerate(("a1", "a2")))
    readings = read(f"time,{owner},range\n{rows}")
    assert list(readings.table) == ["a1", "a2"]
    assert any("If each column is a sensor" in note for note in readings.notes) == doubted


def test_a_code_that_is_kept_and_a_first_row_that_is_skipped_are_noted(read):
    assert "-999 was kept" in read("a\n1.5\n-999\nERR\n", missing="ERR").notes[-1]
    assert "skipped: line 2" in read("sensor,time,value\n#a,0,1\nb,0,2\n").notes[0]


def test_minutes_in_a_column_of_their_own_count(read):
    table = read("date,hour,minute,a\n2024-01-01,22,30,1\n2024-01-01,23,5,2\n").table
    assert list(table.index) == [datetime(2024, 1, 1, 22, 30), datetime(2024, 1, 1, 23, 5)]


def test_a_day_of_the_year_is_a_date(read):
    table = read("year,doy,time,a\n2024,366,2330,1\n2025,1,30,2\n").table
    assert list(table.index) == [datetime(2024, 12, 31, 23, 30), datetime(2025, 1, 1, 0, 30)] and list(table) == ["a"]
    assert list(read("a,Year,DOY\n1,2024,60\n2,2024,61\n").table.index) == [datetime(2024, 2, 29), datetime(2024, 3, 1)]
    with pytest.raises(InputError, match="line 3.*'366' is not a whole day of the year '2023'"):
        read("year,doy,a\n2023,365,1\n2023,366,2\n")


def test_frames_series_and_arrays_are_read_and_left_unchanged():
    frame = pd.DataFrame(VALUES, index=TIMES, columns=[7, 8])
    long = frame.rename_axis(index="time", columns="sensor").melt(ignore_index=False)
    for source in (frame, frame.reset_index(), long, long.reset_index(), frame.to_numpy()):
        np.testing.assert_array_equal(read_readings(source, options=TableOptions(missing=0)).table, VALUES)
    assert list(read_readings(frame[8], options=TableOptions(missing=1011.5)).table.count()) == [1]
    np.testing.assert_array_equal(frame, VALUES)
    assert list(read_readings(frame).elapsed) == [0, 3600, 7200]
    assert list(read_readings(pd.Series([1.0, 2, 3], index=[0, 1, 5])).elapsed) == [0, 1, 5]


def test_the_repeated_hour_of_autumn_is_two_hours(read):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    content = "time,a\n" + "".join(f"2024-10-27 {clock},{n}\n" for n, clock in enumerate(clocks))
    readings = read(content, timezone="Europe/Prague")
    assert list(readings.elapsed) == [1800 * n for n in range(6)]
    assert list(readings.table["a"]) == list(range(6))


@pytest.mark.parametrize(
    ("times", "slots"),
    [
        ([0.1, 0.2, 0.3, 0.7], [0, 1, 2, 6]),
        ([0, 31, 59, 90, 182, 209], [0, 1, 2, 3, 6, 7]),
        (["2024-01-31", "2024-02-29", "2024-03-31", "2024-06-30"], [0, 1, 2, 5]),
        (["2020-01-01", "2021-01-01", "2024-01-01"], [0, 1, 4]),
        ([20240130, 20240131, 20240202], [0, 1, 3]),
        (["2024-03-31 01:00+01:00", "2024-03-31 03:00+02:00", "2024-03-31 05:00+02:00"], [0, 1, 3]),
        (["2024-03-31 01:00 GMT+1", "2024-03-31 02:00 GMT+1"], [0, 1]),
    ],
)
def test_a_gap_in_time_is_a_gap_on_the_grid(read, times, slots):
    table = read("time,a\n" + "".join(f"{time},1.5\n" for time in times)).on_grid().table
    assert list(np.flatnonzero(table["a"].notna())) == slots


def test_sensors_that_report_seconds_apart_share_an_epoch(read):
    rows = [f"{600 * n + delay},{name},{n}\n" for n in range(5) for name, delay in (("a", 0), ("b", 3), ("c", 7))]
    np.testing.assert_array_equal(read("time,sensor,value\n" + "".join(rows)).on_grid().table.T, [range(5)] * 3)


def test_irregular_times_need_a_step(read):
    content = "time,a\n" + "".join(f"2024-01-01 00:{m:02},{m}\n" for m in (0, 2, 9, 26, 31, 44))
    with pytest.raises(InputError, match="(?s)irregular.*--step"):
        read(content).on_grid()
    np.testing.assert_array_equal(read(content, step="10min").on_grid().table["a"], [1, 9, NAN, 28.5, 44])


def test_a_wrong_year_does_not_fill_the_memory(read):
    with pytest.raises(InputError, match="longest gap is from 1970"):
        read("time,a\n1970-01-01 00:00:00,1\n" + "".join(f"2024-01-01 00:00:0{s},1\n" for s in range(9))).on_grid()


def test_ten_thousand_sensors_are_within_the_limits(read):
    def content(count):
        return "\n".join(",".join(f"{stem}{n}" for n in range(count)) for stem in ("s", "1.", "2."))

    assert read(content(10_000)).table.shape == (2, 10_000)
    with pytest.raises(InputError, match="50,000 columns"):
        read(content(60_000))


def test_the_size_limit_covers_unzipped_workbooks(read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_BYTES", 1000)
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 2000)
    for content in (stream.getvalue(), "a\n" + "1\n" * 1000):
        with pytest.raises(InputError, match="the limit"):
            read(content)


def test_text_is_decoded_and_absent_files_are_input_errors(tmp_path):
    (tmp_path / "a.toml").write_bytes("name = 'Süd'\r\n".encode("utf-16"))
    assert read_text(tmp_path / "a.toml") == "name = 'Süd'\n"
    for path, message in ((tmp_path, "folder"), (tmp_path / "b.toml", "no such file")):
        with pytest.raises(InputError, match=message):
            read_text(path)


@pytest.mark.parametrize(
    ("name", "shape", "start", "first"),
    [
        ("hobo_epa_air.csv", (2976, 1), datetime(2017, 7, 26, 17), 28.258),
        ("hobo_semicolon_decimal_comma.txt", (101, 2), datetime(2023, 10, 9, 5), 7.87),
        ("toa5_tiny.dat", (3, 5), datetime(2021, 6, 18, 21), 13.23),
        ("usgs_02177000_daily.rdb", (31, 1), datetime(2012, 9, 1), 191),
    ],
)
def test_logger_exports_open_as_they_are(shared_data, name, shape, start, first):
    table = read_readings(shared_data / "logger_exports" / name).on_grid().table
    assert (table.shape, table.index[0], table.iloc[0, 0]) == (shape, start, first)
