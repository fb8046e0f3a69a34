"""How large an input may be. Each limit is checked before the memory is taken."""

from ...core.errors import InputError

MOST_BYTES = 256 * 2**20
MOST_COLUMNS = 50_000
MOST_ROWS = 5_000_000
MOST_CELLS = 25_000_000


def too_large(claim: str) -> InputError:
    return InputError(f"{claim} than the limit of {MOST_BYTES / 2**20:g} MiB. Split it.")


def check_shape(source: str, rows: int, columns: int) -> None:
    for count, most, what in (
        (columns, MOST_COLUMNS, "columns"),
        (rows, MOST_ROWS, "rows"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(f"{source}: the table has more than {most:,} {what}, which is the limit. Split it.")
