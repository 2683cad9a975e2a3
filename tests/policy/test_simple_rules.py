import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

import macrodiff as md
from macrodiff.policy import optimal_rule
from macrodiff.policy.optimal.descent import Problem, Trial, descend

BETA, KAPPA, RHO = 0.99, 0.1, 0.5


@md.discrete(
    variables=dict.fromkeys(["y", "pi", "i", "u"], 0.0),
    shocks={"e": 1.0},
    params={"phi": 1.5, "psi": 0.0, "spare": 1.0},
)
def keynesian(y, x, p):
    return {
        "y": y.y - y[1].y + y.i - y[1].pi,
        "pi": y.pi - BETA * y[1].pi - KAPPA * y.y - y.u,
        "i": y.i - p.phi * y.pi - p.psi * y.y,
        "u": y.u - RHO * y[-1].u - x.e,
    }


def exact_loss(phi, weight):
    """Output is -m times inflation, and both are multiples of the cost shock."""
    m = (phi - RHO) / (1 - RHO)
    return (1 + weight * m**2) / (1 - BETA * RHO + KAPPA * m) ** 2 / (1 - RHO**2)


def exact_rule(weight):
    return RHO + (1 - RHO) * KAPPA / (weight * (1 - BETA * RHO))


@settings(max_examples=2)
@given(st.floats(0.01, 0.15))
def test_the_optimum_is_the_closed_form(weight):
    rule = optimal_rule(keynesian, "phi", {"pi": 1, "y": weight})
    assert rule["phi"] == pytest.approx(exact_rule(weight), rel=1e-7)
    assert rule.loss == pytest.approx(exact_loss(exact_rule(weight), weight), rel=1e-12)
    assert rule.initial_loss == pytest.approx(exact_loss(1.5, weight), rel=1e-12)
    assert (rule.verdict, rule.converged, rule.at_bound) == ("interior", True, ())
    assert rule.model.params["phi"] == rule.params["phi"] == rule.to_pandas()["value"]["phi"]


def test_a_bound_is_met_exactly():
    rule = optimal_rule(keynesian, "phi", {"pi": 1, "y": 0.01}, bounds={"phi": (None, 3)})
    assert (rule["phi"], rule.verdict, rule.at_bound) == (3, "bound", ("phi",))
    assert "At a bound: phi" in rule.summary()


def test_an_optimum_at_infinity_is_reported():
    with pytest.warns(md.MacrodiffWarning, match="at infinity.* phi"):
        rule = optimal_rule(keynesian, "phi", {"pi": 1}, bounds={"phi": (1, 1e10)})
    assert rule.verdict == "infinity"
    assert rule.loss < 1e-7


@pytest.mark.slow
def test_the_search_slides_along_the_edge_of_determinacy():
    """The edge is kappa (phi - 1) + (1 - beta) psi = 0."""
    with pytest.warns(md.MacrodiffWarning, match="edge of determinacy"):
        rule = optimal_rule(keynesian, "phi", {"pi": 1, "y": 1})
    assert (rule.verdict, md.check(rule.model).verdict) == ("edge", "unique")
    assert rule["phi"] == pytest.approx(1, abs=1e-4)
    bounds = {"psi": (0, 0.2)}
    with pytest.warns(md.MacrodiffWarning, match="edge of determinacy"):
        rule = optimal_rule(keynesian, ["phi", "psi"], {"pi": 1, "y": 10}, bounds=bounds)
    assert [rule["phi"], rule["psi"]] == pytest.approx([0.98, 0.2], abs=1e-4)


@pytest.mark.slow
def test_a_function_of_the_model_serves_as_the_loss():
    def loss(model):
        impact = md.first_order(model).impact
        return impact[1, 0] ** 2 + 0.05 * impact[0, 0] ** 2

    rule = optimal_rule(keynesian, {"phi": 4.0}, loss=loss)
    assert rule["phi"] == pytest.approx(exact_rule(0.05), rel=1e-7)


@pytest.mark.slow
def test_an_array_of_coefficients_beside_a_unit_root_finds_the_riccati_gains():
    @md.discrete(
        variables={"z": jnp.zeros(2), "u": jnp.zeros(2), "total": 0.0},
        shocks={"e": jnp.ones(2)},
        params={"gain": jnp.array([0.1, 1.7])},
    )
    def regulator(y, x, p):
        return [y.z - y[-1].z - y.u - x.e, y.u + p.gain * y[-1].z, y.total - y[-1].total - y.z[0]]

    rule = optimal_rule(regulator, "gain", {"z": 1, "u": 1, "u[1]": 2})
    np.testing.assert_allclose(rule["gain"], [0.6180339887, 0.5], atol=1e-7)
    with pytest.raises(md.SolveError, match="leaves total without a finite variance"):
        optimal_rule(regulator, "gain", {"total": 1})


@pytest.mark.slow
def test_continuous_time():
    @md.continuous(variables={"z": 0.0, "u": 0.0}, shocks={"e": 1.0}, params={"gain": 3.0})
    def regulator(y, x, p):
        return [md.D(y.z) - y.z - y.u - x.e, y.u + p.gain * y.z]

    assert optimal_rule(regulator, "gain", {"z": 1, "u": 1})["gain"] == pytest.approx(1 + 2**0.5)


@pytest.mark.parametrize(
    ("params", "arguments", "message"),
    [
        ("phi", {"weights": {"pi": 1, "y": 1, ("pi", "y"): 3}}, "not positive semi-definite"),
        ("phi", {"weights": {"u": 1}}, "does not depend on phi: the rule cannot move"),
        ({"phi": 0.5}, {"weights": {"pi": 1}}, "from the rule phi = 0.5.*indeterminate"),
        ("phi", {"weights": {"pi": 1}, "bounds": {"phi": (3, 2)}}, "leave no room"),
        ("phi", {"weights": {"pi": 1}, "bounds": {"psi": (0, 2)}}, "Unknown coefficient"),
        ("phi", {"weights": {"pi": 1, "y": 0.01}, "max_iterations": 1}, "stopped at phi = "),
        ("phi", {"loss": lambda model: 1.0}, "one number that JAX computes"),
        ("phi", {}, "either weights"),
        ([], {"weights": {"pi": 1}}, "at least one coefficient"),
    ],
)
def test_bad_input_gets_a_clear_error(params, arguments, message):
    with pytest.raises(md.MacrodiffError, match=message):
        optimal_rule(keynesian, params, **arguments)


def test_tracers_are_refused():
    with pytest.raises(md.InputError, match="known values"):
        jax.grad(lambda w: optimal_rule(keynesian, "phi", {"pi": w}).loss)(1.0)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 12), st.booleans())
def test_the_descent_agrees_with_bounded_least_squares(seed, size, knows_curvature):
    random = np.random.default_rng(seed)
    matrix, side = random.normal(size=(size + 2, size)), 3 * random.normal(size=size + 2)
    lower, upper = -random.random(size), random.random(size)

    def evaluate(point):
        gap = matrix @ point - side
        return Trial(point, gap @ gap / 2, matrix.T @ gap)

    curvature = (lambda _: matrix.T @ matrix) if knows_curvature else None
    problem = Problem(evaluate, lower, upper, lambda at: (np.ones(size), at.loss), curvature)
    found = descend(problem, evaluate(0 * lower), 1e-8, 200)
    exact = lsq_linear(matrix, side, (lower, upper), method="bvls", tol=1e-14).x
    np.testing.assert_allclose(found.best.point, exact, atol=1e-7)
    assert found.iterations == 1 or not knows_curvature
