"""Needs git and a package index. Installs the committed tree, outside the checkout."""

import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.external
ROOT = Path(__file__).parent.parent.parent


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def built_wheel(folder):
    run("git", "clone", ROOT, "clone", folder=folder)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "./clone", folder=folder)
    (wheel,) = folder.glob("*.whl")
    parts = ("engine", "estimation", "models", "cli")
    sources = run("git", "ls-files", *parts, folder=folder / "clone").split()
    packed = [name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name]
    assert sorted(packed) == sorted(f"macrodiff/{name.removeprefix('engine/')}" for name in sources)
    return wheel


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_main_job(source, tmp_path):
    venv.create(tmp_path / "env", with_pip=True)
    tools = tmp_path / "env" / "bin"
    requirement = built_wheel(tmp_path) if source == "wheel" else f"git+{ROOT.as_uri()}"
    run(tools / "pip", "install", requirement, folder=tmp_path)
    (tmp_path / "models").mkdir()  # The user's own folder of that name must do no harm.
    table = run(tools / "macrodiff", "simulate", "world", "--plot", "world.png", folder=tmp_path)
    assert "tax_5" in table
    assert (tmp_path / "world.png").stat().st_size > 10_000
    assert "0.549025" in run(tools / "macrodiff", "simulate", "growth", folder=tmp_path)
