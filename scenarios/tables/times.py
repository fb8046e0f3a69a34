"""What time the columns of a table tell."""

import re
from calendar import isleap
from datetime import timedelta, timezone, tzinfo
from itertools import repeat
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError
from .dates import CLOCK, OTHER_CLOCK, Blame, compact_dates, offset_seconds, parse_dates, split_clock
from .grid import DAY, elapsed
from .numeric_times import is_serial, refuse_false_numbers, serial_days
from .options import option
from .table import Table
from .time_parts import Parts
from .values import numbers
from .words import STAMP_NAMES, is_date, is_number, quoted

INTERVAL = re.compile(r"(.*\d:\d\d) [-–] .*\d:\d\d")
DURATION = re.compile(r"\d{1,6}:[0-5]\d:[0-5]\d(?:\.\d+)?")
OFFSET = re.compile(r"(?:UTC|GMT) ?([-+](?:0?\d|1[0-4])(?::?[0-5]\d)?)\b", re.IGNORECASE)


def read_times(table: Table, parts: Parts) -> pd.Index:
    """The time of each row, as it is written."""
    main = next(iter(parts.values()))
    times = table.columns[main]
    if len(parts) > 1 or not isinstance(times, pd.DatetimeIndex):
        times = _parse(table, parts, main)
    if times.hasnans:
        raise table.error(int(times.isna().argmax()), main, "the time is missing.")
    return times


def _parse(table: Table, parts: Parts, main: int) -> pd.Index:
    name, formatted = table.keys[main], table.options.time_codes
    table.labels(main, "the time is missing. Fill it in, or remove the row.")
    # Each different time is parsed once, from the first row that has it.
    codes = table.groups(parts.values())
    rows = np.unique(codes, return_index=True)[1]
    cells = {part: list(table.labels(j, "this part of the time is missing.")[rows]) for part, j in parts.items()}

    def blame(i: int, problem: str) -> InputError:
        return table.error(int(rows[i]), main, problem)

    for part, interval in (("time", INTERVAL), ("clock", INTERVAL), ("hour", re.compile(r"(\d\d?) ?- ?\d\d?"))):
        if part in cells and not formatted and interval.fullmatch(cells[part][0]):
            table.note(f"Of intervals such as {cells[part][0]}, the start was taken.")
            cells[part] = [interval.sub(r"\1", cell) for cell in cells[part]]
    if "clock" in cells and not formatted and OTHER_CLOCK.fullmatch(cells["clock"][0]):
        clocks = zip(cells["clock"], map(OTHER_CLOCK.fullmatch, cells["clock"]), strict=True)
        cells["clock"] = [f"{c[1]}:{c[2]}:{c[3] or '00'}{c[4] or ''}" if c else cell for cell, c in clocks]
    if "time" in parts and (is_serial(table, main) or table.options.time_format == "excel"):
        table.note(f"Column {quoted(table.names[main])} was read as a spreadsheet's day numbers.")
        days = numbers(table, main, required=True)[rows]
        if (outside := (days < 61) | (days > 100_000)).any():
            raise blame(int(outside.argmax()), "this is not a spreadsheet's day number.")
        cells["time"] = _days_after(np.datetime64("1899-12-30"), days)
    elif "doy" in cells:
        cells["time"] = _ordinal_dates(cells, numbers(table, parts["doy"], required=True)[rows], blame)
    texts = [" ".join(row) for row in zip(*cells.values(), strict=True)] if formatted else _joined(cells)
    if len(parts) == 1 and not formatted:
        plain = table.options.time_format == "number"
        if not plain and (compact := compact_dates(texts, months=name in STAMP_NAMES | {"month"})):
            table.note(f"Times such as {texts[0]} were read as dates.")
            texts = compact
        elif plain or (is_number(texts[0]) and not is_date(texts[0])):
            return _numeric(table, main)
        elif all(CLOCK.match(text) or DURATION.fullmatch(text) for text in texts):
            return _times_of_day(texts, blame)[codes]
    times = parse_dates(texts, table.options, blame, table.notes)
    if not re.search("%[yYG]", formatted) if formatted else "doy" in parts and "year" not in parts:
        table.note("The times have no year, so they were put in 1900.")
        _refuse_wrapping(elapsed(times), texts, blame, "day" if re.fullmatch("[^djmbB]+", formatted) else "year")
    _refuse_half_days(times, texts, blame)
    return times[codes]


def _joined(cells: dict[str, list[str]]) -> list[str]:
    """The parts of each time as one text."""
    if "time" in cells:
        days = cells["time"]
    elif "lead" in cells:
        days = ["/".join(row) for row in zip(cells["lead"], cells["middle"], cells["year"], strict=True)]
    else:
        dates = zip(map(_full_year, cells["year"]), cells["month"], cells.get("day", repeat("1")), strict=False)
        days = ["-".join(row) for row in dates]
    clock = [cells["clock"]] if "clock" in cells else [_clocks(cells)] if "hour" in cells else []
    if clock:
        days = [re.sub("[T ]00:00:00$", "", day) for day in days]  # a spreadsheet stores a bare date as its midnight
    if "zone" in cells:
        cells["zone"] = ["+" * zone[0].isdigit() + zone for zone in cells["zone"]]
    rest = [*clock, *(cells[part] for part in ("half", "zone") if part in cells)]
    return [" ".join(row) for row in zip(days, *rest, strict=True)] if rest else days


def _full_year(year: str) -> str:
    return f"{20 if int(year) < 69 else 19}{year:0>2}" if re.fullmatch("[0-9]{1,2}", year) else year


def _clocks(cells: dict[str, list[str]]) -> list[str]:
    hours = cells["hour"]
    if "minute" not in cells and all(re.fullmatch(r"[0-9]+(?:[.,][0-9]+)?", hour) for hour in hours):
        if not all(map(str.isdigit, hours)):  # 9.5
            given = np.array([float(hour.replace(",", ".")[:12]) for hour in hours])
            if given.max() < 1:  # a spreadsheet's share of the day
                return [time[11:] for time in _days_after(np.datetime64("2000-01-01"), given)]
            return [f"{round(hour * 60) // 60}:{round(hour * 60) % 60:02}" for hour in given]
        if (width := max(map(len, hours))) > 2:  # 930 or 093000
            return [":".join(re.findall("..?", hour.zfill(width + width % 2))) for hour in hours]
    rest = (cells.get(part, ["0"] * len(hours)) for part in ("minute", "second"))
    return [h if ":" in h else f"{h}:{m:0>2}:{s:0>2}" for h, m, s in zip(hours, *rest, strict=True)]


def _refuse_half_days(times: pd.DatetimeIndex, texts: list[str], blame: Blame) -> None:
    """Without AM and PM, sorting would put one o'clock before the noon that it follows."""
    hours, days = times.hour.to_numpy(), times.day.to_numpy()
    back = (hours[:-1] == 12) & (hours[1:] == 1) & (days[:-1] == days[1:])
    if back.any() and hours.min() > 0 and hours.max() == 12 and (np.diff(hours) == 1).any():
        row = int(back.argmax()) + 1
        raise blame(row, f"{quoted(texts[row])} follows {quoted(texts[row - 1])}, so AM and PM are missing. Add them.")


def _refuse_wrapping(seconds: Floats, texts: list[str], blame: Blame, lacking: str) -> None:
    """Without the year, January would be sorted before the December that it follows. So would hours without a day."""
    if (jumps := abs(np.diff(seconds)) > DAY * (182 if lacking == "year" else 0.5)).any():
        i = int(jumps.argmax()) + 1
        raise blame(i, f"{quoted(texts[i])} may be of another {lacking} than {quoted(texts[i - 1])}. Add full dates.")


def _days_after(start: np.datetime64 | np.ndarray, days: Floats) -> list[str]:
    """Fractions of a day are written with few digits, so they go to the roundest times that those digits allow."""
    digits = next((n for n in range(4, 9) if abs(days.round(n) - days).max() < 1e-10), 9)
    exact, slack = days * DAY * 1000, 0.51 * DAY * 1000 / 10**digits
    unit = next((unit for unit in (60_000, 1000) if abs(exact - np.rint(exact / unit) * unit).max() <= slack), 1)
    times = start + (np.rint(exact / unit) * unit).astype("timedelta64[ms]")
    return np.datetime_as_string(times, "s" if unit > 1 else "ms").tolist()


def _ordinal_dates(cells: dict[str, list[str]], days: Floats, blame: Blame) -> list[str]:
    years = [_full_year(year) for year in cells.get("year", ["1900"] * len(days))]
    for i, (year, day) in enumerate(zip(years, days, strict=True)):
        if not re.fullmatch("[12][0-9]{3}", year) or not 1 <= day < 366 + isleap(int(year)):
            raise blame(i, f"{quoted(cells['doy'][i])} is not a whole day of the year {quoted(year)}.")
    clocked = "hour" in cells or "clock" in cells
    return _days_after(np.array(years, "datetime64[Y]"), (np.floor(days) if clocked else days) - 1)


def _numeric(table: Table, column: int) -> pd.Index:
    values = numbers(table, column, required=True)
    if not table.options.time_format:
        refuse_false_numbers(table, column, values)
    if serial_days(table, column) is not None:
        table.note(f"The times were kept as numbers. For a spreadsheet's days, set {option('time_format')} to excel.")
    if np.abs(values).max() > 1e100:
        raise table.error(int(np.abs(values).argmax()), column, "this number is too large for a time.")
    whole = (values == np.rint(values)).all() and np.abs(values).max() < 2**62
    return pd.Index(values.astype(np.int64) if whole else values)


def _times_of_day(texts: list[str], blame: Blame) -> pd.Index:
    spans = [[float(part) for part in text.split(":")] for text in texts if DURATION.fullmatch(text)]
    if len(spans) == len(texts) and max(spans) > [24, 0, 0]:  # a stopwatch
        return pd.Index(np.array(spans) @ [3600, 60, 1])
    seconds = np.empty(len(texts))
    for i, text in enumerate(texts):
        try:
            seconds[i] = split_clock(text)[1]
        except ValueError:
            raise blame(i, f"{quoted(text)} is not a time of day.") from None
    _refuse_wrapping(seconds, texts, blame, "day")
    return pd.Index(seconds)


def _zone(name: str, source: str) -> tzinfo:
    if fixed := OFFSET.fullmatch(name) or OFFSET.fullmatch("UTC" + name):
        return timezone(timedelta(seconds=offset_seconds(fixed[1])))
    try:
        return ZoneInfo("UTC" if name.upper() == "UTC" else name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{source}: {option('timezone')} is {quoted(name)}, which is no zone. Write Europe/Prague, UTC or +02:00."
        ) from None


def in_zone(table: Table, column: int, times: pd.Index, sensors: np.ndarray | None) -> pd.Index:
    """The times in the zone of the options. `sensors`, for a long table, tells whose clock each row follows."""
    if table.options.timezone is None:
        return times
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError(f"{table.source}: {option('timezone')} needs dates, but the times are plain numbers.")
    zone = _zone(table.options.timezone, table.source)
    if times.tz is None and (stated := OFFSET.search(table.names[column])):
        times = times.tz_localize(_zone(stated[0], table.source))
    if times.tz is not None:
        return times.tz_convert(zone)
    summer = np.ones(len(times), dtype=bool)
    skipped = times.tz_localize(zone, ambiguous=summer, nonexistent="NaT").isna()
    if skipped.any():
        row = int(skipped.argmax())
        raise table.error(row, column, f"clocks in {zone} skipped {times[row]}, so the logger did not follow them.")
    # In the hour that autumn repeats, winter time begins where a sensor's clock steps back.
    twice = np.flatnonzero(times.tz_localize(zone, ambiguous="NaT").isna())
    owners = np.zeros(len(twice)) if sensors is None else sensors[twice]
    for _, group in pd.Series(twice).groupby([owners, times[twice].year]):
        rows = group.to_numpy()[:: -1 if times[0] > times[-1] else 1]
        back = np.flatnonzero(times[rows[1:]] <= times[rows[:-1]])
        if len(back) != 1:
            problem = f"clocks in {zone} showed {times[rows[0]]} twice, and the order of the rows does not tell which"
            raise table.error(rows[0], column, f"{problem} is meant. Add offsets to the times.")
        summer[rows[back[0] + 1 :]] = False
    return times.tz_localize(zone, ambiguous=summer)
