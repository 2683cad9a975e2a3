import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from tests.economies import boucekkine, brock_mirman


def test_the_solution_and_its_derivatives_equal_the_closed_form():
    def ours(point):
        solution = md.first_order(brock_mirman.with_params(alpha=point[0], rho=point[1]))
        return jnp.append(solution.transition[1], solution.impact[1])

    def exact(point):
        alpha, rho = point
        capital = (alpha * 0.95) ** (1 / (1 - alpha))
        return jnp.array([alpha, rho * capital, capital])

    def all_orders(f):
        return jax.jit(jax.vmap(lambda at: (f(at), jax.jacrev(f)(at), jax.hessian(f)(at))))

    points = jnp.array([[0.33, 0.9], [0.5, -0.2], [0.33, 1.1]])
    for got, expected in zip(all_orders(ours)(points), all_orders(exact)(points), strict=True):
        np.testing.assert_allclose(got[:2], expected[:2], atol=1e-9)
        assert np.isnan(got[2]).all()


@pytest.mark.parametrize(
    ("d", "y1", "verdict", "roots"),
    [
        (1.0, 4.3878366, "unstable", [2.1264312, 1.2143342, -0.3453827 + 1.0195741j]),
        (0.05, 3.0406613, "indeterminate", [1.9155664, 0.8935927, -0.0795795 + 0.4029485j]),
        (0.5, 5.0857741, "unique", [1.9962614, 1.0873315, -0.2167965 + 0.7434775j]),
    ],
)
def test_tables_1_to_3_of_anderson_1999(d, y1, verdict, roots):
    model = boucekkine.with_params(d=d).with_guess(y1=round(y1), x2=0.75 * round(y1) / 1.37 - 1.25)
    found = md.check(model)
    assert md.steady_state(model)["y1"] == pytest.approx(y1, rel=1e-6)
    assert found.verdict == verdict
    expected = np.sort_complex([*roots, roots[-1].conjugate()])
    np.testing.assert_allclose(np.sort_complex(found.roots.round(9)), expected, rtol=1e-5)
    if verdict != "unique":
        with pytest.raises(md.SolveError, match=f"verdict: {verdict}"):
            md.first_order(model)


def test_the_rule_with_a_long_lag():
    row = md.first_order(boucekkine).to_pandas().loc["x1"]
    names = ["w(-3)", "w(-2)", "w(-1)", "x1(-1)", "x2(-1)", "y1(-1)"]
    expected = [0.056987, 0.883257, 0.662770, -0.015469, 0.422866, 0.018489]
    np.testing.assert_allclose(row[names], expected, atol=1e-6)


@md.discrete(variables={"v": np.zeros(3)}, params={name: np.eye(3) for name in "ABC"})
def any_linear(y, x, p):
    return p.A @ y[-1].v + p.B @ y.v + p.C @ y[+1].v


@settings(max_examples=60)
@given(st.integers(0, 10_000), st.sampled_from([(0.9, 1.2), (1.0, 1.01), (1.1, 2), (0.5, 0.9)]))
def test_models_built_from_their_roots(seed, radii):
    """(z - U)(z - S) has the solution S, and is determinate if only U lies outside the circle."""
    rng = np.random.default_rng(seed)
    stable, inverse = (rng.standard_normal((3, 3)) for _ in range(2))
    stable *= radii[0] / abs(np.linalg.eigvals(stable)).max()
    unstable = np.linalg.inv(inverse * (1 / radii[1]) / abs(np.linalg.eigvals(inverse)).max())
    mix = rng.standard_normal((3, 3))
    model = any_linear.with_params(A=mix @ unstable @ stable, B=-mix @ (unstable + stable), C=mix)
    verdict = "unstable" if radii[0] > 1 else "indeterminate" if radii[1] < 1 else "unique"
    solution = md.first_order(model, throw=False)
    assert md.check(model).verdict == verdict
    assert solution.converged == (verdict == "unique")
    if verdict == "unique":
        np.testing.assert_allclose(solution.transition, stable, atol=1e-6)


def test_a_singular_matrix_on_the_present_period():
    stable = np.array([[0.1, 5, 0], [0, 0.2, 0], [0, 0, 0.5]])
    unstable = np.array([[-0.1, -5, 0], [1, 0, 0], [0, 0, 2]])
    model = any_linear.with_params(A=unstable @ stable, B=-(unstable + stable))
    assert np.linalg.matrix_rank(model.params["B"]) == 2
    np.testing.assert_allclose(md.first_order(model).transition, stable, atol=1e-11)


def test_an_explosive_stock_that_feeds_back_on_nothing(mod):
    """Only the need for stability makes consumption respond to assets."""
    model = mod("var a c; varexo e; model; a = 1.05*a(-1) - c + e; c = c(+1); end;")
    np.testing.assert_allclose(md.first_order(model).transition, [[1], [0.05]])


def test_a_repeated_unit_root_is_stable_also_under_jit(mod):
    model = mod("""var level step; varexo e; parameters p; p = 2;
        model; level = p*level(-1) - level(-2) + e; step = level - p*level(-1) + level(-2); end;
        shocks; var e = 9; end;""")
    assert jax.jit(md.first_order)(model).converged
    np.testing.assert_allclose(md.moments(model).std.values, [np.nan, 3])


def test_the_rank_condition(mod):
    model = mod("var k p; model; k = 2*k(-1); p(+1) = 0.5*p; end;")
    found = md.check(model)
    assert (found.verdict, found.unstable, found.forward_looking) == ("unstable", 1, 1)
    assert "rank condition" in repr(found)
    assert not md.first_order(model, throw=False).converged


def test_static_forward_and_backward_models(mod):
    for equation, response in [
        ("a = 2*e", [2, 0, 0]),
        ("a = 0.5*a(+1) + e + e(+1)", [1, 0, 0]),
        ("a = 0.5*a(-2) + e(-1) + e", [1, 1, 0.5]),
    ]:
        model = mod(f"var a; varexo e; model; {equation}; end;")
        assert md.check(model).verdict == "unique"
        np.testing.assert_allclose(md.irf(model, "e", 3)["a"], response, atol=1e-13)


def test_check_refuses_to_run_under_jit():
    with pytest.raises(md.InputError, match="first_order"):
        jax.jit(md.check)(brock_mirman)
