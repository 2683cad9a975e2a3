import json

import pytest

from tests.cli.test_commands import run  # noqa: F401


@pytest.mark.slow
def test_a_classical_method_with_an_automatic_horizon(run):  # noqa: F811
    line = "simulate money-demand --periods 3 --horizon auto --json --method fair_taylor"
    found = json.loads(run(f"{line} --inner gauss_seidel --inner-iterations 2 --damping 0.8"))
    assert found["periods"] == [1, 2, 3]
    assert found["variables"]["p"][0] == pytest.approx(0.71888214, abs=1e-8)
    assert "stopped short" in run(f"{line} --max-iterations 2", fails=True)


def test_options_that_do_not_fit(run):  # noqa: F811
    assert "--damping needs a --method" in run("simulate flsim --damping 0.5", fails=True)
    assert "among fair_taylor." in run("simulate flsim --method sor --inner jacobi", fails=True)
    assert "between 0 and 2" in run("simulate flsim --method sor --damping 3", fails=True)
    assert "Unknown horizon '-3'" in run("simulate flsim --horizon -3", fails=True)
