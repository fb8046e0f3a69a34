"""The command that turns a user's readings into a scenario."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from ... import studies
from ...core.errors import InputError
from ...scenarios.tables.options import TableOptions
from .display import working
from .predict import ReadingsFile, SensorsFile
from .table_flags import with_table_flags


@with_table_flags
def fit(
    readings: ReadingsFile,
    sensors: SensorsFile,
    out: Annotated[Path, typer.Option(metavar="SCENARIO", help="The TOML file to write.")],
    links: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Measured links. Default: join each sensor to its nearest.")
    ] = None,
    threshold: Annotated[
        float | None,
        typer.Option(metavar="P", help="Keep links that deliver more than P. Default: up to 0.5, while connected."),
    ] = None,
    hold_out: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A sensor that only scores. May be repeated.")
    ] = None,
    hold_out_share: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Or the share of sensors to hold out. Default: 0.2.")
    ] = None,
    *,
    options: TableOptions,
) -> None:
    """Write a scenario for `run` and `sweep`, with a model and a graph fitted to your readings."""
    from ..reporting.headlines import headline_table

    if hold_out and hold_out_share is not None:
        raise InputError("Both --hold-out and --hold-out-share are given. Give one of them.")
    held_out = hold_out or (0.2 if hold_out_share is None else hold_out_share)
    with working("Fitting") as progress:
        result = studies.fit(
            readings,
            sensors,
            links=links,
            threshold=threshold,
            held_out=held_out,
            options=options,
            out=out,
            progress=progress,
        )
    for what, value in headline_table(result)[1:]:
        print(f"{what:<18}{value:>12}")
    for note in result.summary["notes"]:
        print(f"Note: {note}")
    for warning in result.summary["warnings"]:
        print(f"Warning, {warning}", file=sys.stderr)
    rates = ",".join(str(max(result.summary["sensors"] * 2**power // 4, 1)) for power in (0, 2, 4, 6))
    print(f"Scenario: {out}\nNext: gossipsense sweep {shlex.quote(str(out))} --vary gossip.rate={rates}")
