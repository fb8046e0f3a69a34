"""A flag for each of the table reader's options."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from ...core.options import validated
from ...scenarios.tables.options import TableOptions

_REPEATABLE = ("columns", "missing")


def with_table_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's keyword parameter `options: TableOptions` as separate flags."""

    @functools.wraps(command)
    def wrapped(**given: Any) -> None:
        chosen = {name: given.pop(name) for name in TableOptions.model_fields}
        command(**given, options=validated(TableOptions, {k: v for k, v in chosen.items() if v not in (None, [])}))

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    for name, field in TableOptions.model_fields.items():
        kind: Any = list[str] if name in _REPEATABLE else str
        flag = Annotated[kind | None, typer.Option(help=field.description)]
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag))
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapped
