"""A known table, written in random combinations of the layouts of real exports, is read rightly or refused."""

import gzip
import random
import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from gossipsense.core.errors import InputError
from gossipsense.scenarios.tables import TableOptions, read_readings
from gossipsense.studies.cli.table_flags import file_options

# The names of the time's columns, and the strftime codes of each.
CLOCKS = [
    (["time"], ["%Y-%m-%d %H:%M:%S"]),
    (["logged"], ["%Y-%m-%dT%H:%M"]),
    (["Date Time, GMT+01:00"], ["%m/%d/%y %I:%M:%S %p"]),
    (["Aika"], ["%d.%m.%Y %H:%M"]),
    (["when"], ["%d/%m/%Y %H:%M"]),
    (["stamp"], ["%d %b %Y %H:%M"]),
    (["MESS_DATUM"], ["%Y%m%d%H%M"]),
    (["code"], ["%Y_%m_%d_%Hh%M"]),
    (["timestamp"], ["%y%m%d%H%M"]),
    (["when"], ["%a %b %d %H:%M:%S %Y"]),
    (["Date", "Time"], ["%m/%d/%Y", "%H:%M"]),
    (["Date", "Time"], ["%Y-%m-%d", "%H.%M.%S"]),
    (["Datum", "Čas"], ["%Y-%m-%d", "%I:%M:%S %p"]),
    (["YYYYMMDD", "HHMM"], ["%Y%m%d", "%H%M"]),
    (["YY", "MM", "DD", "hh", "mm"], ["%Y", "%m", "%d", "%H", "%M"]),
    (["Vuosi", "Kk", "Pv", "Klo"], ["%Y", "%m", "%d", "%H:%M"]),
    (["day", "month", "year", "hour", "minute"], ["%d", "%m", "%Y", "%H", "%M"]),
    (["Year", "DOY", "time"], ["%Y", "%j", "%H%M"]),
    (["a", "b", "c", "d", "e"], ["%y", "%m", "%d", "%H", "%M"]),
]
LABELS = [
    ("sensor", ["north", "south", "007"]),
    ("entity_id", ["sensor.kitchen", "sensor.cellar", "sensor.attic"]),
    ("Raum", ["Küche", "Keller", "Dach"]),
    ("Site Num", ["0010", "1002", "0023"]),
    ("k", ["11", "12", "13"]),
]


@dataclass
class Written:
    content: bytes
    truth: pd.DataFrame
    options: TableOptions  # that describe it


def write(rng):
    step = rng.choice([10, 30, 60, 90, 360, 1440])
    start = pd.Timestamp(rng.choice(["2024-01-31 21:00", "2024-03-05 22:00", "2023-12-31 18:00", "2024-06-17 03:00"]))
    slots = [n for n in range(rng.choice([8, 14, 40])) if n < 3 or rng.random() < 0.85]
    times = pd.DatetimeIndex([start + pd.Timedelta(minutes=step * n) for n in slots])
    label, names = rng.choice(LABELS)
    long = rng.random() < 0.6
    names = (names if long else ["T1", "T2", "T3"])[: rng.choice([2, 3])]
    levels = np.arange(len(names)) * rng.choice([0, 8]) + 20
    truth = pd.DataFrame([[round(level + rng.gauss(0, 1), 2) for level in levels] for _ in times], times, names)
    truth.iloc[rng.randrange(1, len(times)), rng.randrange(len(names))] = np.nan

    delimiter, decimal = rng.choice([(",", "."), (";", ","), (";", "."), ("\t", "."), ("|", ".")])
    mark = rng.choice(["", "NA", "NAN", "-9999", "7999", "MM", "unavailable"])
    heads, codes = rng.choice(CLOCKS)
    local = "Čas" in heads and rng.random() < 0.7

    def clock(time):
        cells = [time.strftime(code) for code in codes]
        return [cell.replace("AM", "dop.").replace("PM", "odp.") for cell in cells] if local else cells

    def number(value):
        return mark if np.isnan(value) else f"{value:.2f}".replace(".", decimal)

    if long:
        pairs = [(time, name) for time in times for name in names]
        if rng.random() < 0.5:
            pairs.sort(key=lambda pair: names.index(pair[1]))
        first = rng.random() < 0.5
        head = ([label, *heads] if first else [*heads, label]) + [rng.choice(["value", "state", "Temp (°C)"])]
        rows = [([n, *clock(t)] if first else [*clock(t), n]) + [number(truth.at[t, n])] for t, n in pairs]
    else:
        head, rows = heads + names, [clock(time) + list(map(number, values)) for time, values in truth.iterrows()]
    for name, cell in (("RECORD", str), ("unit", lambda _: "degC"), ("flag", lambda _: rng.choice("AP"))):
        if rng.random() < 0.25:
            head, rows = [*head, name], [[*row, cell(n)] for n, row in enumerate(rows)]
    if rng.random() < 0.3:
        rows.reverse()
    lines = [delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in row) for row in [head, *rows]]
    text = rng.choice(["", "", "Plot Title: roof\n", "# exported\n#\n"]) + "\n".join(lines) + "\n"
    content = text.replace("\n", rng.choice(["\n", "\r\n"])).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    options = TableOptions(
        time_column=heads,
        time_format=None if local else " ".join(codes),
        am_pm=["dop.", "odp."] if local else None,
        sensor_column=label if long else "none",
    )
    return Written(gzip.compress(content) if rng.random() < 0.2 else content, truth, options)


def is_right(table, truth):
    same = set(table.columns) == set(truth.columns) and list(table.index) == list(truth.index)
    return same and np.array_equal(table[truth.columns], truth, equal_nan=True)


def offers(message):
    for line in message.splitlines()[1:]:
        if line.startswith("  --"):
            words = shlex.split(line.partition("  gives ")[0])
            yield file_options([f"{flag}={value}" for flag, value in zip(words[::2], words[1::2], strict=True)])


@pytest.mark.filterwarnings("error")
def test_a_table_in_any_layout_is_right_or_refused(tmp_path, seeds=range(100)):
    path, refused = tmp_path / "table.txt", 0
    for seed in seeds:
        written = write(random.Random(seed))
        path.write_bytes(written.content)
        try:
            assert is_right(read_readings(path).table, written.truth), seed
        except InputError as error:
            refused += 1
            for options in offers(str(error)):  # each must work, and keep every reading apart
                assert options.duplicates is None, seed
                assert read_readings(path, options=options).table.count().any(), seed
        assert is_right(read_readings(path, options=written.options).table, written.truth), seed
    assert refused < len(seeds) * 0.4
