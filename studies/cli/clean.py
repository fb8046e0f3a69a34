"""The command that cleans a table of readings."""

from pathlib import Path
from typing import Annotated

import typer

from ... import studies
from ...scenarios.tables.options import TableOptions
from .arguments import Out, folder_for
from .display import show, working
from .table_flags import with_table_flags

Method = Annotated[
    str, typer.Option(metavar="NAME", help="The noise model: fault-bucket, markov, student-t, sparse or kalman.")
]


@with_table_flags
def clean(
    readings: Annotated[
        Path, typer.Argument(metavar="READINGS", help="A CSV, TSV or xlsx file of one or more series.")
    ],
    method: Method = "fault-bucket",
    out: Out = None,
    *,
    options: TableOptions,
) -> None:
    """Estimate each series' signal, and flag its faulty readings."""
    folder = folder_for(out, readings, "clean")
    with working("Cleaning") as progress:
        result = studies.clean(readings, method=method, options=options, out=folder, progress=progress)
    show(result, folder)
