"""Running the files that register users' protocols, filters, sensors and motions."""

import importlib.util
import sys
from pathlib import Path

from ...core.errors import InputError, failing_line
from ...core.files import checksum
from .launched import agree, each


def load_plugins(files: list[Path] | None) -> None:
    each(lambda: _load(files or []))
    agree(lambda: {"the --plugin files": [checksum(file) for file in files or []]})


def _load(files: list[Path]) -> None:
    for file in files:
        if not file.is_file():
            raise InputError(f"--plugin {file} is not a file.")
        spec = importlib.util.spec_from_file_location(f"gossipsense_plugin_{file.stem}", file)
        if spec is None or spec.loader is None:
            raise InputError(f"--plugin {file} must be a Python file, ending in .py.")
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except InputError:
            raise
        except Exception as error:
            line = failing_line(error, spec.origin)
            place = f", line {line}" if line else ""  # a SyntaxError tells its own
            raise InputError(f"--plugin {file}{place}: {type(error).__name__}: {error}") from error
