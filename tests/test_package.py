import ast
import importlib
import re
import tomllib
from pathlib import Path

import macrodiff as md
from macrodiff import estimation

ROOT = Path(__file__).parent.parent


def imports_in(folder):
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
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


def test_the_engine_imports_no_other_part_and_models_use_only_the_public_interface():
    others = r"macrodiff\.(cli|models|estimation)\b"
    assert not [name for name in imports_in("engine") if re.match(others, name)]
    used = {name for name in imports_in("models") if re.match(r"macrodiff(?!\.models\.)", name)}
    assert used <= {"macrodiff", *(f"macrodiff.{name}" for name in md.__all__)}


def test_every_public_name_loads_and_is_documented():
    for package in tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"][
        "packages"
    ]:
        importlib.import_module(package)
    manual = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for package in (md, estimation):
        for name in package.__all__:
            assert getattr(package, name).__name__ == name
            assert f"`{name}" in manual
