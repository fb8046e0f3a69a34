"""Which rows are titles, the header, units, data and a footer."""

import re
from collections.abc import Collection
from statistics import median_low

from ...core.errors import InputError
from .options import option
from .rows import Rows
from .words import TIME_NAMES, is_date, is_datum, is_missing, is_number, key

HEAD = 200
UNIT = re.compile(
    r"-|[(\[].*[)\]]|.*[°%µ].*|[a-z]{1,4}\d?/[a-z]{1,3}[\d²³]?|\d+[sdn]|deg(?:rees?)?[ _]?\w{0,10}|units?|[ckfmsvw]"
    r"|[ckm]m|ft|[hk]?pa|m?bar|[km][vwa]|mwh|pp[mb]|lux|sec|volts|met(?:er|re)s|celsius|percent|avg|smp|min|max|tot",
    re.IGNORECASE,
)
SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|mean|average|count|min|max|minimum|maximum):?", re.IGNORECASE)


def find_header(rows: Rows, keywords: Collection[str], line: int | None) -> tuple[list[str] | None, int]:
    """The column names, if there are any, and the index of the row after them."""
    if line == 0:
        return None, 0
    if line is not None:
        if line not in rows.lines:
            raise InputError(f"{rows.source}: {option('header')} is {line}, but no row starts on that line.")
        at = rows.lines.index(line)
        return rows.cells[at], at + 1

    head = [(i, row) for i, row in enumerate(rows.cells[: 10 * HEAD]) if any(row)][:HEAD]
    if not head:
        raise InputError(f"{rows.source} holds no table.")
    typical = median_low(_filled(row) for _, row in head[len(head) // 2 :])
    # A title fills fewer cells than the data do. A header may leave its first cell empty.
    wide = [(i, row) for i, row in head if _filled(row) + (not row[0]) >= typical]
    data = next((n for n, (_, row) in enumerate(wide) if _is_plain_data(row)), len(wide))

    named = [(i, row) for i, row in head if i <= wide[min(data, len(wide) - 1)][0] and _filled(row) >= min(typical, 2)]
    scores = {i: score for i, row in named if (score := _header_score(row, keywords, typical))}
    if scores:
        best = [i for i in scores if scores[i] == max(scores.values())]
        at = best[-1] if len(best) > 1 and not any(rows.cells[best[-1] - 1]) else best[0]
        return rows.cells[at], at + 1

    if 0 < data < len(wide):
        above = [i for i, row in wide[:data] if not all(map(is_missing, row))]
        texts = [i for i in above if not any(map(is_number, rows.cells[i]))] or above[:1]
        if texts:
            at = ([i for i in texts if not _is_units(rows.cells[i])] or texts[:1])[-1]
            # Prose that happens to have enough commas stands apart from the table.
            apart = not all(map(any, rows.cells[at : wide[data][0]]))
            if apart and (comment := _commented_header(rows, wide[data][0])):
                return comment, wide[data][0]
            return rows.cells[at], at + 1

    at, first = wide[0]
    if comment := _commented_header(rows, at):
        return comment, at
    below = [row for _, row in wide[1:]]
    for j, cell in enumerate(first):
        column = [row[j] for row in below if j < len(row) and not is_missing(row[j])]
        label = not is_datum(cell) and (not is_missing(cell) or (j == 0 and any(map(is_date, column))))
        if label and column and all(map(is_datum, column)):
            return first, at + 1
    if not first[0] and len(first) > 1 and all(row[0] == str(n) for n, row in enumerate(below)):
        return first, at + 1
    return None, at


def _commented_header(rows: Rows, at: int) -> list[str] | None:
    """The comment above the row `at` that has a cell for each column, past blank lines and units."""
    above = next((rows.lines[i] for i in reversed(range(at)) if any(rows.cells[i])), 0)
    line = max((line for line, cells in rows.comments.items() if above < line < rows.lines[at] and cells), default=0)

    def fits(line: int) -> bool:
        comment = rows.comments.get(line, [])
        return len(comment) == len(rows.cells[at]) > 1 and not any(map(is_date, comment))

    def units(line: int) -> set[str]:
        return set(filter(UNIT.fullmatch, rows.comments[line]))

    if not fits(line):
        return None
    while fits(line - 1) and units(line) - units(line - 1):
        line -= 1
    rows.notes.append(f"The comment on line {line} was read as the header.")
    return rows.comments[line]


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _is_plain_data(row: list[str]) -> bool:
    cells = [cell for cell in row if not is_missing(cell)]
    return bool(cells) and (is_date(cells[0]) or all(map(is_datum, cells)))


def _header_score(row: list[str], keywords: Collection[str], typical: int) -> tuple[int, ...] | None:
    known = [key(cell) for cell in row if key(cell) in keywords and not cell.endswith(":")]
    if not known or any(is_date(cell) and key(cell) not in keywords for cell in row):
        return None
    return _filled(row) >= typical, not TIME_NAMES.isdisjoint(known), len(known), _filled(row)


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell == "-" or not is_missing(cell)]
    return 0 < len(cells) <= 2 * sum(bool(UNIT.fullmatch(c)) for c in cells) and not any(map(is_datum, cells))


def skip_units(rows: Rows, start: int, labelled: bool) -> int:
    """The index of the first row of data, past any rows of units.

    Dashes alone are units only if rows are `labelled` by a time or a name; otherwise they are an empty epoch.
    """
    first = next((i for i in range(start, min(start + 6, len(rows.cells))) if any(map(is_datum, rows.cells[i]))), start)
    for i in range(start, first):
        row, below = rows.cells[i], rows.cells[first]
        above_data = [cell for cell, datum in zip(row, below, strict=False) if is_datum(datum)]
        dashes = "-" in row and all(map(is_missing, row))
        if dashes and not labelled:
            rows.notes.append(f"The dashes on line {rows.lines[i]} were read as missing readings, not as units.")
        elif dashes or _is_units(above_data) or (any(map(is_date, below)) and not all(map(is_missing, row))):
            rows.notes.append(f"Line {rows.lines[i]} was skipped as a row of units.")
            start = i + 1
    return start


def skip_footer(rows: Rows, start: int, width: int) -> int:
    """The index after the last row of data."""
    end = len(rows.cells)
    while end > start:
        row = rows.cells[end - 1]
        if any(row):
            label = row[0]
            apart = " " in label or not any(rows.cells[end - 2])
            short = _filled(row) < width and (_filled(row) == 1 or any(map(is_date, rows.cells[start][:1])))
            remark = short and apart and re.match(r"[^\W\d]|\(", label) and not any(map(is_datum, row))
            if not (remark or _is_summary(label, rows.cells[start : end - 1])):
                break
            rows.notes.append(f"Line {rows.lines[end - 1]} was skipped as a footer.")
        end -= 1
    if end < len(rows.cells) and len(rows.cells[end]) > 1 and not any(rows.cells[end]):
        rows.notes.append(f"Empty rows at the end were dropped, from line {rows.lines[end]}.")
    return end


def _is_summary(label: str, above: list[list[str]]) -> bool:
    """Below times, any such label is one. Below names, Max may be a sensor, and so may a Total that recurs."""
    if not (above and SUMMARY.fullmatch(label)):
        return False
    if is_datum((above[0] or [""])[0]):
        return True
    return key(label) not in ("min", "max") and all(row[:1] != [label] for row in above)
