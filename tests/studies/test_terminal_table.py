"""The table that ends a command, on terminals of any width."""

import io

import pytest
from rich.console import Console

from gossipsense.studies.cli.terminal_table import fitted_tables

PLAN = [
    ["Protocol", "Settings", "95% interval", "Contacts an epoch", "Bytes an epoch", "Error / centralised", "Note"],
    ["covariance-intersection", "swap_share = 0.05", "89.1 to 90.4", "89.76", "37,381", "1.1", "a long remark " * 9],
    ["温度計", "", "", "1.426e+08", "7", "1.087", ""],
]


def printed(width, keys=1):
    console = Console(width=width, file=io.StringIO())
    for table in fitted_tables(PLAN, width, keys):
        console.print(table)
    return console.file.getvalue()


@pytest.mark.parametrize("width", [45, 60, 79, 80, 81, 100, 160])
def test_no_word_or_number_is_cut_in_two(width):
    assert {word for row in PLAN for cell in row for word in cell.split()} <= set(printed(width).split())


def test_each_part_of_a_wide_table_names_its_rows():
    text = printed(70, keys=2)
    assert text.count("Protocol") == text.count("swap_share") > 1 and text.count("37,381") == 1


def test_a_table_that_fits_is_not_wrapped():
    assert len(printed(300).splitlines()) == len(PLAN) + 1


def test_a_terminal_too_narrow_for_a_word_loses_no_digit():
    assert "…" not in printed(20) and printed(20).count("8") == sum(cell.count("8") for row in PLAN for cell in row)
