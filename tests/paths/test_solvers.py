import jax
import jax.numpy as jnp
import numpy as np
import pytest

import macrodiff as md
from macrodiff.paths.lbj import eliminate, reduction_of
from macrodiff.paths.problem import FIXED, GROWTH, LEVEL, SADDLE, PathInputs, PathProblem
from tests.economies import (
    boucekkine,
    brock_mirman,
    exact_capital,
    floor_by_complementarity,
    floor_by_max,
)


@pytest.mark.parametrize(("terminal", "first"), [(FIXED, 0), (SADDLE, 2), (LEVEL, 0), (GROWTH, 3)])
def test_the_block_elimination_equals_a_dense_solve(terminal, first):
    problem, rng = boucekkine._structure.part(PathProblem, terminal), np.random.default_rng(0)
    size, led, lagged = problem.system.size, problem.system.led, problem.system.lagged
    path, target = rng.uniform(1, 2, (2, size, 6))
    ends, rule = rng.uniform(1, 2, (2, size)), rng.random((len(led), len(lagged)))
    given = PathInputs(np.array([[0.5]]), np.zeros((0, 5)), *ends, np.zeros(6), rule)

    @jax.jit
    def both(path):
        slopes, scale = problem.linearise(path, given, first)
        dense = jax.jacfwd(problem.residual)(path, given, first)
        return eliminate(problem, slopes, scale.weights, target), dense

    change, dense = both(path)
    product = np.einsum("itjs,js->it", dense[:, first:, :, first:], change[:, first:])
    np.testing.assert_allclose(product, target[:, first:], atol=1e-7)
    assert [problem.system.label(at) for at in reduction_of(problem).eliminated] == ["z"]


def test_a_horizon_of_one():
    path = md.simulate(brock_mirman, 1, shocks={"e": [1e-5]})
    exact = md.simulate(brock_mirman, 1, shocks={"e": [1e-5]}, method="lbj")
    np.testing.assert_allclose([path["k"][0], exact["k"][0]], exact_capital([1e-5])[0], atol=1e-10)


def test_a_backward_model_with_no_steady_state_in_use():
    @md.discrete(variables={"a": 0.5, "b": 1.0})
    def chaotic(y, x, p):
        return [y.a - 3.9 * y[-1].a * (1 - y[-1].a), jnp.log(y.b) - jnp.log(y[-1].b) - y.a]

    path, expected = md.simulate(chaotic, 20, history={"a": 0.2, "b": 1.0}), [0.2]
    for _ in range(20):
        expected.append(3.9 * expected[-1] * (1 - expected[-1]))
    assert path.method == "periodwise"
    np.testing.assert_allclose(path["a"], expected[1:], atol=1e-8)
    np.testing.assert_allclose(np.log(path["b"]), np.cumsum(expected[1:]), atol=1e-8)


@pytest.mark.parametrize("method", ["auto", "lbj"])
def test_purely_forward_and_static_models(mod, method):
    forward = mod(
        """var a; varexo e; model; log(a) = 0.5*log(a(+1)) + e; end;
        initval; a = 1; end; simul(periods = 3);"""
    )
    path = md.simulate(forward, shocks={"e": {3: 4}}, method=method)
    np.testing.assert_allclose(np.log(path["a"]), [1, 2, 4])
    static = md.discrete(variables={"a": 1.0}, exogenous={"e": 1.0})(lambda y, x, p: y.a**3 - x.e)
    np.testing.assert_allclose(
        md.simulate(static, 3, shocks={"e": [8, 27]}, method=method)["a"], [2, 3, 1]
    )


def test_a_start_outside_the_domain_is_reached_by_homotopy(mod):
    model = mod("""var c; varexo need; model;
        log(c - need) = 0.4*log(c(+1) - need(+1)) + 0.3*log(c(-1) - need(-1)); end;
        initval; c = 1; end; steady;
        shocks; var need; periods 2:3; values 6; end; simul(periods = 6);""")
    np.testing.assert_allclose(md.simulate(model)["c"], [1, 7, 7, 1, 1, 1])
    with pytest.raises(
        md.SolveError, match=r"equation 1 .* NaN or infinity in period 1.*need\(\+1\) = 6"
    ):
        md.simulate(model, method="factor_once")


def test_a_huge_shock_falls_back_on_newton():
    path = md.simulate(brock_mirman, 150, shocks={"e": [6.0]})
    assert path.method == "newton_krylov"
    np.testing.assert_allclose(path["k"][:40], exact_capital([6.0] + [0] * 39), rtol=1e-8)


def test_a_floor_by_max_and_by_complementarity():
    """The reference guesses how long the floor binds, and solves that linear system densely."""
    periods, natural = 40, np.r_[[-0.01] * 8, [0.01] * 32]
    one, lead, zero = np.eye(periods), np.eye(periods, k=1), np.zeros((periods, periods))
    free = np.diag(np.arange(periods) >= 8)
    matrix = np.block(
        [
            [one - lead, -lead, one],
            [-0.05 * one, one - 0.7 * lead - 0.29 * lead.T, zero],
            [-0.5 * free, -1.5 * free, one],
        ]
    )
    gap, pi, rate = np.linalg.solve(matrix, np.r_[natural, zero[0], free @ natural]).reshape(3, -1)
    np.testing.assert_allclose(rate, np.maximum(natural + 1.5 * pi + 0.5 * gap, 0), atol=1e-14)
    for model, method in [(floor_by_max, "auto"), (floor_by_complementarity, "lbj")]:
        path = md.simulate(
            model, periods, shocks={"natural": natural}, terminal="steady_state", method=method
        )
        np.testing.assert_allclose(path.to_pandas(), np.c_[gap, pi, rate], atol=1e-9)


def test_both_bounds_of_a_complementarity_condition():
    @md.discrete(variables={"a": 0.0}, shocks={"e": 1.0})
    def clipped(y, x, p):
        return md.complementary(y.a - x.e, y.a, lower=-1, upper=2)

    np.testing.assert_allclose(
        md.simulate(clipped, 3, shocks={"e": [-5, 0.5, 5]})["a"], [-1, 0.5, 2]
    )


def test_a_guess_chooses_among_solutions():
    model = md.discrete(variables={"a": 1.0}, exogenous={"e": 4.0})(lambda y, x, p: y.a**2 - x.e)
    np.testing.assert_allclose(md.simulate(model, 2, guess={"a": [-1, 1]})["a"], [-2, 2])


def test_nan_names_the_equation_and_the_period():
    @md.discrete(variables={"a": 0.0, "b": 0.0}, shocks={"e": 1.0})
    def logged(y, x, p):
        return {"level": y.a - 0.5 * y[-1].a - x.e, "log": y.b - jnp.log(1 + x.e)}

    with pytest.raises(
        md.SolveError, match=r"'log' gives NaN or infinity in period 4.*e = -2"
    ) as caught:
        md.simulate(logged, 6, shocks={"e": {2: 1, 4: -2}})
    assert caught.value.status == md.Status.NOT_FINITE
    assert caught.value.last_iterate["a"][1] == pytest.approx(1)


@md.discrete(variables={"a": 1.0, "b": 1.0}, exogenous={"e": 1.0})
def sometimes_impossible(y, x, p):
    return {"root": y.a**2 - x.e, "smooth": y.b - (y[-1].b + y[+1].b + y.a) / 3}


def test_non_convergence_names_the_worst_residual_and_keeps_the_iterate():
    with pytest.raises(md.SolveError, match=r"'root'.*period 3|period 3.*'root'") as caught:
        md.simulate(sometimes_impossible, 5, shocks={"e": {3: -2}})
    assert np.isfinite(caught.value.last_iterate.to_pandas().values).all()
    quiet = md.simulate(sometimes_impossible, 5, shocks={"e": {3: -2}}, throw=False)
    assert not quiet.converged
    assert np.isnan(quiet["b"]).all()


def test_a_failure_is_nan_with_a_status_under_jit_and_vmap():
    def run(e):
        return md.simulate(sometimes_impossible, 5, shocks={"e": {3: e}})

    paths = jax.jit(jax.vmap(run))(jnp.array([4.0, -2.0, 1e6]))
    assert paths.converged.tolist() == [True, False, True]
    np.testing.assert_allclose(paths["a"][:, 2], [2, np.nan, 1000])
    with pytest.raises(md.InputError, match="batch from vmap"):
        paths.to_pandas()


def test_a_singular_model_is_named_even_with_no_steady_state(mod):
    model = mod("""var a b; varexo e; model; [name='one'] a + b/3 = a(-1) + e;
        [name='two'] 0.3*a + 0.1*b = 0.3*(a(-1) + e); end;
        shocks; var e; periods 1; values 1; end; simul(periods = 3);""")
    with pytest.raises(md.SolveError, match=r"singular in period 1.*'one'.*'two'.*a, b"):
        md.simulate(model)


def test_the_saddle_path_needs_a_determinate_model():
    with pytest.raises(md.SolveError, match=r"indeterminate.*another terminal condition"):
        md.simulate(floor_by_max.with_params(phi=0.1), 40, shocks={})
    assert md.simulate(floor_by_max.with_params(phi=0.1), 40, throw=False).status != md.Status.OK
