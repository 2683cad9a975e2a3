import os
import stat
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

import macrodiff as md
from macrodiff.runtime import cache, files, memory, progress, stored_jit

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs file modes")


@posix_only
def test_the_cache_is_private(tmp_path):
    assert stat.S_IMODE(cache.private_folder(tmp_path / "new").stat().st_mode) == 0o700
    (tmp_path / "new").chmod(0o777)
    with pytest.raises(PermissionError, match="another user"):
        cache.private_folder(tmp_path / "new")


def test_pruning_drops_the_oldest_entries(tmp_path):
    for age in range(4):
        (tmp_path / str(age)).write_bytes(b"x" * 10)
        os.utime(tmp_path / str(age), (0, 100 - age))
    cache.prune(tmp_path, 25)
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["0", "1"]


class Scaling(SimpleNamespace):
    __hash__, __eq__ = object.__hash__, object.__eq__


def test_a_compiled_program_is_reused_until_it_differs_or_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_jit, "enable_cache", lambda: tmp_path)
    traced = []

    @stored_jit.stored_jit()
    def scaled(by, values):
        traced.append(by.factor)
        return {"result": by.factor * values}

    def run(factor):
        return scaled(Scaling(factor=factor, fingerprint=str(factor)), np.ones(2))["result"][0]

    assert ([run(2), run(2), run(3)], traced) == ([2, 2, 3], [2, 3])
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:-9])
    assert ([run(2), run(2)], traced) == ([2, 2], [2, 3, 2])


STORED_SOLVE = """
import jax.numpy as jnp, numpy as np
from macrodiff.runtime.stored_jit import stored_jit

@stored_jit()
def solved(_, matrix):
    print("traced")
    return jnp.linalg.solve(matrix, jnp.ones(2))

print(solved(type("Known", (), {"fingerprint": "known"}), np.diag([2.0, 4.0])))
"""


def test_another_process_runs_a_stored_program_that_calls_lapack(tmp_path):
    def run():
        environment = os.environ | {"MACRODIFF_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", STORED_SOLVE]
        return subprocess.check_output(command, env=environment, text=True).split("\n")

    assert run() == ["traced", "[0.5  0.25]", ""]
    (entry,) = tmp_path.glob("*/*-solver")
    entry.unlink()  # Any copy in JAX's own cache stays.
    assert run() == ["traced", "[0.5  0.25]", ""]
    assert run() == ["[0.5  0.25]", ""]


def test_the_fingerprint_follows_the_equations(mod):
    texts = ["a = 0.5*a(-1)", "a = 0.5*a(-1)", "a = 0.6*a(-1)", "a = 0.5*a(+1)"]
    prints = [mod(f"var a; model; {text}; end;")._structure.fingerprint for text in texts]
    assert prints[0] == prints[1]
    assert len(set(prints)) == 3


def test_a_failed_write_loses_nothing(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space")

    (tmp_path / "kept").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        files.write_atomically(tmp_path / "kept", b"new")
    assert [entry.read_bytes() for entry in tmp_path.iterdir()] == [b"old"]


def test_progress_appears_only_for_long_work(monkeypatch, capsys):
    monkeypatch.setenv("MACRODIFF_PROGRESS", "1")
    with progress.stage("quick"):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0.01)
    shown = ""
    with progress.stage("outer"), progress.stage("inner"):
        for _ in range(1000):
            shown += capsys.readouterr().err
            if "outer: inner" in shown:
                break
            time.sleep(0.01)
    assert "outer: inner" in shown


def test_a_run_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "physical_bytes", lambda: 1e9)
    with pytest.raises(md.InputError, match="GB of memory"):
        md.simulate(md.load("growth"), 1_000_000)
