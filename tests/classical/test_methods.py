import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from macrodiff.classical.normalisation import normalise
from macrodiff.model.model import structure_of
from macrodiff.model.system import System
from macrodiff.steady.guess import baseline_guess
from tests.economies import brock_mirman, exact_capital, impulses
from tests.growth.economies import optimal

NAMES = ["fair_taylor", "gauss_seidel", "jacobi", "sor", "shooting"]
PERIODS = 12


@md.discrete(
    variables={"a": 0.0, "b": 0.0},
    shocks={"e": 1.0},
    params={"lag": 0.3, "lead": 0.3, "cross": 0.2},
    scenario={"periods": PERIODS, "shocks": {"e": {3: 1.0}}, "terminal": {"a": 0.1}},
    steady_state=lambda x, p: {"a": 0.0, "b": 0.0},
)
def pair(y, x, p):
    return {
        "first": y.a - p.lag * y[-1].a - p.cross * y.b - x.e,
        "second": y.b - p.lead * y[+2].a - 0.5 * y.a,
    }


def stacked(lag=0.3, lead=0.3, cross=0.2):
    """`pair` as one dense system in a1, b1, a2, b2, ..."""
    blocks = {0: [[1, -cross], [-0.5, 1]], -1: [[-lag, 0], [0, 0]], 2: [[0, 0], [-lead, 0]]}
    matrix = sum(np.kron(np.eye(PERIODS, k=shift), block) for shift, block in blocks.items())
    side = np.zeros((PERIODS, 2))
    side[2, 0], side[-2:, 1] = 1.0, lead * 0.1
    return matrix, side.ravel()


@pytest.mark.parametrize("method", NAMES)
@settings(max_examples=8)
@given(st.floats(-0.5, 0.5), st.floats(-0.4, 0.4), st.floats(-0.3, 0.3))
def test_each_method_equals_a_dense_solve(method, lag, lead, cross):
    options = md.Shooting(jumps=[]) if method == "shooting" else method  # Compiles once.
    path = md.simulate(pair.with_params(lag=lag, lead=lead, cross=cross), method=options)
    expected = np.linalg.solve(*stacked(lag, lead, cross))
    np.testing.assert_allclose(path.to_pandas().to_numpy().ravel(), expected, atol=1e-9)
    assert path.method == method


def period_blocks(matrix):
    return matrix * np.kron(np.tri(PERIODS), np.ones((2, 2)))


def over_relaxed(matrix):
    return np.tril(matrix, -1) + np.diag(np.diag(matrix)) / 1.2


@pytest.mark.parametrize(
    ("method", "split", "damping"),
    [
        (md.Relaxation("jacobi"), lambda matrix: np.diag(np.diag(matrix)), 1),
        (md.Relaxation(order=["a"]), np.tril, 1),
        (md.Relaxation(damping=1.2, order=["a"]), over_relaxed, 1),
        (md.FairTaylor(damping=0.5), period_blocks, 0.5),
        (md.FairTaylor(md.Relaxation(order="a"), inner_tol=1e-14), period_blocks, 1),
        (md.FairTaylor(md.Relaxation(order="a"), inner_iterations=1), np.tril, 1),
    ],
)
def test_the_iterates_are_those_of_the_textbook_splitting(method, split, damping):
    matrix, side = stacked()
    values = np.tile([0.1, 0.0], PERIODS)
    for _ in range(3):
        values = values + damping * np.linalg.solve(split(matrix), side - matrix @ values)
    path = md.simulate(pair, method=method, max_iterations=3, throw=False)
    assert path.status == md.Status.NOT_CONVERGED and np.isnan(path["a"]).all()
    np.testing.assert_allclose(path.last_iterate.to_pandas().to_numpy().ravel(), values, atol=1e-12)


def test_small_steps_are_not_taken_for_convergence():
    with pytest.raises(md.SolveError, match=r"stopped short.*'first' in period 3"):
        md.simulate(pair, method=md.FairTaylor(damping=1e-14), max_iterations=20)


def test_divergence_is_named():
    with pytest.raises(md.SolveError, match=r"by jacobi: it diverged.*from 1 to") as error:
        md.simulate(pair.with_params(lag=1.0, lead=8.0), method="jacobi")
    assert error.value.status == md.Status.NOT_CONVERGED


def test_a_singular_period_is_named():
    with pytest.raises(md.SolveError, match=r"expectations fixed.*determine a, b in period 1"):
        md.simulate(pair.with_params(cross=2.0), method="fair_taylor")


@pytest.mark.parametrize("method", NAMES[:3])
def test_surprises_leave_the_past_alone(method):
    early = md.simulate(pair, shocks={}, method=method)
    path = md.simulate(pair, surprises={"e": {5: 1.0}}, method=method)
    np.testing.assert_array_equal(path["a"][:4], early["a"][:4])
    matrix, side = stacked()
    side[8] = 1 + 0.3 * float(early["a"][3])
    np.testing.assert_allclose(
        path["a"][4:], np.linalg.solve(matrix[8:, 8:], side[8:])[::2], atol=1e-9
    )


def solved_for(model, **choices):
    system = structure_of(model).part(System)
    slopes = system.jacobian(system.inputs_at(baseline_guess(model)))[:, 0]
    pairs = normalise(system, slopes, choices.get("equations"), choices.get("order"))
    return {model.variables[variable]: model.equations[row] for row, variable in pairs}


def test_the_automatic_normalisation_has_a_loop_gain_below_one():
    """The gain of the book's normalisation of FLSIM is -200 G."""
    flsim = md.load("flsim")
    found = solved_for(flsim)
    assert found == {"P": "prices", "GNP": "money", "ER": "demand", "RS": "parity"}
    assert next(iter(found)) == "P"
    other = {"P": "prices", "RS": "money", "GNP": "demand", "ER": "parity"}
    assert solved_for(flsim.with_params(G=0.01)) == other
    chosen = solved_for(flsim, equations={"RS": "money"}, order=["ER", "RS"])
    assert chosen == other and list(chosen)[:2] == ["ER", "RS"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: md.Relaxation("sorr"), "kind of relaxation"),
        (lambda: md.Relaxation(damping=2), "between 0 and 2"),
        (lambda: md.Relaxation(order=[1]), "list of variables' names"),
        (lambda: md.Relaxation(order=["a", "a"]), "order names a twice"),
        (lambda: md.Relaxation(order=["c"]), "Unknown variable 'c'"),
        (lambda: md.Relaxation(equations={"a": "third"}), "Unknown equation"),
        (lambda: md.Relaxation(equations={"a": 1, "b": 1}), "for b as well as for a"),
        (lambda: md.FairTaylor("shooting"), "Unknown inner method"),
        (lambda: md.FairTaylor(inner_iterations=0), "inner_iterations must be from 1"),
        (lambda: md.FairTaylor(damping=float("nan")), "between 0 and 2"),
        (lambda: md.Shooting(length=0), "length must be from 1"),
        (lambda: md.Shooting(jumps=["b"]), "jumps names b, with no lead"),
        (lambda: "fair-taylor", "Did you mean 'fair_taylor'"),
    ],
)
def test_bad_options(make, message):
    with pytest.raises(md.InputError, match=message):
        md.simulate(pair, method=make())


def test_options_are_immutable_values():
    chosen = {"a": "first"}
    options = md.FairTaylor(md.Relaxation(equations=chosen, order=["a"]))
    chosen.clear()
    assert len({options, md.FairTaylor(md.Relaxation(equations={"a": "first"}, order="a"))}) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        options.damping = 0.5


def test_a_model_with_no_solution_by_period_is_refused():
    @md.discrete(variables={"a": 0.0, "b": 0.0})
    def skipping(y, x, p):
        return {"ahead": y[+1].a - 0.5 * y[-1].b, "now": y.a - y.b}

    with pytest.raises(md.InputError, match="'ahead' can determine no variable of that period"):
        md.simulate(skipping, 5, history={"b": 1.0}, terminal={"a": 0.0}, method="fair_taylor")


@pytest.mark.slow
def test_a_breakdown_names_the_equation_the_variable_and_the_period():
    growth = md.load("growth")
    with pytest.raises(md.SolveError, match=r"'euler' cannot be solved for C in period 1, at") as e:
        md.simulate(growth, method=md.Relaxation(order=["Z", "C"]), guess={"K": -1.0})
    assert e.value.status == md.Status.NOT_FINITE
    assert np.isfinite(e.value.last_iterate.to_pandas().to_numpy()).all()
    flsim = md.load("flsim")
    with pytest.raises(md.SolveError):
        md.simulate(flsim, method=md.FairTaylor(md.Relaxation(equations={"RS": "money"})))


@pytest.mark.slow
@pytest.mark.parametrize("method", [md.FairTaylor(damping=0.5), "shooting"])
def test_closed_form_and_its_derivative(method):
    def capital(alpha):
        model = brock_mirman.with_params(alpha=alpha)
        return md.simulate(model, 30, shocks={"e": {2: 0.02}}, method=method)["k"][3]

    def exact(alpha):
        return exact_capital(impulses(30, {2: 0.02}), alpha=alpha)[3]

    found = jax.jit(jax.vmap(jax.value_and_grad(capital)))(jnp.array([0.3, 0.35]))
    expected = jax.vmap(jax.value_and_grad(exact))(jnp.array([0.3, 0.35]))
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("terminal", ["saddle_path", "constant_level", "constant_growth"])
def test_arrays_long_shifts_and_every_scenario_argument(terminal):
    @md.discrete(
        variables={"q": jnp.ones(2), "s": 1.0},
        exogenous={"g": 0.0},
        shocks={"e": jnp.ones(2)},
        params={"pull": 0.12},
    )
    def rich(y, x, p):
        own = p.pull * jnp.log(y[+3].q) + 0.2 * jnp.log(y[-2].q[::-1]) + 0.1 * (y.s - 1)
        return {
            "q": jnp.log(y.q) - own - x.e - x[-1].g - 0.5 * x[+2].g,
            "s": y.s + jnp.interp(y.s, jnp.array([0.0, 2.0]), jnp.array([0.0, 0.2])) - 0.1
            - y.q.mean(),
        }  # fmt: skip

    scenario = {
        "shocks": {"e[0]": {2: 0.05}},
        "permanent": {"g": {3: 0.01}},
        "param_changes": {"pull": {4: 0.15}},
        "surprises": {"e[1]": {5: -0.02}},
        "news": [md.News(7, permanent={"g": {9: 0.02}})],
        "history": {"q": {-1: [1.1, 0.9]}},
        "terminal": terminal,
    }
    expected = md.simulate(rich, 25, **scenario).to_pandas()
    for method in NAMES:
        found = md.simulate(rich, 25, method=method, **scenario).to_pandas()
        np.testing.assert_allclose(found, expected, atol=1e-8, err_msg=method)


@pytest.mark.slow
def test_growing_and_mod_models():
    world = md.load("world", defines={"N": 1})
    cases = [
        (optimal, {"periods": 20, "shocks": {"e": {2: 0.01}}}, md.FairTaylor(damping=0.5)),
        (world, {"periods": 10, "shocks": {"eg_1": [0.01]}}, md.FairTaylor(damping=0.2)),
    ]
    for model, scenario, fair_taylor in cases:
        expected = md.simulate(model, **scenario).to_pandas()
        for method in (fair_taylor, "shooting"):
            found = md.simulate(model, method=method, **scenario).to_pandas()
            np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "fair_taylor", "sor", "shooting"])
def test_a_singular_terminal_condition_is_an_error_with_every_method(method):
    model = md.load("small-open-economy").with_params(a=0.0)
    with pytest.raises(md.SolveError, match=r"singular in period 25.*\(constant_level\)"):
        md.simulate(model, 25, terminal="constant_level", method=method)
