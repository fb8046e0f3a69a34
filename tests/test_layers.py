"""Imports point one way, and public names exist."""

import ast
import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BELOW = {
    "core": set(),
    "estimators": {"core"},
    "network": {"core"},
    "agents": {"core", "estimators", "network"},
    "scenarios": {"core", "estimators", "network", "agents"},
    "studies": {"core", "estimators", "network", "agents", "scenarios"},
}


def layers_imported_by(path):
    package = ["gossipsense", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            start = [*(package[: len(package) - level + 1] if level else []), *(module.split(".") if module else [])]
            names = [start + alias.name.split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "gossipsense")


@pytest.mark.parametrize("layer", BELOW)
def test_a_layer_imports_only_from_those_below(layer):
    imported = {found for path in (ROOT / layer).rglob("*.py") for found in layers_imported_by(path)}
    assert "core" in imported
    assert imported - {layer} <= BELOW[layer]


@pytest.mark.parametrize("layer", BELOW)
def test_every_public_name_loads(layer):
    package = importlib.import_module(f"gossipsense.{layer}")
    assert all(callable(getattr(package, name)) for name in package.__all__)
