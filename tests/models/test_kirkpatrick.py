from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import macrodiff as md

# Table VI. The paper numbers the Basic roots 1 to 11, and then 12, 14, ... for the pairs.
BASIC = [
    -0.02436534, -0.04852000, -0.05574788, -0.06049973, -0.06683517, -0.17007178, -0.41582936,
    -0.74656898, -0.76781208, -1.55059617, -1.90990017, -0.01388054 + 0.16700832j,
    -0.14335740 + 0.28178883j, -0.18345332 + 0.05219624j, -0.28131205 + 0.20599491j,
    -0.61562089 + 0.27443171j,
]  # fmt: skip
MODIFIED = [
    0.00810, -0.03294, -0.04654, -0.04852, -0.05123, -0.09117, -0.12602, -0.19491, -0.72999,
    -0.92457, -1.16077, -1.69128, -1.74216, 0.04315 + 0.15377j, -0.09436 + 0.06934j,
    -0.38322 + 0.15891j, -0.39977 + 0.03319j,
]  # fmt: skip
NUMBERED = dict(zip([*range(1, 13), 14, 16, 18, 20], BASIC, strict=True))


@pytest.fixture(scope="module")
def basic():
    return md.load("kirkpatrick")


@pytest.fixture(scope="module")
def balanced():
    return md.load("kirkpatrick", defines={"baseline": "balanced"})


def largest_error(roots, published):
    published = np.unique([*published, *np.conj(published)])
    assert len(roots) == len(published) == 21
    distances = abs(roots[:, None] - published)
    assert len(set(distances.argmin(axis=0))) == 21
    return distances.min(axis=0).max()


def test_table_vi_basic(basic):
    found, linear = md.check(basic), md.linearize(basic)
    assert found.verdict == "unique"
    assert largest_error(found.roots, BASIC) < 5e-5
    cycle = abs(linear.roots - NUMBERED[12]).argmin()
    assert linear.damping_period[cycle] == pytest.approx(72.043, abs=0.02)
    assert linear.cycle_period[cycle] == pytest.approx(37.622, abs=0.005)


def test_table_vi_modified():
    model = md.load("kirkpatrick", defines={"variant": "modified"})
    found = md.check(model)
    assert (found.verdict, found.unstable) == ("unstable", 3)
    assert largest_error(found.roots, MODIFIED) < 0.006
    assert np.isfinite(md.irf(model, "e_W", 8)["Y"]).all()


def test_table_vi_at_a_given_point_that_solves_nothing(basic, balanced):
    """The intercepts of the balanced baseline are others, and no root depends on them."""
    published = {name: basic.params[name] for name in ("b17", "b38", "b39", "l1", "l3", "l4")}
    linear = md.linearize(balanced.with_params(published), at=md.steady_state(basic))
    assert largest_error(linear.roots, BASIC) < 5e-5


def test_table_vii(basic):
    linear = md.linearize(basic)
    ours = linear.sensitivity().to_pandas()
    # The paper differentiates these two in x, where the parameter is sin(x)^2.
    ours.loc["b38"] *= np.sin(2 * 20.357)
    ours.loc["b11p"] *= np.sin(2 * 2.02053)

    def column(number):
        return ours.iloc[:, abs(linear.roots - NUMBERED[number]).argmin()]

    table = pd.read_csv(
        Path(__file__).with_name("kirkpatrick_table_vii.csv"), comment="#", index_col=0
    )
    misses = set()
    for label, printed in table.items():
        part = np.imag if label.endswith("im") else np.real
        errors = abs(part(column(int(label[:2]))[table.index].to_numpy()) - printed)
        misses |= {(name, label) for name in table.index[~(errors <= 0.002)]}
    assert table.size == 663
    assert misses == {("a13", "20re"), ("a", "20re"), ("a", "20im")}  # Misread in the scan.

    legible = [("b20", 4, -0.8638), ("a21", 5, -0.7339), ("a10", 6, 1.9881), ("a16", 7, -0.8135)]
    for name, number, printed in [*legible, ("phi", 8, -0.3846)]:
        assert column(number)[name] == pytest.approx(printed, abs=0.002)


@pytest.mark.parametrize("changes", [{}, {"l5": 0.003, "l6": 0.01, "l8": 0.009, "l11": 0.03}])
def test_table_iii(balanced, changes):
    model = balanced.with_params(changes)
    p, growth = {name: float(v) for name, v in model.params.items()}, md.steady_state(model).growth
    n, q = p["b12a"] * p["l8"], p["l7"] - p["l6"]
    z = (p["l2"] + p["b5"] * q + n - p["l5"]) / p["b4"]
    table = {
        "Y K V TMY C TX G": n,
        "EN": n + q,
        "EMP": p["l5"],
        "P PC": p["l11"] - n,
        "W": p["l11"] - n + z,
        "DOLR": p["l11"] - n - p["l7"],
        "TAX RES WI SIG SI BM": p["l11"],
        "k r": 0.0,
    }
    expected = {name: rate for names, rate in table.items() for name in names.split()}
    assert dict(growth.to_pandas()) == pytest.approx(expected, abs=1e-10)


def test_the_estimate_of_b39_forbids_balanced_growth(balanced):
    with pytest.raises(md.SolveError, match="terms of equation 'wage' grow apart"):
        md.steady_state(balanced.with_params(b39=0.16767))


def test_unknown_defines_are_refused():
    with pytest.raises(md.InputError, match="basic or modified"):
        md.load("kirkpatrick", defines={"variant": "other"})
