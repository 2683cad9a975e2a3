"""Runs in other processes: killed, on several devices, and joined in a cluster on loopback."""

import os
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import macrodiff as md

MODEL = """var c k z; varexo e; parameters alpha; alpha = 0.33;
model; 1/c = 0.95*alpha*exp(z(+1))*k^(alpha - 1)/c(+1); k + c = exp(z)*k(-1)^alpha;
z = 0.9*z(-1) + e; end;
steady_state_model; k = (0.95*alpha)^(1/(1 - alpha)); c = k^alpha - k; z = 0; end;
shocks; var e; stderr 0.02; end;"""
DRAWS, PERIODS = 1500, 8


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    file = tmp_path_factory.mktemp("model") / "growth.mod"
    file.write_text(MODEL)
    return file


@pytest.fixture(scope="module")
def unbroken(file):
    return md.stochastic(md.load(file), DRAWS, PERIODS, seed=5)


def start(*arguments, **environment):
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(*processes):
    try:
        outputs = [process.communicate(timeout=300) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0] * len(processes), outputs
    return [printed for printed, _ in outputs]


def assert_same(folder, unbroken):
    stored = md.open_draws(folder)
    np.testing.assert_allclose(stored.to_xarray(), unbroken.to_xarray(), rtol=0, atol=1e-10)
    np.testing.assert_allclose(stored.moments().values, unbroken.moments().values, atol=1e-10)


def test_a_killed_run_resumes_on_four_devices_and_equals_an_unbroken_one(file, unbroken, tmp_path):
    program = f"""
import os, signal, sys, macrodiff as md
from macrodiff.montecarlo import budget, store
budget.ROUNDS, save = 0, store.Store.save_paths  # The smallest chunks.
def save_and_die(self, draws, *rest):
    save(self, draws, *rest)
    if draws.start > 20:
        os.kill(os.getpid(), signal.SIGKILL)
store.Store.save_paths = save_and_die
md.stochastic(md.load(sys.argv[1]), {DRAWS}, {PERIODS}, seed=5, out=sys.argv[2])"""
    assert start("-c", program, file, tmp_path).communicate(timeout=300) == ("", "")
    command = ["-m", "macrodiff.cli", "stochsim", file, "--draws", DRAWS, "--periods", PERIODS]
    command += ["--seed", 5, "--out", tmp_path]
    with pytest.raises(md.InputError, match="has 32 of its 1,500 draws"):
        md.open_draws(tmp_path)
    finish(start(*command, JAX_NUM_CPU_DEVICES="4"))
    assert_same(tmp_path, unbroken)
    bands = pd.read_csv(tmp_path / "bands.csv", index_col=["period", "variable"])
    np.testing.assert_allclose(bands, unbroken.to_pandas(), rtol=0, atol=1e-10)
    assert (tmp_path / "fan.png").read_bytes().startswith(b"\x89PNG")


def test_two_processes_share_a_run(file, unbroken, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = "{}:{}".format(*probe.getsockname())
    program = f"""
import sys, macrodiff as md
model = md.load(sys.argv[1])
md.stochastic(model, {DRAWS}, {PERIODS}, seed=5, out=sys.argv[2])
print(float(md.stochastic(model, {DRAWS}, {PERIODS}, seed=5)["k"].sum()))"""
    printed = finish(
        *(
            start("-c", program, file, tmp_path, MACRODIFF_CLUSTER=f"{address},2,{i}")
            for i in (0, 1)
        )
    )
    assert_same(tmp_path, unbroken)
    assert len(list((tmp_path / "draws").iterdir())) == 2
    sums = [float(text.split()[-1]) for text in printed]
    np.testing.assert_allclose(sums, unbroken["k"].sum(), rtol=0, atol=1e-10)
