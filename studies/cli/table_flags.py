"""The arguments of the commands that read a user's tables, with a flag for each of the reader's options."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ...core.errors import InputError
from ...scenarios.tables.options import TableOptions

ReadingsFile = Annotated[
    Path, typer.Argument(metavar="READINGS", help="A table of readings, wide or long: text, xlsx, Parquet or NetCDF.")
]
SensorsFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Positions: sensor, x, y or sensor, lon, lat. Default: any in READINGS."),
]
FileOptions = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="A table option for that file alone. May be repeated.")
]
Method = Annotated[
    str, typer.Option(metavar="NAME", help="The noise model: fault-bucket, markov, student-t, sparse or kalman.")
]

_REPEATABLE = ("columns", "missing", "time_column", "sensor_column", "where", "am_pm", "xy_columns", "lonlat_columns")
_VALUES = {"delimiter": "MARK", "decimal": "MARK", "missing": "MARK", "header": "LINE", "step": "LENGTH"}
_VALUES |= {"date_order": "ORDER", "duplicates": "RULE", "time_format": "CODES", "where": "COLUMN=VALUE"}
_VALUES |= {"am_pm": "WORD"}


def file_options(pairs: list[str] | None) -> TableOptions | None:
    """The options that are given as KEY=VALUE."""
    given: dict[str, Any] = {}
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"{pair!r} is no table option. Write KEY=VALUE, such as header=0.")
        name = name.strip("- ").replace("-", "_")
        given[name] = [*given.get(name, ()), value] if name in _REPEATABLE else value
    return TableOptions(**given) if given else None


def with_table_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's keyword parameter `options: TableOptions` as separate flags."""

    @functools.wraps(command)
    def wrapped(**given: Any) -> None:
        chosen = {name: given.pop(name) for name in TableOptions.model_fields}
        command(**given, options=TableOptions(**{k: v for k, v in chosen.items() if v not in (None, [])}))

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    for name, field in TableOptions.model_fields.items():
        kind: Any = list[str] if name in _REPEATABLE else str
        text = f"{field.description}{' May be repeated.' * (name in _REPEATABLE)}"
        flag = Annotated[kind | None, typer.Option(metavar=_VALUES.get(name, "NAME"), help=text)]
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag))
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapped
