"""From a path to text: the one place that opens users' files and decodes them."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import IO, Any

from ...core.errors import InputError, listing
from . import limits
from .options import option
from .words import quoted

FilePath = str | PathLike[str]

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# A whole word outside ASCII, or an accent in UTF-8, shows that cp1252 would garble the text.
NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|[\xc2\xc3][\xa0-\xbf]")
_OPENERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """The text of a file, without a byte-order mark and with plain newlines."""
    return decode(read_bytes(path), str(path), encoding, has_option=encoding is not None)[0]


def read_bytes(path: FilePath) -> bytes:
    """The content of a file, unpacked if it is compressed."""
    try:
        file = Path(path).expanduser()
        if file.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        with file.open("rb") as stream:  # a pipe has no size, so the read is bounded
            data = stream.read(limits.MOST_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    if len(data) > limits.MOST_BYTES:
        raise limits.too_large(f"{path} is larger")
    return _unpacked(data, str(path))


def _unpacked(data: bytes, source: str) -> bytes:
    opener = next((opener for start, opener in _OPENERS.items() if re.match(start, data, re.DOTALL)), None)
    try:
        stream = opener(io.BytesIO(data)) if opener else _only_member(data, source)
        if stream is None:
            return data
        with stream:
            data = stream.read(limits.MOST_BYTES + 1)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{source} is compressed, but cannot be unpacked: {error}.") from None
    if len(data) > limits.MOST_BYTES:
        raise limits.too_large(f"{source} unpacks to more")
    return data


def _only_member(data: bytes, source: str) -> IO[bytes] | None:
    """The file in a zip archive that is not a workbook or a document."""
    if not data.startswith(b"PK\x03\x04") or not zipfile.is_zipfile(io.BytesIO(data)):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return None
    if len(names) != 1:
        raise InputError(f"{source} is a zip archive of {listing(map(quoted, names))}. Unpack the file that you need.")
    return archive.open(names[0])


def decode(data: bytes, source: str, encoding: str | None, *, has_option: bool = True) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be assumed."""
    notes = []
    remedy = "Save the file as UTF-8" + (f", or set {option('encoding')}." if has_option else ".")
    known = next((name for mark, name in MARKS if data.startswith(mark)), None) or encoding or _unmarked_utf16(data)
    try:
        try:
            text = data.decode(known or "utf-8")
        except UnicodeDecodeError:
            if known or NOT_WESTERN.search(data):
                raise
            text = data.decode("cp1252")
            notes = [f"The file is not UTF-8 and was read as cp1252. If names look wrong, set {option('encoding')}."]
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}, line {line}: this is not {known or 'UTF-8'} text. {remedy}") from None
    except (LookupError, ValueError):
        raise InputError(f"{source}: {option('encoding')} is '{encoding}', which is no text encoding.") from None
    # Loggers pad files with NUL, and DOS ends them with Ctrl-Z.
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if found := BINARY.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{source}, line {line}: this is binary data ({found[0]!r}), not text, in no known format.")
    return text, notes


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
