"""Options that several commands share, and their parsing."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from ...core.errors import InputError

ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled example's name.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted key; KEY= removes it. May be repeated."),
]
Engine = Annotated[
    str | None, typer.Option(metavar="batch|simpy|mpi", help="Default: batch, or mpi for `run` under mpirun.")
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE.py", help="Run a file that registers your protocol or filter. May be repeated."
    ),
]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Cores for the batch engine. Default: all.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where the result goes. Default: under ./results.")]


def folder_for(out: Path | None, source: str | Path, command: str) -> Path:
    return out or Path("results", f"{Path(source).stem}-{command}")


def parse_changes(assignments: list[str] | None) -> dict[str, Any]:
    pairs = [_split(text, "--set", "gossip.rate=32") for text in assignments or []]
    return {key: parse_value(text) for key, text in pairs}


def parse_vary(assignments: list[str]) -> dict[str, list[Any]]:
    vary: dict[str, list[Any]] = {}
    for key, text in (_split(text, "--vary", "gossip.rate=4,8,16") for text in assignments):
        values = [parse_value(item) for item in _items(text)]
        if key in vary:
            raise InputError(f"--vary names {key} twice. Give all its values at once.")
        if None in values:
            raise InputError(f"--vary {key}={text} has an empty value.")
        vary[key] = values
    return vary


def parse_value(text: str) -> Any:
    """A TOML value. Anything else is a number if Python reads it as one, and else a word."""
    text = text.strip()
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"[-+]?(\d+\.|\d*\.\d+)", text) else text or None


def _split(text: str, flag: str, example: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{flag} {text} needs a key and a value, as in {flag} {example}.")
    return key.strip(), value


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return items
