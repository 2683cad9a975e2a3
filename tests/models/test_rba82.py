"""The paper publishes no result to compare with. These figures come from a separate implementation
of the equations, at the same assumed levels."""

import numpy as np
import pytest

import macrodiff as md
from benchmarks.replication.published import RBA82_GROWTH, by_name

ROOTS = [
    -0.02100, -0.02140, -0.02417, -0.05081, -0.08550, -0.49047, -0.50000, -0.53164, -1.99403,
    -0.01039 + 0.00348j, -0.06327 + 0.06972j, -0.12021 + 0.07034j, -0.12093 + 0.50143j,
    -0.20269 + 0.01014j, -0.24251 + 0.16912j, -0.35564 + 0.09251j, -0.80228 + 0.25347j,
    -0.96605 + 0.12887j, -1.32745 + 0.21947j,
]  # fmt: skip
LEVELS = {"i": 0.17575, "d": 0.632090, "K": 8.938341, "se": 1.16735, "W": 0.619927, "N": 0.577836}
CONSTANTS = {
    "d_0": 0.900838, "m_0": 5.96252, "Kh_0": 7.89979, "x_0": 0.163288, "i_0": 0.148705,
    "v_0": 0.710889, "Pbt_0": 1.57129, "Px_0": 1.01535, "Pg_0": 1.41848, "W_0": 0.685784,
    "y_0": 0.567442, "N_0": 0.479458, "b_0": 1.10882, "f_0": 1.16399, "A_0": 0.583806,
    "T11_0": 2.01822, "se_0": 1.02429, "rb_0": -0.001172, "T22_0": 1.72677,
}  # fmt: skip


@pytest.fixture(scope="module")
def model():
    return md.load("rba82")


def test_the_repaired_growth_path(model):
    steady = md.steady_state(model)
    rates = by_name(RBA82_GROWTH) | {"Pg": 0.009}
    assert dict(steady.growth.to_pandas()) == pytest.approx(rates, abs=1e-10)
    assert {name: steady[name] for name in LEVELS} == pytest.approx(LEVELS, abs=1e-6)
    assert {name: model.derived[name] for name in CONSTANTS} == pytest.approx(CONSTANTS, rel=1e-5)


def test_the_reference_roots(model):
    linear, expected = md.linearize(model), np.unique([*ROOTS, *np.conj(ROOTS)])
    assert len(linear.roots) == len(expected) == 29
    assert abs(linear.roots[:, None] - expected).min(axis=0).max() < 1e-4
    assert np.trace(linear.matrix) == pytest.approx(-12.14185, abs=1e-4)
    assert "time moves equation 'hiring'" in linear.summary()
    assert md.linearize(model, time=80).roots.real.max() == pytest.approx(-0.01060, abs=1e-5)


def test_the_response_to_more_money(model):
    """100 times the deviation from the path at t = 4, 12 and 40; in logs, but for rb."""
    reference = {
        "ynf": [-0.0280, -0.0862, -0.0666],
        "P": [0.1672, 0.1353, 0.1636],
        "M": [0.1034, -0.0070, 0.0149],
        "R": [-2.8438, -0.6416, -0.2946],
    }
    steady, path, times = md.steady_state(model), md.simulate(model), np.array([4, 12, 40])
    frame = path.to_pandas().iloc[times - 1]
    for name, expected in reference.items():
        gap = np.log(frame[name] / float(steady[name])) - float(steady.growth[name]) * times
        np.testing.assert_allclose(100 * gap, expected, atol=0.001)
    np.testing.assert_allclose(100 * (frame["rb"] - 0.08), [0.0790, 0.0310, 0.0216], atol=0.001)


def test_the_constants_follow_the_parameters(model):
    roots = md.check(model.with_params(l2=0.03, a5=0.3, b10=0.35)).roots
    assert abs(roots + 0.03).min() < 1e-10  # M - R - C + Fg is conserved.


@pytest.mark.parametrize(("rbe", "largest"), [("footnote12", 0.00668), ("rb", 0.02042)])
def test_the_other_closures_are_unstable(rbe, largest):
    found = md.check(md.load("rba82", defines={"rbe": rbe}))
    assert found.verdict == "unstable"
    assert found.roots.real.max() == pytest.approx(largest, abs=1e-5)


def test_the_printed_equations_forbid_balanced_growth():
    with pytest.raises(md.SolveError) as caught:
        md.steady_state(md.load("rba82", defines={"variant": "printed"}))
    assert caught.value.status == md.Status.NO_BALANCED_GROWTH
    # Equations (9), (10), (12), (16) and (23).
    at_fault = "'government_price', 'wage', 'labour_supply', 'personal_tax', 'domestic_credit'"
    assert at_fault in str(caught.value).splitlines()[1]
