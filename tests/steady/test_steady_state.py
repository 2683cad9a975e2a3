import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from tests.economies import brock_mirman


def exact(alpha, beta):
    return (alpha * beta) ** (1 / (1 - alpha))


def capital(alpha, beta):
    return md.steady_state(brock_mirman.with_params(alpha=alpha, beta=beta))["k"]


@settings(max_examples=40)
@given(st.floats(0.1, 0.8), st.floats(0.5, 0.999), st.floats(-3, 3), st.floats(-3, 3))
def test_it_is_found_from_guesses_that_are_far_off(alpha, beta, log_c, log_k):
    model = brock_mirman.with_params(alpha=alpha, beta=beta).with_guess(c=10**log_c, k=10**log_k)
    assert md.steady_state(model)["k"] == pytest.approx(exact(alpha, beta), rel=1e-9)


def test_derivatives_equal_the_closed_forms_and_failures_are_nan_under_jit_and_vmap():
    def all_orders(function):
        def scalar(point):
            return function(*point)

        return jax.vmap(lambda at: (scalar(at), jax.grad(scalar)(at), jax.hessian(scalar)(at)))

    points = jnp.array([[0.33, 0.95], [0.5, 0.9], [0.33, -1.0]])
    for ours, expected in zip(
        jax.jit(all_orders(capital))(points), all_orders(exact)(points), strict=True
    ):
        np.testing.assert_allclose(ours[:2], expected[:2], rtol=1e-9)
        assert np.isnan(ours[2]).all()


def test_other_exogenous_levels():
    steady = md.steady_state(brock_mirman, exogenous={"e": 0.01})
    assert steady["z"] == pytest.approx(np.exp(0.1))


def test_units_do_not_matter():
    @md.discrete(variables={"gdp": 1e12, "share": 0.5, "utility": 1e-24})
    def large(y, x, p):
        return [y.gdp - 3e12 - y.share * y.gdp, y.share - 1e12 / y.gdp, y.utility * y.gdp**2 - 1]

    steady = md.steady_state(large)
    np.testing.assert_allclose([steady[v] for v in steady], [4e12, 0.25, 1 / 16e24], rtol=1e-10)


def test_blocks_give_values_to_variables_that_have_no_guess(mod):
    steady = md.steady_state(mod("var a b c; model; a = 2; log(b) = log(a) + 1; c = b/a; end;"))
    assert steady["c"] == pytest.approx(np.e)


def test_a_long_recursive_chain_beside_a_large_block():
    @md.discrete(variables={"chain": np.ones(60), "ring": np.ones(100)})
    def mixed(y, x, p):
        return {
            "first": y.chain[0] - 2,
            "chain": jnp.log(y.chain[1:]) - jnp.log(y.chain[:-1] + 1),
            "ring": jnp.log(y.ring**2 / (jnp.roll(y.ring, 1) * y.chain[-1])),
        }

    np.testing.assert_allclose(md.steady_state(mixed)["ring"], 61)


@md.discrete(
    variables={"price": 7.0, "inflation": 1.2, "wage": 1.0}, shocks={"e": 1.0}, params={"real": 2.0}
)
def nominal(y, x, p):
    return [
        y.price - y[-1].price * y.inflation,
        y.inflation - y[-1].inflation ** 0.5 * jnp.exp(x.e),
        y.wage - p.real * y.price,
    ]


def test_a_unit_root_keeps_its_variable_at_the_guess():
    steady = md.steady_state(nominal)
    assert steady.undetermined == ("price",)
    np.testing.assert_allclose([steady[v] for v in steady], [7, 1, 14], rtol=1e-10)
    assert jax.grad(lambda real: md.steady_state(nominal.with_params(real=real))["wage"])(
        2.0
    ) == pytest.approx(7)


def test_a_unit_root_that_cancels_only_to_rounding(mod):
    model = mod("var a b; model; a = 0.3*a(-1) + 0.7*a(-2); b = a + 1; end; initval; a = 5; end;")
    steady = md.steady_state(model)
    assert (steady.undetermined, steady["b"]) == (("a",), pytest.approx(6))


def test_a_files_nearly_exact_guess_stands_only_if_there_are_unit_roots(mod):
    text = "var a b; parameters q; q = 1; model; a = {}*a(-1); b = q/3; end;"
    text += "initval; b = 0.333333; end;"
    assert md.steady_state(mod(text.format(0.5)))["b"] == pytest.approx(1 / 3, abs=1e-13)
    model = mod(text.format(1))
    assert md.steady_state(model)["b"] == 0.333333
    assert md.steady_state(model, tol=1e-10)["b"] == pytest.approx(1 / 3, abs=1e-13)
    moved = md.steady_state(model.with_params(q=1 + 3e-7))["b"]
    assert moved == pytest.approx(0.3333331, abs=1e-13)


def test_a_redundant_equation_is_no_unit_root(mod):
    model = mod("""var a b c; model; c = 1;
        [name='supply'] a + b = 0.5*a(-1);
        [name='walras'] 2*a + 2*b = a(-1); end;""")
    with pytest.raises(md.SolveError, match=r"singular.*'supply'.*'walras'.*variables a, b undet"):
        md.steady_state(model)


def test_no_solution_names_the_worst_residual_and_keeps_the_iterate(mod):
    model = mod("var a b; model; a = 3; [name='impossible'] b^2 + a = 0; end; initval; b = 1; end;")
    with pytest.raises(
        md.SolveError, match=r"worst residuals are\n  equation 'impossible'"
    ) as caught:
        md.steady_state(model)
    assert caught.value.last_iterate["a"] == pytest.approx(3)
    quiet = md.steady_state(model, throw=False)
    assert not quiet.converged
    assert np.isnan(quiet["a"])
    assert "FAILED" in repr(quiet)


def test_nan_names_the_equation_and_its_values(mod):
    model = mod("var a b; model; a = -2; [name='logged'] b = log(a); end;")
    with pytest.raises(md.SolveError, match=r"'logged'.*NaN.*a = -2") as caught:
        md.steady_state(model)
    assert caught.value.status == md.Status.NOT_FINITE


def with_closed_form(closed_form):
    @md.discrete(variables={"a": 1.0, "b": 1.0}, params={"q": 4.0}, steady_state=closed_form)
    def squares(y, x, p):
        return {"square": y.a**2 - p.q, "cube": y.b - y[-1].a ** 3}

    return squares


def test_a_closed_form_chooses_the_root_and_may_be_partial():
    whole = with_closed_form(lambda x, p: {"a": -jnp.sqrt(p.q), "b": -(p.q**1.5)})
    partial = with_closed_form(lambda x, p: {"a": -jnp.sqrt(p.q)})
    assert md.steady_state(whole)["b"] == md.steady_state(partial)["b"] == pytest.approx(-8)


@pytest.mark.parametrize(
    "closed_form", [{"a": 2.0, "b": 8.0}, {"a": 2.0}], ids=["whole", "partial"]
)
def test_a_closed_form_is_verified_at_each_use(closed_form):
    model = with_closed_form(lambda x, p: closed_form)
    assert md.steady_state(model)["b"] == pytest.approx(8)
    with pytest.raises(md.SolveError, match=r"(?s)closed-form.*'square'"):
        md.steady_state(model.with_params(q=5))


def test_calibration_swaps_parameters_for_targets():
    targets = {"k": 0.2, "saving": (lambda y, x, p: y.k / (y.k + y.c), 0.3)}
    model = md.calibrate(brock_mirman, unknowns=["alpha", "beta"], targets=targets)
    alpha = 1 - np.log(0.3) / np.log(0.2)
    assert model.params["alpha"] == pytest.approx(alpha)
    assert model.params["beta"] == pytest.approx(0.3 / alpha)
    assert md.steady_state(model)["k"] == pytest.approx(0.2)


def test_calibration_is_differentiable_in_its_targets():
    def beta(k):
        return md.calibrate(brock_mirman, unknowns=["beta"], targets={"k": k}).params["beta"]

    assert jax.grad(beta)(0.2) == pytest.approx(0.67 * 0.2**-0.33 / 0.33)


@pytest.mark.parametrize(
    ("unknowns", "targets", "message"),
    [
        (["beta", "alpha"], {"k": 1.0}, "1 target.*2 unknown"),
        (["bta"], {"k": 1.0}, "Did you mean 'beta'"),
        (["beta"], {"z": 1.5}, "'target z'"),
        (["rho"], {"z": 1.0}, "rho"),
    ],
)
def test_impossible_calibrations_are_explained(unknowns, targets, message):
    with pytest.raises(md.MacrodiffError, match=message):
        md.calibrate(brock_mirman, unknowns=unknowns, targets=targets)


def test_a_random_walk_keeps_its_guess_wherever_it_is_declared(mod):
    model = mod("""var y z; varexo e; model; y = 3*z; z = z(-1) + e; end;
        initval; y = 1; z = 2; end;""")
    steady = md.steady_state(model)
    assert (steady.undetermined, float(steady["y"])) == (("z",), pytest.approx(6))
