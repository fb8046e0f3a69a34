"""The arguments of the commands that read a user's tables, with a flag for each of the reader's options."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ...core.options import validated
from ...scenarios.tables.options import TableOptions

ReadingsFile = Annotated[
    Path, typer.Argument(metavar="READINGS", help="A CSV, TSV or xlsx table of readings, wide or long.")
]
SensorsFile = Annotated[Path, typer.Option(metavar="FILE", help="Positions: sensor, x, y or sensor, lon, lat.")]
Method = Annotated[
    str, typer.Option(metavar="NAME", help="The noise model: fault-bucket, markov, student-t, sparse or kalman.")
]

_REPEATABLE = ("columns", "missing")
_VALUES = {"delimiter": "MARK", "decimal": "MARK", "missing": "MARK", "header": "LINE", "step": "LENGTH"}
_VALUES |= {"date_order": "ORDER", "duplicates": "RULE"}


def with_table_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's keyword parameter `options: TableOptions` as separate flags."""

    @functools.wraps(command)
    def wrapped(**given: Any) -> None:
        chosen = {name: given.pop(name) for name in TableOptions.model_fields}
        command(**given, options=validated(TableOptions, {k: v for k, v in chosen.items() if v not in (None, [])}))

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    for name, field in TableOptions.model_fields.items():
        kind: Any = list[str] if name in _REPEATABLE else str
        text = f"{field.description}{' May be repeated.' * (name in _REPEATABLE)}"
        flag = Annotated[kind | None, typer.Option(metavar=_VALUES.get(name, "NAME"), help=text)]
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag))
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapped
