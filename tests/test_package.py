import ast
import importlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests import interface

ROOT = Path(__file__).parent.parent


def imports_in(folder):
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import."
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def test_every_source_folder_is_packaged():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([package, *file.parent.relative_to(ROOT / folder).parts])
        for package, folder in settings["package-dir"].items()
        for file in (ROOT / folder).rglob("*.py")
    }
    assert found == set(settings["packages"])


@pytest.mark.parametrize(
    ("folder", "above"),
    [("engine", "estimation|models|cli"), ("estimation", "models|cli")],
)
def test_imports_run_one_way(folder, above):
    forbidden = rf"(macrodiff\.({above})|benchmarks|tests)\b"
    assert not [name for name in imports_in(folder) if re.match(forbidden, name)]


def test_models_use_only_the_public_interface():
    public = {
        f"macrodiff.{prefix}{name}".rstrip(".")
        for prefix, package in interface.PACKAGES.items()
        for name in ["", *package.__all__]
    }
    used = {name for name in imports_in("models") if re.match(r"macrodiff(?!\.models\.)", name)}
    for file in (ROOT / "models").glob("*.py"):
        names = re.findall(r"\bmd\.(\w+)", file.read_text(encoding="utf-8"))
        used |= {f"macrodiff.{name}" for name in names}
    assert used <= public


def test_every_public_name_loads_and_is_documented():
    for package in tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"][
        "packages"
    ]:
        importlib.import_module(package)
    manual = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for package in interface.PACKAGES.values():
        for name in package.__all__:
            assert getattr(package, name).__name__ == name
            assert re.search(rf"`(\w+\.)?{name}[`(]", manual), name


def test_the_public_interface_is_the_recorded_one():
    present, recorded = interface.present(), interface.recorded()
    lost, added = sorted(recorded - present), sorted(present - recorded)
    assert not lost, f"Users' programs rely on these, so restore them: {lost}"
    assert not added, f"To make these public for good, run `python -m tests.interface`: {added}"


def test_no_help_imports_jax():
    script = """
import sys
import typer
from macrodiff.cli import app

for command in ["", *typer.main.get_command(app).commands]:
    app([*command.split(), "--help"], prog_name="macrodiff", standalone_mode=False)
    assert "jax" not in sys.modules, command
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "permanent" in done.stdout
