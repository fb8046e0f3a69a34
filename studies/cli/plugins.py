"""Running the files that register users' protocols and filters."""

import importlib.util
import sys
from pathlib import Path

from ...core.errors import InputError


def load_plugins(files: list[Path] | None) -> None:
    for file in files or []:
        if not file.is_file():
            raise InputError(f"--plugin {file} is not a file.")
        spec = importlib.util.spec_from_file_location(f"gossipsense_plugin_{file.stem}", file)
        if spec is None or spec.loader is None:
            raise InputError(f"--plugin {file} must be a Python file, ending in .py.")
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
