import numpy as np
import pytest

import macrodiff as md
from benchmarks.replication import papers, published
from benchmarks.replication.published import KIRKPATRICK_BASIC as BASIC
from benchmarks.replication.published import KIRKPATRICK_MODIFIED as MODIFIED
from benchmarks.replication.published import KIRKPATRICK_NUMBERED as NUMBERED


@pytest.fixture(scope="module")
def basic():
    return md.load("kirkpatrick")


@pytest.fixture(scope="module")
def balanced():
    return md.load("kirkpatrick", defines={"baseline": "balanced"})


def largest_error(roots, table):
    table = np.unique([*table, *np.conj(table)])
    assert len(roots) == len(table) == 21
    distances = abs(roots[:, None] - table)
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
    estimates = {name: basic.params[name] for name in ("b17", "b38", "b39", "l1", "l3", "l4")}
    linear = md.linearize(balanced.with_params(estimates), at=md.steady_state(basic))
    assert largest_error(linear.roots, BASIC) < 5e-5


def test_table_vii(basic):
    linear = md.linearize(basic)
    errors = abs(papers.kirkpatrick_sensitivities(linear) - published.kirkpatrick_sensitivities())
    assert errors.size == 663
    close = (errors <= 0.002).stack()
    assert set(close.index[~close]) == published.KIRKPATRICK_MISREAD

    ours = linear.sensitivity().to_pandas()

    def column(number):
        return ours.iloc[:, abs(linear.roots - NUMBERED[number]).argmin()]

    legible = [("b20", 4, -0.8638), ("a21", 5, -0.7339), ("a10", 6, 1.9881), ("a16", 7, -0.8135)]
    for name, number, printed in [*legible, ("phi", 8, -0.3846)]:
        assert column(number)[name] == pytest.approx(printed, abs=0.002)


@pytest.mark.parametrize("changes", [{}, {"l5": 0.003, "l6": 0.01, "l8": 0.009, "l11": 0.03}])
def test_table_iii(balanced, changes):
    model = balanced.with_params(changes)
    p, growth = {name: float(v) for name, v in model.params.items()}, md.steady_state(model).growth
    expected = published.kirkpatrick_growth(p)
    assert dict(growth.to_pandas()) == pytest.approx(expected, abs=1e-10)


def test_the_estimate_of_b39_forbids_balanced_growth(balanced):
    with pytest.raises(md.SolveError, match="terms of equation 'wage' grow apart"):
        md.steady_state(balanced.with_params(b39=0.16767))


def test_unknown_defines_are_refused():
    with pytest.raises(md.InputError, match="basic or modified"):
        md.load("kirkpatrick", defines={"variant": "other"})
