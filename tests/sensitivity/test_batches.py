import contextlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import macrodiff as md
from macrodiff.sensitivity import batches, evaluation, ledger
from tests.sensitivity.subjects import carrier, of_params, solow, solow_capital, taylor

pytestmark = pytest.mark.filterwarnings("ignore:.*points failed")
VARY = {"s": (-0.1, 0.4), "alpha": (0.2, 0.5)}


def solow_sweep(function=md.steady_state, **options):
    return md.sweep(solow, VARY, function, design="halton", points=37, **options)


def test_batches_find_what_a_loop_does():
    found, loop = solow_sweep(batch=8), solow_sweep(batch=False)
    assert 0 < loop.converged.sum() < 37
    assert (found.batched, loop.batched) == (True, False)
    assert found["k"] == pytest.approx(loop["k"], rel=1e-13, nan_ok=True)
    assert found.failures.equals(loop.failures)


def test_a_batch_calls_the_function_only_where_it_fails_even_if_that_is_hidden():
    calls = []

    def rich(model):
        calls.append(model)
        return md.steady_state(model)["k"] > 2

    found = solow_sweep(rich, batch=8)
    failed = found["s"] < 0
    assert np.isnan(found["value"]).tolist() == failed.tolist()
    exact = solow_capital(found["s"][~failed], found["alpha"][~failed]) > 2
    assert found["value"][~failed].tolist() == exact.tolist()
    assert len(calls) == failed.sum() + 2  # One to see what it returns, and one to trace it.


def test_many_points_are_batched_unless_the_function_cannot_be(monkeypatch):
    monkeypatch.setattr(evaluation, "WORTH_COMPILING", 20)
    counter = iter(range(1000))
    cases = {
        (True, ""): lambda a, b, c: jnp.sin(a),
        (False, "traced array"): lambda a, b, c: np.sin(a),
        (False, "other values"): lambda a, b, c: jnp.sin(a) + next(counter),
    }
    for (batched, reason), function in cases.items():
        assert md.sweep(carrier, {"a": (0, 1)}, of_params(function), points=20).batched == batched
        assert not md.sweep(carrier, {"a": (0, 1)}, of_params(function), points=19).batched
        if not batched:
            with pytest.raises(md.InputError, match=f"cannot run in batches.*{reason}"):
                md.sweep(carrier, {"a": (0, 1)}, of_params(function), batch=True)


def test_a_batch_keeps_to_the_memory_budget():
    def kernel(size):
        return batches.Kernel(carrier, of_params(lambda a, b, c: (a * jnp.ones(size)).sum()), ["a"])

    assert kernel(10).lanes(1000) == batches.CPU_LANES
    lanes = kernel(10**6).lanes(1000)
    assert 8 * 10**6 * batches.WORKING_COPIES * lanes <= batches.BUDGET_BYTES
    with pytest.raises(md.InputError, match="smaller batch"):
        kernel(10**6).check_fit(10**6)


def test_a_cpu_batch_gives_lapack_large_matrices_one_at_a_time():
    """Batches of them, on all of JAX's threads at once, would wait for one another for ever."""

    def matrices(size):
        function = of_params(lambda a, b, c: jnp.linalg.inv(jnp.eye(size) + a).sum())
        kernel = batches.Kernel(carrier, function, ["a"])
        text = kernel.compiled.lower(carrier, np.ones((64, 1))).as_text()
        return set(re.findall(r"lapack_dgetrf.*: \(tensor<(\w+)xf64>", text))

    assert (matrices(2), matrices(7), matrices(20)) == ({"64x2x2"}, {"16x7x7"}, {"20x20"})


def test_the_kernel_lowers_for_cuda_without_callbacks():
    kernel = batches.Kernel(taylor, md.first_order, ["phi_pi"])
    lowered = kernel.compiled.trace(taylor, np.ones((8, 1))).lower(lowering_platforms=("cuda",))
    targets = set(re.findall(r"custom_call @([\w.$]+)", lowered.as_text()))
    assert any("getrf" in name for name in targets)
    assert not [name for name in targets if re.search("callback|lapack|python|host", name)]


def test_four_devices_and_another_batch_size_give_the_same_result():
    script = (
        "import jax, json, macrodiff as md; from tests.sensitivity.subjects import solow;"
        f"found = md.sweep(solow, {VARY}, design='halton', points=37, batch=3);"
        "print(json.dumps([jax.local_device_count(), found.batched, found['k'].tolist()]))"
    )
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_force_host_platform_device_count=4"
    printed = subprocess.check_output(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"},
    )
    devices, batched, capital = json.loads(printed)
    assert (devices, batched) == (4, True)
    assert capital == pytest.approx(solow_sweep(batch=8)["k"].tolist(), abs=1e-10, nan_ok=True)


class Waiting(Exception):
    """For the other processes."""


def test_the_shares_of_processes_join_to_the_whole(monkeypatch):
    def run():
        return md.sweep(taylor, {"rho": [0.5, 0.0], "level": [1, -1]}, md.check)

    whole, parts = run(), []

    def gathered(own):
        parts.append(own)
        if len(parts) < 3:
            raise Waiting
        return parts

    monkeypatch.setattr(ledger, "from_all_processes", gathered)
    for share in (range(1), range(1, 1), range(1, 4)):
        monkeypatch.setattr(evaluation, "own_share", lambda count, share=share: share)
        with contextlib.suppress(Waiting):
            joined = run()
    assert joined.to_pandas().equals(whole.to_pandas())
    assert joined.failures.equals(whole.failures)
