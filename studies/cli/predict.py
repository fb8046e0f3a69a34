"""The command that predicts a field from a user's readings."""

from pathlib import Path
from typing import Annotated

import typer

from ... import studies
from ...scenarios.tables.options import TableOptions
from .arguments import Out, folder_for
from .display import show, working
from .table_flags import Method, ReadingsFile, SensorsFile, with_table_flags


@with_table_flags
def predict(
    readings: ReadingsFile,
    sensors: SensorsFile,
    at: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Places to predict, like --sensors. Default: the sensors.")
    ] = None,
    grid: Annotated[
        int | None, typer.Option(metavar="N", help="In place of --at: a grid, N points along its longer side.")
    ] = None,
    ahead: Annotated[int, typer.Option(metavar="K", help="Also forecast K epochs after the last.")] = 0,
    method: Method = "fault-bucket",
    out: Out = None,
    *,
    options: TableOptions,
) -> None:
    """Predict the field where there is no sensor, and flag faulty readings."""
    folder = folder_for(out, readings, "predict")
    with working("Predicting") as progress:
        result = studies.predict(
            readings, sensors, at, grid=grid, ahead=ahead, method=method, options=options, out=folder, progress=progress
        )
    show(result, folder)
