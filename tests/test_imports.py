"""Imports run downwards only, and the modules of the first release can still be imported."""

import ast
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

from hme_cli.moved import MOVED

PACKAGE = Path(__file__).parents[1] / "hme_cli"
LAYERS = [
    "cli",
    "estimators",
    "report",
    "search",
    "execution",
    "inference",
    "tables",
    "storage",
    "prediction",
    "families",
    "model",
    "config",
]


def layer(name):
    """The modules that lie directly in the package are at the bottom."""
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def imported(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_folder_has_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


def test_no_import_runs_upwards():
    doors = {PACKAGE / "__init__.py", PACKAGE / "__main__.py"}
    upwards = [
        (str(path.relative_to(PACKAGE)), name)
        for path in set(PACKAGE.rglob("*.py")) - doors
        for name in imported(path)
        if name.startswith("hme_cli.")
        and layer(name.split(".")[1]) < layer(path.relative_to(PACKAGE).parts[0])
    ]
    assert upwards == []


def test_the_search_and_its_execution_have_no_import_cycle():
    """Imports inside functions count too."""
    paths = [*PACKAGE.glob("search/**/*.py"), *PACKAGE.glob("execution/*.py")]
    files = {".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts): p for p in paths}
    needs = {
        module: {m for name in imported(path) for m in (name, name.rpartition(".")[0])} & {*files}
        for module, path in files.items()
    }
    assert set(TopologicalSorter(needs).static_order()) == set(files)


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_moved_module_is_found_under_its_old_name(old, new):
    assert import_module(old) is import_module(new)
