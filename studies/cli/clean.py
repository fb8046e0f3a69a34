"""The command that cleans a table of readings."""

from ... import studies
from ...scenarios.tables.options import TableOptions
from .arguments import Out, folder_for
from .display import show, working
from .table_flags import Method, ReadingsFile, with_table_flags


@with_table_flags
def clean(
    readings: ReadingsFile,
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
