"""Longitudes and latitudes as maps and receivers write them: 80.5 W, S33.9 or 39°30'15"N."""

import re

import numpy as np

from ...core.arrays import Floats
from .table import Table
from .values import numbers
from .words import quoted

_PART = r"\d{1,3}(?:[.,]\d+)?"
ANGLE = re.compile(
    rf"(?P<before>[-+−NSEW])? ?(?P<degrees>{_PART}) ?"
    rf"(?:[°º] ?(?:(?P<minutes>{_PART}) ?['′’] ?(?:(?P<seconds>{_PART}) ?(?:[\"″”]|'')? ?)?)?)?(?P<after>[NSEW])?",
    re.IGNORECASE,
)
_MARKED = re.compile(r"[°º]|^[NSEW] ?\d|\d ?[NSEW]$", re.IGNORECASE)
_SIDE_IN_HEADER = re.compile(r"(?:°|deg(?:rees?)?|[ _(\[])([WS])(?:est|outh)?[)\]]?$", re.IGNORECASE)


def degrees(table: Table, column: int, sides: str) -> Floats:
    """A column as signed degrees. `sides` is "EW" or "NS", the positive one first."""
    cells = table.text(column)
    if any(map(_MARKED.search, cells)):
        values = np.array([_angle(table, row, column, sides) for row in range(len(cells))])
    else:
        values = numbers(table, column, required=True)
    stated = _SIDE_IN_HEADER.search(table.names[column])
    if stated and stated[1].upper() == sides[1] and (values >= 0).all():
        table.note(f"Column {quoted(table.names[column])} counts towards {sides[1]}, so its sign was changed.")
        return -values
    return values


def _angle(table: Table, row: int, column: int, sides: str) -> float:
    cell = table.text(column)[row]
    if found := ANGLE.fullmatch(cell):
        whole, minutes, seconds = (float(part.replace(",", ".")) for part in found.groups("0")[1:4])
        side = ((found["before"] or "") + (found["after"] or "")).upper()
        if side in ("", "+", "-", "−", *sides) and max(minutes, seconds) < 60:
            return (whole + minutes / 60 + seconds / 3600) * (-1 if side in ("-", "−", sides[1]) else 1)
    side = sides[1]
    raise table.error(row, column, f"{quoted(cell)} is not an angle such as -80.5, 80.5 {side} or 80°30'{side}.")
