"""From dates as people write them to datetimes, with one order of day and month for the whole column."""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, timedelta, timezone
from functools import lru_cache
from itertools import chain, repeat
from typing import TypeVar

import numpy as np
import pandas as pd

from ...core.errors import InputError
from .advice import Doubt, each
from .options import TableOptions, option
from .words import quoted

# Makes the error for a problem with the text at an index.
Blame = Callable[[int, str], InputError]
Choice = TypeVar("Choice")

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
# Hours east of Greenwich. Abbreviations with several common meanings, such as IST, are left out.
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
ZONES |= {"AKST": -9, "AKDT": -8, "HST": -10, "AEST": 10, "AEDT": 11}
CLOCK = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])(?:\.?m\.?|$))?"
    r" ?([a-z]{1,4})? ?([-+]\d\d?(?::?\d\d)?)?$",
    re.IGNORECASE,
)
OTHER_CLOCK = re.compile(r"([01]?\d|2[0-4])(?:[.h]|(?=\d\d UTC))([0-5]\d)(?:[.m]([0-5]\d)s?)?( UTC)?")
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d(?::[\d:.]*)?)?|\d{8}T\d{4}[\d.]*)( ?Z| ?[-+][\d:]+|)")
# A 12-hour clock with a word of any language before or after it.
WORDED = re.compile(r"(.*?)([^\x00-\x7f]{1,4})? ?(?<![\d:])((?:0?\d|1[0-2]):\d\d(?::\d\d(?:[.,]\d+)?)?) ?(\D{1,8})?")
# What shows its meaning wherever it stands, in the order in which to look.
_EVIDENT_CODES = {
    r"(?<![a-z])[ap]m\b": "%p",
    r"(?<!\d)\d\d?:\d\d:\d\d(?![\d:])": "%H:%M:%S",
    r"(?<![\d:])\d\d?:\d\d(?![\d:])": "%H:%M",
    r"(%S[.,])\d+": r"\1%f",
    r"(%[MSf] ?(?:GMT|UTC)?)[-+]\d\d:?\d\d": r"\1%z",
    r"\b(?:mon|tue|wed|thu|fri|sat|sun)\b": "%a",
    "|".join(MONTHS).replace("|may", ""): "%B",
    "|".join(month[:3] for month in MONTHS): "%b",
    r"(?<=\d{4})(-?W)\d\d$": r"\1%V",
}
DIGIT_FORMATS = {4: ("%H%M",), 6: ("%Y%m", "%y%m%d", "%d%m%y", "%m%d%y", "%H%M%S"), 7: ("%Y%j",)}
DIGIT_FORMATS |= {8: ("%y%m%d%H", "%d%m%Y", "%m%d%Y"), 10: ("%y%m%d%H%M",), 12: ("%y%m%d%H%M%S",)}


def offset_seconds(text: str) -> int:
    """Seconds in an offset such as +02:00, -0430 or +2."""
    digits = text.lstrip("+-").replace(":", "")
    hours, minutes = (digits, "0") if len(digits) < 3 else (digits[:-2], digits[-2:])
    return (int(hours) * 3600 + int(minutes) * 60) * (-1 if text[0] == "-" else 1)


def split_clock(text: str) -> tuple[str, float, int | None]:
    """The date as written, the seconds since midnight, and the zone's offset if one is given."""
    found = CLOCK.search(text)
    if not found:
        return text, 0.0, None
    hour, minute, second = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
    half, zone, shift = found[4], found[5], found[6]
    if minute > 59 or second >= 61 or (hour, minute, second) > (24, 0, 0) or (half and hour > 12):
        raise ValueError(text)
    if zone and zone.upper() not in ZONES:
        raise ValueError(text)
    if half:
        hour = hour % 12 + 12 * (half.lower() == "p")
    offset = offset_seconds(shift) if shift else ZONES[zone.upper()] * 3600 if zone else None
    if offset and abs(offset) > 18 * 3600:
        raise ValueError(text)
    return text[: found.start()].rstrip("T ,_"), hour * 3600 + minute * 60 + second, offset


@lru_cache(maxsize=4096)
def _day(text: str, order: str) -> date | None:
    """`order` matters only where the text does not show it by a leading year or a month's name."""
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", WEEKDAY.sub("", text).lower())
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if len(text) > 40 or re.search(r"[^a-z\d\s./,年月日-]", text):
        return None
    parts, words = re.findall(r"\d+", text), re.findall("[a-z]+", text)
    if words:
        months = [n for n, name in enumerate(MONTHS, 1) if len(words[0]) > 2 and name.startswith(words[0])]
        if len(words) > 1 or not months or not parts:
            return None
        order = "ymd" if order == "ymd" else "dmy"
        parts.insert(len(parts) - 1, str(months[0]))
    if len(parts) == 2 and 4 in (len(parts[0]), len(parts[1])):
        parts = [*sorted(parts, key=len, reverse=True), "1"]
    if len(parts) != 3:
        return None
    fields = dict(zip("ymd" if len(parts[0]) == 4 else order, parts, strict=True))
    if len(fields["y"]) not in (2, 4):
        return None
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 2000 if year < 69 else 1900
    try:
        return date(year, int(fields["m"]), int(fields["d"])) if 1000 < year < 9000 else None
    except (ValueError, OverflowError):
        return None


def compact_dates(texts: Sequence[str] | np.ndarray, months: bool = False) -> list[str]:
    """Spell out 20240331, 2024033114 or 202403311400, in which the end of a month would otherwise look like a gap.

    Empty unless nearly all are such dates. The few others are left as they are, to be refused.
    """
    day = r"(0[1-9]|[12]\d|3[01])" + "?" * months
    pattern = re.compile(rf"((?:1[89]|20)\d\d)(0[1-9]|1[0-2]){day}(?:([01]\d|2[0-4]):?([0-5]\d)?([0-5]\d)?)?")
    spelled, others, width = [], 0, len(bare_digits(texts[len(texts) // 2]))
    for text in texts:
        digits = bare_digits(text)
        if len(digits) == width and (found := pattern.fullmatch(digits)):
            y, m, d, h, n, s = found.groups()
            spelled.append(f"{y}-{m}-{d or '01'} {h or '00'}:{n or '00'}:{s or '00'}")
            continue
        spelled.append(text)
        if (others := others + 1) > max(len(texts) // 20, len(texts) > 3):
            return []
    return spelled


def bare_digits(text: str) -> str:
    """A whole number without what a spreadsheet adds: 20,240,331, 20240331.0 or 2.0240331E+07."""
    if text.isdigit():
        return text
    if re.fullmatch(r"\d\.\d+[eE]\+?\d\d?|\d+\.0+", text):
        return f"{float(text):.0f}"
    return re.sub(r"\D", "", text) if re.fullmatch(r"\d{1,3}(?:[,. ]\d{3}){2,}", text) else text


def with_format(texts: Sequence[str] | np.ndarray, pattern: str) -> pd.DatetimeIndex:
    """NaT where a text does not fit. Times with offsets are given in UTC."""
    if "%V" in pattern and "%u" not in pattern:  # a week begins on Monday
        texts, pattern = [f"{text} 1" for text in texts], f"{pattern} %u"
    # strptime would take 130, which has lost its zero, for 13:00.
    widths = [len(f"{date.max:{code}}") if re.fullmatch("(%[yYmdjHMS]){2,}", code) else 0 for code in pattern.split()]
    if any(widths):
        texts = [" ".join(map(str.zfill, text.split(), chain(widths, repeat(0)))) for text in texts]
    try:
        zoned = "%z" in pattern.lower()
        return pd.DatetimeIndex(pd.to_datetime(list(texts), format=pattern, errors="coerce", utc=zoned))
    except (ValueError, OverflowError, re.error):
        return pd.DatetimeIndex([pd.NaT] * len(texts))


def guessed_formats(text: str) -> list[str]:
    """Formats that would read the words and numbers in a text as a date and a time, whatever stands between them."""
    shape = text.replace("%", "%%")
    for pattern, code in _EVIDENT_CODES.items():
        shape = re.sub(pattern, code, shape, count=1, flags=re.IGNORECASE)
    pieces, guesses = re.split(r"(\d+)", shape), []
    for order in ("G",) if "%V" in shape else ("Ymd", "dmY", "mdY"):
        codes = list(order.replace("m", "m" * ("%b" not in shape.lower())) + "HMSf" * ("%H" not in shape))
        guess = pieces[0]
        for digits, after in zip(pieces[1::2], pieces[2::2], strict=True):
            left = len(digits)
            while left > 0 and codes:
                code = codes.pop(0)
                code = "y" if code == "Y" and left == 2 else code
                left -= {"Y": 4, "G": 4, "f": left}.get(code, 2)
                guess += "%" + code
            guess += after
        guess = guess.replace("%H", "%I") if "%p" in guess else guess
        if re.search("%[bBV]|%d.*%m|%m.*%d", guess) and 1800 < with_format([text], guess).year[0] < 2200:
            guesses.append(guess)
    return list(dict.fromkeys(guesses))


def parse_dates(texts: list[str], options: TableOptions, blame: Blame, notes: list[str]) -> pd.DatetimeIndex:
    """Datetimes, which have a zone if the texts do: their own if they share one, otherwise UTC."""
    if options.time_codes:
        times = with_format(texts, options.time_codes)
        if times.hasnans:
            row = int(times.isna().argmax())
            raise blame(row, f"{quoted(texts[row])} does not fit {option('time_format')}, {options.time_codes!r}.")
        return times
    halves = _half_day_words(texts)
    if not halves:
        return _parsed(texts, options.date_order, blame, notes)
    pairs = [(halves[0], "PM"), ("AM", halves[0])] if len(halves) == 1 else [tuple(halves), tuple(halves[::-1])]
    meanings, tried = [options.am_pm] if options.am_pm else pairs, {}
    for am, pm in meanings:
        own: list[str] = []
        spelled = [_in_english(text, {am: "AM", pm: "PM"}) for text in texts]
        tried[am, pm] = _parsed(spelled, options.date_order, blame, own), own
    steps = {pair: times[1:] > times[:-1] for pair, (times, _) in tried.items()}
    turns = {pair: min(rises.sum(), (~rises).sum()) for pair, rises in steps.items()}
    orderly = {pair: tried[pair][0] for pair in tried if turns[pair] == min(turns.values())}
    best = next(iter(orderly)) if len(orderly) == 1 else _only_even(orderly)
    if best is None:
        cause = blame(0, f"in {quoted(texts[0])}, {quoted(halves[0])} may mean AM or PM.")
        raise Doubt(cause, each("am_pm", meanings))
    if not options.am_pm:
        notes.append(f"{quoted(best[0])} was read as AM and {quoted(best[1])} as PM: only so do the times run evenly.")
    notes += tried[best][1]
    return tried[best][0]


def _half_day_words(texts: list[str]) -> list[str]:
    """The one or two unknown words, such as dop. and odp., that mark every time of a 12-hour clock."""
    found: dict[str, None] = {}
    for text in texts:
        parts = WORDED.fullmatch(text)
        word = parts and (parts[4] or parts[2])
        if not word or re.fullmatch(r"[A-Z]{1,5}|(?i:[ap]\.?m\b.*|[apz]|utc|gmt)", word) or len(found) > 2:
            return []
        found[word] = None
    return list(found) if len(found) <= 2 else []


def _in_english(text: str, halves: dict[str, str]) -> str:
    parts = WORDED.fullmatch(text)
    half = parts and halves.get(parts[4] or parts[2])
    return f"{parts[1]}{(parts[2] or '') * bool(parts[4])} {parts[3]} {half}" if parts and half else text


def _only_even(readings: dict[Choice, pd.DatetimeIndex]) -> Choice | None:
    """The one way of reading the times that leaves few gaps, if the others leave many."""
    fills = {choice: fill(times.tz_localize(None).to_numpy()) for choice, times in readings.items()}
    best, second = sorted(fills.values())[:-3:-1]
    return max(fills, key=fills.__getitem__) if best >= 0.6 and second <= best / 3 else None


def fill(times: np.ndarray) -> float:
    """The share of the times' span that they would cover at their shortest usual step."""
    gaps = np.diff(np.unique(times)).astype(float)
    return float(np.quantile(gaps, 0.5, method="lower") / gaps.mean()) if gaps.size else 1.0


def _parsed(texts: list[str], order: str | None, blame: Blame, notes: list[str]) -> pd.DatetimeIndex:
    # Only with one zone throughout, since pandas 2 lends a row's zone to the next that has none.
    zones = {found and found[1] for found in map(ISO.fullmatch, texts)}
    if len(zones) == 1 and None not in zones:
        with suppress(ValueError, OverflowError, Warning), warnings.catch_warnings():
            warnings.simplefilter("error")
            return pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601"))
    pieces = []
    for i, text in enumerate(texts):
        try:
            pieces.append(split_clock(text))
        except ValueError:
            cause = blame(i, f"{quoted(text)} has an impossible time of day or an unknown zone.")
            raise Doubt(cause, each("time_format", guessed_formats(text))) from None
        if (pieces[i][2] is None) != (pieces[0][2] is None):
            raise blame(i, f"of {quoted(texts[0])} and {quoted(text)}, only one has a time zone. Give all one or none.")
    seconds = np.array([seconds - (offset or 0) for _, seconds, offset in pieces])
    clock = np.rint(seconds * 1e6).astype("timedelta64[us]")
    index = _in_one_order([piece[0] for piece in pieces], clock, texts, order, blame, notes)
    offsets = {piece[2] for piece in pieces}
    if offsets == {None}:
        return index
    if len(offsets) == 1:
        return index.tz_localize("UTC").tz_convert(timezone(timedelta(seconds=offsets.pop() or 0)))
    notes.append("The times have different offsets and were converted to UTC.")
    return index.tz_localize("UTC")


def _in_one_order(
    written: list[str], clock: np.ndarray, texts: list[str], given: str | None, blame: Blame, notes: list[str]
) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(np.array(written, dtype=object))
    orders = [given] if given else ["dmy", "mdy", "ymd"]
    tried = {order: np.array([_day(text, order) for text in distinct], "datetime64[D]")[codes] for order in orders}
    valid = {order: days for order, days in tried.items() if not np.isnat(days).any()}
    if not valid:
        row = max(int(np.isnat(days).argmax()) for days in tried.values())
        like = f" in the order {given}" if given else " like the others" * (row > 0)
        remedies = each("date_order", ["dmy", "mdy"] * bool(given)) + each("time_format", guessed_formats(texts[row]))
        raise Doubt(blame(row, f"{quoted(texts[row])} is not a date{like}."), remedies, "Write it as 2024-03-31 14:00.")
    # Nearly any 13/02/24 can be read year first, but days taken for years then spread over decades.
    spans = {order: np.ptp(days) for order, days in valid.items()}
    if "ymd" in valid and spans["ymd"] > 5 * min(spans.values()):
        del valid["ymd"]
    times: dict[str, pd.DatetimeIndex] = {}
    for order, days in valid.items():
        if not any(np.array_equal(days, valid[other]) for other in times):
            times[order] = pd.DatetimeIndex(days + clock)
    first, *others = times.values()
    if not others:
        return first
    row = int((first != others[0]).argmax())
    if even := _only_even(times):
        notes.append(f"Dates such as {written[row]} were read in the order {even}, since only that gives even steps.")
        return times[even]
    if "dmy" in valid and re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d{4}", written[row]):
        notes.append(f"Dates such as {written[row]} were read day first. If that is wrong, set {option('date_order')}.")
        return times["dmy"]
    readings = " or ".join(f"{valid[order][row]} ({order})" for order in times)
    raise Doubt(blame(row, f"{quoted(texts[row])} may be {readings}."), each("date_order", times))
