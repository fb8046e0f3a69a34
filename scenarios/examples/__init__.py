"""The bundled scenarios."""

import os
import shutil
import tomllib
from pathlib import Path

from ...core.errors import InputError, suggestion

_HERE = Path(__file__).parent


def list_examples() -> dict[str, str]:
    """Each bundled scenario's name and title."""
    return {path.stem: tomllib.loads(path.read_text("utf-8"))["title"] for path in sorted(_HERE.glob("*.toml"))}


def example_files(name: str) -> list[Path]:
    """The scenario, and then its data files."""
    if name not in (path.stem for path in _HERE.glob("*.toml")):
        raise InputError(f"'{name}' is not a bundled example. {suggestion(name, list_examples())}")
    return [_HERE / f"{name}.toml", *sorted(_HERE.glob(f"{name}_*.csv"))]


def copy_example(name: str, out: str | os.PathLike[str] = ".") -> Path:
    """Copy a bundled scenario and its data files into the folder `out`, and return the scenario's new path."""
    files, target = example_files(name), Path(out)
    for file in files:
        if (target / file.name).exists():
            raise InputError(f"{target / file.name} exists already. Choose another --out.")
    try:
        target.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, target / file.name)
    except OSError as error:
        raise InputError(f"{target} cannot be written to: {error.strerror}.") from None
    return target / files[0].name
