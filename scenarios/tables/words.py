"""What a single cell looks like, and the usual spellings of column names."""

import re
import unicodedata

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "<na>", "nat", "missing", "nd", "n/d", "no data"}
    | {"-", "--", "---", "–", "—", ".", "?", "\\n", "#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#null!"}
)

DATE_NAMES = frozenset({"datetime", "date", "datum", "fecha", "dateandtime", "zeitstempel"})
STAMP_NAMES = DATE_NAMES | {"timestamp"}
TIME_NAMES = STAMP_NAMES | {"time", "times", "epoch", "epochs", "zeit", "uhrzeit", "hora", "tiempo"}
TIME_NAMES |= {"timestep", "unixtime", "elapsed", "elapsedtime", "timeofday"}
# These could as well name a sensor, so they count as time only in the first column.
WEAK_TIME_NAMES = frozenset({"t", "ts", "step", "tick", "sample", "seconds", "minute", "hour", "day", "month", "year"})
SENSOR_NAMES = (
    *("sensor", "sensorid", "sensorname", "station", "stationid", "stationname", "node", "nodeid", "mote", "moteid"),
    *("site", "siteno", "siteid", "device", "deviceid", "name", "id", "location", "place", "channel", "variable"),
)
VALUE_NAMES = ("reading", "value", "readings", "values", "measurement", "observation")
_THING = "(?:sensor|station|node|mote|site|device|entity|logger|probe|buoy|monitor|gauge|well|room|location|anchor)s?"
_IDENTIFIER = re.compile(
    rf".*{_THING}(?:id|no|nr|num|number|index|code|name|serial|sn)"
    r"|stn|staid|wmo|wban|addr(?:ess)?|serial(?:no|number)?"
)

PLAIN_FORMS = {0x200B: "", 0xA0: " ", 0x202F: " "} | {code: chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1B)}
COLOUR = re.compile(r"\x1b\[[\d;]*m")  # left by logging a serial terminal
NUMBER = re.compile(r"[-+−]?(?:\d[\d.,'’ \u00a0\u202f]{0,400}|[.,]\d+)(?:[eE][-+]?\d+)?%?")
DATE = re.compile(
    r"(?!(?:\d+\.){3}\d+$|(?:\w\w:){5})"  # a device's address
    r"(?:[a-z]{3,9},? )?(?:\d{4}[-/]\d\d?(?![\d.,])|\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}|\d\d?:\d\d|\d{8}[T: ]\d|\d{4}年"
    r"|(?:\d\d?(?:st|nd|rd|th|\.)?[- /]?)?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?[- /,]+\d)",
    re.IGNORECASE,
)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    return DATE.match(cell) is not None


def is_datum(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def key(name: str) -> str:
    """A column name without case, spaces or unit: 'Date Time, GMT-04:00' gives 'datetime'."""
    bare = re.split(r"[(\[,]", name.lower(), maxsplit=1)[0]
    bare = re.sub(r"[ _](?:utc|gmt|local|s|sec|ms|min|m|km|deg|dd)\b.*", "", bare)
    return re.sub(r"[\W_]", "", bare)


def words(name: str) -> list[str]:
    """The words of a column name: 'posX_m' gives pos, x and m."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def names_sensors(name: str, loosely: bool = False) -> bool:
    """Whether a header is like 'Site Num'. A bare 'living_room' counts only `loosely`, since it may hold readings."""
    return bool(_IDENTIFIER.fullmatch(key(name)) or (loosely and re.fullmatch(f".*{_THING}", key(name))))


def is_code(name: str) -> bool:
    """Whether numbers under a header such as 'Site Num' or 'metadata_id' identify something, and measure nothing."""
    return names_sensors(name) or words(name)[1:][-1:] == ["id"]


def tidy(cell: str) -> str:
    """A cell without padding, invisible characters, or the ="007" that guards text from spreadsheets."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(PLAIN_FORMS)
    cell = COLOUR.sub("", cell).strip() if "\x1b" in cell else cell.strip()
    if cell.startswith(("=", "'")):
        if cell.startswith('="') and cell.endswith('"'):
            return cell[2:-1]
        if len(cell) > 1 and cell[0] == cell[-1] == "'":
            return cell[1:-1]
        if re.match(r"'[-+=@\d]", cell):
            return cell[1:]
    return cell


def quoted(cell: object) -> str:
    """A cell for a message: short, on one line, and without control characters."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
