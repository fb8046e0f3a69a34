"""Refusals that offer options, each of which has been tried on the table."""

import shlex
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from ...core.errors import InputError
from .options import TableOptions, checked_options

Remedy = dict[str, Any]  # options, by name
Read = TypeVar("Read")

_MOST_TRIES, _MOST_OFFERED = 16, 4


class Doubt(InputError):
    """A table that options may settle. The message gives the cause alone, and `remedies` are yet to be tried."""

    def __init__(self, cause: object, remedies: Iterable[Remedy] = (), otherwise: str = "") -> None:
        super().__init__(str(cause))
        self.remedies, self.otherwise = list(remedies), otherwise


def each(name: str, values: Iterable[Any]) -> list[Remedy]:
    return [{name: value} for value in values]


def with_advice(
    read: Callable[[TableOptions], Read], given: TableOptions | None, describe: Callable[[Read], str]
) -> Read:
    """`read(given)`, or an error with the cause and those remedies that give a table."""
    options = checked_options(given)
    try:
        return read(options)
    except Doubt as failure:
        doubt = failure.with_traceback(None)  # its frames hold the table
    tried: list[Remedy] = [{}]
    obstacles: list[str] = []

    def working(remedies: list[Remedy], earlier: Remedy) -> Iterator[str]:
        for remedy in (earlier | remedy for remedy in remedies):
            if remedy in tried or len(tried) > _MOST_TRIES:
                continue
            tried.append(remedy)
            try:
                outcome = describe(read(TableOptions(**options.model_dump() | remedy)))
            except InputError as error:
                obstacles.append(str(error))
                further = error.remedies if isinstance(error, Doubt) else []
            else:
                yield f"\n  {flags(remedy)}  gives {outcome}"
                continue
            yield from islice(working(further, remedy), 2)

    if offers := "".join(islice(working(doubt.remedies, {}), _MOST_OFFERED)):
        raise InputError(f"{doubt} These options were tried; take one only if it describes your table:{offers}")
    # If the table reads on with any remedy, and then always stops at one place, that is worth knowing too.
    further = len(set(obstacles)) == 1 and str(doubt) not in obstacles and not any("time_column" in r for r in tried)
    raise InputError(f"{doubt} {doubt.otherwise}".rstrip() + (f"\nNext: {obstacles[0]}" if further else ""))


def flags(remedy: Remedy) -> str:
    """Options as they are typed on the command line."""
    words = []
    for name, given in remedy.items():
        for value in map(str, given if isinstance(given, list | tuple) else [given]):
            words.append(f"--{name.replace('_', '-')}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}")
    return " ".join(words)
