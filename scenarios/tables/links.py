"""Which sensor can reach which, and how reliably."""

import re

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError
from .advice import Doubt, each, with_advice
from .loading import Loader
from .options import TableOptions, option
from .rows import Rows
from .table import Source, Table
from .values import numbers
from .words import is_datum, key, quoted

ENDS = (
    *(("sender", "receiver"), ("source", "target"), ("source", "destination"), ("from", "to"), ("src", "dst")),
    *(("src", "dest"), ("tx", "rx"), ("fromnode", "tonode"), ("fromid", "toid"), ("senderid", "receiverid")),
    *((stem + one, stem + two) for stem in ("node", "sensor") for one, two in ("12", "ab")),
    *(("a", "b"), ("u", "v"), ("i", "j")),
)
PROBABILITY = ("probability", "prob", "p", "deliveryprobability", "delivery", "prr", "pdr", "reliability")
KEYWORDS = {*PROBABILITY, *(name for pair in ENDS for name in pair if len(name) > 1)} - {"p", "node1", "node2"}
KEYWORDS -= {"sensor1", "sensor2", "nodea", "nodeb", "sensora", "sensorb"}  # sensors have these names too
ENTRY = re.compile(r"[01](?:[.,]\d*)?(?:e[-+]\d+)?")  # of an adjacency matrix


def read_links(source: Source, *, options: TableOptions | None = None) -> pd.DataFrame:
    """A row for each link: sender, receiver, probability (NaN if none is given) and the line that it came from.

    The option `columns` names the first two or three of these. `attrs["notes"]` tells what was assumed or skipped.
    """
    load = Loader(source, "links", KEYWORDS, _names_the_ends)

    def describe(links: pd.DataFrame) -> str:
        return f"{len(links):,} links, the first from {quoted(links.sender[0])} to {quoted(links.receiver[0])}"

    return with_advice(lambda tried: _links(load, tried), options, describe)


def _links(load: Loader, options: TableOptions) -> pd.DataFrame:
    table = load(options)
    if table.from_file and options.header is None and not options.columns and _header_is_a_link(table):
        table = load(options.model_copy(update={"header": 0}))
    if table.from_file and not table.has_header:
        table.note(f"There is no header, so line {table.lines[0]} is the first link.")
    table = table.without_empty_rows()
    _refuse_matrix(table)
    sender, receiver, chance = _columns(table)
    table.note_ignored((sender, receiver, chance), "describing links")
    links = pd.DataFrame({"sender": table.labels(sender), "receiver": table.labels(receiver)})
    links = links.assign(probability=np.nan if chance is None else _probabilities(table, chance), line=table.lines)
    links = links.drop_duplicates(["sender", "receiver", "probability"])
    if (clash := links.duplicated(["sender", "receiver"])).any():
        row = clash.idxmax()
        raise InputError(
            f"{table.source}, {table.place(row)}: the link from {quoted(links.sender[row])} to "
            f"{quoted(links.receiver[row])} is a duplicate with another probability. Keep only one."
            + " Links that change in time need a K7 trace, whose first line is JSON."
            * ("datetime" in table.keys)
        )
    links = links.reset_index(drop=True)
    links.attrs["notes"] = table.notes
    return links


def _names_the_ends(rows: Rows, start: int) -> bool:
    """Whether a first row such as a,b is a header rather than a link."""
    first = rows.cells[start]
    if tuple(map(key, first[:2])) not in ENDS or any(map(is_datum, first[2:])):
        return False
    if any(cell in first[:2] for row in rows.cells[start + 1 :] for cell in row[:2]):
        if len(first[0]) > 1:
            return False
        cause = f"{rows.source}, line {rows.lines[start]}: this may be a header or a link."
        raise Doubt(cause, each("header", [rows.lines[start], 0]), "Put the header sender,receiver on the first line.")
    return True


def _header_is_a_link(table: Table) -> bool:
    """A named sensor above numbered ones, as in hub,1, looks like a header."""
    ends = table.names[:2]
    if not table.has_header or len(ends) < 2 or any(set(pair) <= set(map(key, table.names)) for pair in ENDS):
        return False
    return any(is_datum(name) or name in table.text(0) or name in table.text(1) for name in ends)


def _refuse_matrix(table: Table) -> None:
    """An adjacency matrix with sensors called a and b, or of three sensors, would pass for a list of links."""
    cells = (cell for j in range(len(table.names)) for cell in table.text(j))
    labelled = table.has_header and list(table.text(0)) == table.names[1:]
    square = len(table.lines) == len(table.names) > 1 and (not table.has_header or key(table.names[0]) not in KEYWORDS)
    if (labelled and len(table.names) > 2) or (square and all(map(ENTRY.fullmatch, cells))):
        raise InputError(
            f"{table.source} looks like an adjacency matrix. List one link a row, under the header sender,receiver."
        )


def _columns(table: Table) -> tuple[int, int, int | None]:
    count = len(table.names)
    if chosen := table.chosen("columns"):
        if len(chosen) not in (2, 3):
            raise InputError(f"{table.source}: {option('columns')} must name sender, receiver and perhaps probability.")
        return chosen[0], chosen[1], chosen[2] if chosen[2:] else None
    if not table.has_header and count in (2, 3):
        return 0, 1, 2 if count == 3 else None
    for one, other in ENDS:
        sender, receiver = table.find([one]), table.find([other])
        if sender is not None and receiver is not None:
            return sender, receiver, table.find(PROBABILITY)
    shared = count > 1 and (len(table.lines) == 1 or not set(table.distinct(0)).isdisjoint(table.distinct(1)))
    raise Doubt(
        f"{table.source} needs the columns sender and receiver, and optionally probability, "
        f"but has {table.column_list() if table.has_header else f'{count} without a header'}.",
        each("columns", [table.names[:n] for n in (3, 2) if count >= n and shared]),
    )


def _probabilities(table: Table, column: int) -> Floats:
    cells = table.text(column)
    if not any(cells):
        return np.full(len(cells), np.nan)
    values = numbers(table, column, required=True)
    if "%" in table.names[column] or "percent" in table.names[column].lower() or cells[0].endswith("%"):
        values /= 100
    if (outside := (values < 0) | (values > 1)).any():
        row = int(outside.argmax())
        raise table.error(row, column, f"{quoted(cells[row])} is not a probability. Write 0..1, or 0%..100%.")
    return values
