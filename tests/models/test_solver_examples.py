"""The models of chapters 2, 3 and 11 of Analyses in Macroeconomic Modelling (1999)."""

import numpy as np
import pytest
from scipy.optimize import brentq

import macrodiff as md
from benchmarks.replication.published import BOUCEKKINE, MONEY_DEMAND

boucekkine = md.load("boucekkine")


def pair(real, imaginary):
    return [complex(real, imaginary), complex(real, -imaginary)]


def assert_roots(model, expected, **tolerance):
    np.testing.assert_allclose(np.sort(md.check(model).roots), np.sort(expected), **tolerance)


@pytest.mark.parametrize("d", BOUCEKKINE)
def test_boucekkine_tables_1_to_3(d):
    fixed_point, roots, verdict = BOUCEKKINE[d]
    model = boucekkine.with_params(d=d)
    found = md.steady_state(model).to_pandas()[["w", "x1", "y2", "x2", "y1", "z"]]
    np.testing.assert_allclose(found, [1, 3.68403, 1.37162, *fixed_point], rtol=1e-5)
    assert_roots(model, [*roots, np.conj(roots[-1])], rtol=1e-5)
    assert md.check(model).verdict == verdict


def test_boucekkine_loses_stability_at_the_published_bound():
    def excess(d):
        roots = np.asarray(md.check(boucekkine.with_params(d=d)).roots)
        return abs(roots[roots.imag > 0][0]) - 1

    assert brentq(excess, 0.6, 1.0, xtol=1e-8) == pytest.approx(0.843407, abs=1e-6)
    verdicts = [md.check(boucekkine.with_params(d=d)).verdict for d in (0.8433, 0.8435)]
    assert verdicts == ["unique", "unstable"]


@pytest.mark.parametrize(("speed", "fixed_point"), MONEY_DEMAND.items())
def test_money_demand_table_5(speed, fixed_point):
    model = md.load("money-demand").with_params({"lambda": speed})
    np.testing.assert_allclose(md.steady_state(model).to_pandas(), fixed_point, atol=5e-4)
    assert_roots(model, [0.5, 2 - speed, 1.3], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "roots"),
    [
        ("output-gap", [2.247695, *pair(0.383020, 0.011470)]),
        ("dornbusch", [1.591048, 0.914729, *pair(0.868421, 0.187932), -0.253145]),
        ("flsim", [3.091271, 0.808729]),
        ("small-open-economy", [0.9242587, 1.1257413]),
    ],
)
def test_roots_and_impulse_responses(name, roots):
    model = md.load(name)
    assert_roots(model, roots, atol=1e-6)
    assert abs(md.irf(model, model.exogenous[0], 5).to_pandas()).max(axis=None) > 0


@pytest.mark.slow
def test_boucekkine_path():
    found = md.simulate(boucekkine).to_pandas().loc[1]
    expected = [1, 3.76461161, 1.66253951, 4.75105037, 1.30962364, 17.07177124]
    np.testing.assert_allclose(found, expected, atol=1e-7)
