"""Kinds of steady-state failure that public files show."""

import numpy as np
import pytest

import macrodiff as md
from macrodiff.steady import direct


def test_the_log_of_a_zero_steady_state_is_not_taken_for_a_large_number(mod):
    model = mod("""var debt debt_hat; model; debt = 0.5*debt(-1); debt/3 = exp(debt_hat); end;
    initval; debt = 3; end;""")
    with pytest.raises(md.SolveError, match=r"runs on, beyond debt_hat = -.*logarithm"):
        md.steady_state(model)


def test_a_price_level_that_drifts_is_named(mod):
    model = mod("var p w pi; model; pi = p - p(-1); pi = 0.5*pi(-1) + 0.01; w = p + 1; end;")
    with pytest.raises(md.SolveError, match="drift keeps variables p, w from resting"):
        md.steady_state(model)


@pytest.mark.parametrize("guess", [-3.0, -0.2, 0.45, 2.0])
def test_the_uncompiled_search_finds_the_root_that_the_compiled_one_does(cubic, guess, monkeypatch):
    def solve(guess):
        return md.steady_state(cubic.with_guess(a=guess))["b"]

    with monkeypatch.context() as patch:
        patch.setattr(direct, "search", None)
        plain = solve(guess)
    monkeypatch.setattr(direct, "UNCOMPILED_SEARCHES", 0)
    np.testing.assert_allclose(solve(guess + 1e-9), plain, atol=1e-12)


@pytest.fixture(scope="module")
def cubic():
    @md.discrete(variables={"a": 1.0, "b": 1.0})
    def cubic(y, x, p):
        return [y.a**3 - y[-1].a, y.b - 2 * y.a - 5]

    return cubic
