"""What starting labdd loads, and the import rules that import-linter cannot express."""

import ast
import subprocess
import sys
from configparser import ConfigParser
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import pytest

import labdd

ROOT = Path(__file__).parents[1]
PACKAGES = {"labdd": "labdd", "instruments": "labdd.instruments", "sims": "labdd.sims"}
QT = ("PySide6", "PyQt5", "PyQt6", "pyqtgraph")


@cache
def imports():
    """Each (file, absolute name) in the source, those inside functions included."""
    found = []
    for folder, installed in PACKAGES.items():
        for path in (ROOT / folder).rglob("*.py"):
            package = ".".join([installed, *path.relative_to(ROOT).parts[1:-1]])
            file = path.relative_to(ROOT).as_posix()
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Import):
                    found += [(file, alias.name) for alias in node.names]
                elif isinstance(node, ast.ImportFrom):
                    module = resolve_name("." * node.level + (node.module or ""), package)
                    found += [(file, f"{module}.{alias.name}") for alias in node.names]
    return found


def importers(*modules):
    prefixes = tuple(f"{module}." for module in modules)
    return {file for file, name in imports() if f"{name}.".startswith(prefixes)}


@pytest.mark.parametrize(
    ("modules", "allowed"),
    [
        (["labdd.instruments"], ("instruments/",)),
        (["labdd.sims"], ("sims/",)),
    ],
)
def test_only_its_own_part_imports(modules, allowed):
    files = importers(*modules)
    assert files and [file for file in files if not file.startswith(allowed)] == []


def test_nothing_imports_a_bare_folder_or_a_pickler():
    assert importers("sims", "instruments", "pickle", "cloudpickle", "shelve", "marshal") == set()


def test_an_optimiser_knows_no_backend_and_no_run():
    files = importers("labdd._backend.merit.FigureOfMerit", "labdd._engine", "labdd._record")
    assert [file for file in files if file.startswith("labdd/_proposers/")] == []


def test_only_the_run_writes_its_record():
    writers = importers("labdd._record.writer.create_record", "labdd._record.control.owning")
    assert writers == {"labdd/_engine/runner.py"}


def test_help_loads_nothing_heavy(tmp_path):
    code = """if True:
        import sys, labdd, labdd._cli
        try:
            labdd._cli.main(["--help"])
        finally:
            print(*sys.modules, file=sys.stderr)
    """
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    loaded = set(done.stderr.split())
    assert "usage: labdd" in done.stdout and "labdd._api" in loaded
    heavy = {"tensorflow", "keras", "qcodes", "pyvisa", "matplotlib", "pandas", "dask", *QT}
    heavy |= {"scipy.linalg", "scipy.optimize", "scipy.stats"}
    assert loaded & (heavy | {"labdd.sims", "labdd.instruments"}) == set()


def test_the_wheel_has_every_package():
    config = ConfigParser()
    config.read(ROOT / "setup.cfg")
    found = {
        ".".join([installed, *path.relative_to(ROOT).parts[1:-1]])
        for folder, installed in PACKAGES.items()
        for path in (ROOT / folder).rglob("__init__.py")
    }
    assert set(config["options"]["packages"].split()) == found


def test_the_public_names():
    assert {name for name in vars(labdd) if name[0] != "_"} - {"instruments", "panel", "sims"} == {
        *labdd.__all__
    }
