"""One likelihood serves nearly all tests, so that it is compiled once. Its data choose the case."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.scipy.stats import norm

import macrodiff as md
from macrodiff import estimation as est

Y = np.random.default_rng(0).normal(3, 2, 50)
MEAN, SPREAD = Y.mean(), Y.std()


def terms(params, data):
    mean, spread = params["m"] * data["units"][0], params["s"] * data["units"][1]
    density = norm.logpdf(data["y"], mean, jnp.sqrt(data["known"] + spread**2))
    return jnp.where(mean < data["wall"], density, jnp.nan)


def normal(y=Y, units=(1.0, 1.0), known=0.0, wall=np.inf):
    data = {"y": y, "units": units, "known": known, "wall": wall}
    data = {name: np.asarray(value, float) for name, value in data.items()}
    return est.Likelihood(terms, data, {"m": 0.0, "s": 1.0}, bounds={"s": (0, None)})


@settings(max_examples=25)
@given(st.floats(-8, 8), st.floats(-8, 8))
def test_the_closed_form_is_reached_in_any_units(first, second):
    units = 10.0 ** np.array([first, second])
    fit = est.maximize(normal(units=units))
    assert np.array([*fit.params.values()]) * units == pytest.approx([MEAN, SPREAD], rel=1e-8)
    errors = SPREAD / np.sqrt([50, 100])
    assert np.array([*fit.stderr.values()]) * units == pytest.approx(errors, rel=1e-7)


def test_a_likelihood_is_a_plain_function_that_is_minus_infinity_outside_its_domain():
    loglik = normal(wall=5)
    assert loglik({"m": 1.0}) == pytest.approx(-((Y - 1) ** 2 + np.log(2 * np.pi)).sum() / 2)
    assert loglik({"m": 6.0}) == -np.inf
    assert (loglik.observations, loglik.contributions().shape) == (50, (50,))
    with pytest.raises(md.UnknownNameError, match="Did you mean 'm'"):
        loglik({"M": 1.0})


def test_an_estimate_on_a_bound_is_said_to_be_so():
    fit = est.maximize(normal(), bounds={"m": (None, 2)})
    assert (fit.params["m"], fit.on_bound) == (2, ("m",))
    assert fit.params["s"] == pytest.approx(np.sqrt(((Y - 2) ** 2).mean()), rel=1e-9)
    assert np.isnan(fit.stderr["m"]) and fit.stderr["s"] == pytest.approx(fit.params["s"] / 10)
    assert "On a bound" in fit.summary()


def test_a_bound_with_no_slope_is_kept_only_if_it_is_the_maximum():
    assert est.maximize(normal(known=9)).on_bound == ("s",)
    fit = est.maximize(normal(known=1), {"s": 0.0})
    assert fit.params["s"] == pytest.approx(np.sqrt(SPREAD**2 - 1), rel=1e-8)


def test_regions_with_no_likelihood():
    assert est.maximize(normal(wall=MEAN + 1e-3), {"m": -50}).params["m"] == pytest.approx(MEAN)
    assert est.maximize(normal(wall=2), bounds={"m": (0, 2)}).on_bound == ("m",)
    with pytest.raises(md.SolveError, match=r"mostly in m = 2.*does not exist") as caught:
        est.maximize(normal(wall=2))
    assert caught.value.last_iterate["s"] == pytest.approx(np.sqrt(((Y - 2) ** 2).mean()))
    with pytest.raises(md.SolveError, match="not finite at the starting values"):
        est.maximize(normal(wall=-1))


def test_a_failure_is_never_an_estimate():
    with pytest.raises(md.SolveError, match="Raise max_iterations"):
        est.maximize(normal(), max_iterations=2)
    fit = est.maximize(normal(y=np.ones(50)), throw=False)  # The likelihood has no maximum.
    assert fit.status == md.Status.NOT_CONVERGED and "FAILED" in repr(fit)
    assert np.isnan([fit.loglik, fit.params["m"], fit.stderr["m"]]).all()
    assert fit.last_iterate["m"] == pytest.approx(1)
    with pytest.raises(md.SolveError, match="no estimates"):
        fit.wald({"m": 0})


def test_a_ridge_that_rises_for_ever_has_no_maximum():
    def ridge(p):
        return -((p["a"] - p["b"]) ** 2) - 1 / jnp.sqrt(1 + (p["a"] + p["b"]) ** 2)

    with pytest.raises(md.SolveError, match="ran off along a ridge"):
        est.maximize(ridge, {"a": 1.0, "b": 2.0})


def test_a_batch_of_data_sets_with_a_status_each_and_no_callback():
    batch = np.stack([Y, 2 * Y, np.ones(50)])
    traced = jax.jit(jax.vmap(lambda y: est.maximize(loglik.with_data(loglik.data | {"y": y}))))
    loglik = normal()
    traced = traced.trace(batch)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    fits = traced.lower().compile()(batch)
    assert fits.converged.tolist() == [True, True, False]
    np.testing.assert_allclose(fits.params["m"], [MEAN, 2 * MEAN, np.nan])
    np.testing.assert_allclose(fits.stderr["s"], [SPREAD / 10, SPREAD / 5, np.nan])


def test_many_starts_find_the_higher_peak():
    def peaks(p):
        return -5 * (p["m"] ** 2 - 1) ** 2 + p["m"]

    fit = est.maximize(peaks, {"m": -1.0}, starts=8)
    low, _, high = np.sort(np.roots([-20, 0, 20, 1]))
    assert fit.params["m"] == pytest.approx(high)
    assert fit.maxima[0] == pytest.approx(peaks({"m": low}))


def test_another_optimiser_with_a_transform():
    fit = est.maximize(normal(), optimizer=optax.adam(0.3), transforms={"s": "log"})
    assert [fit.params["s"], fit.stderr["s"]] == pytest.approx([SPREAD, SPREAD / 10], rel=1e-8)


def test_fixed_and_shared_parameters_of_a_plain_function_that_is_traced_once():
    calls, targets = [], np.array([1.0, 2.0, 6.0])

    def loglik(p):
        calls.append(p)
        return -((p["a"] - targets) ** 2).sum() / 2 - (p["b"] - p["a"][2]) ** 2 / 2

    start = {"b": 0.0, "a": np.zeros(3)}
    fit = est.maximize(loglik, start, fixed={"a[2]": 5.0}, shared=[("a[0]", "a[1]")])
    assert [*fit.params["a"], fit.params["b"]] == pytest.approx([1.5, 1.5, 5, 5])
    assert fit.stderr["a"].tolist() == pytest.approx([0.5**0.5, 0.5**0.5, 0])
    assert (fit.free, len(calls)) == (2, 1)
    with pytest.raises(md.InputError, match="each observation's term"):
        fit.with_covariance("opg")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {"s": -1.0}}, r"start of s, -1, is outside its bounds"),
        ({"start": {"s": np.nan}}, "must be finite"),
        ({"bounds": {"m": (1, 1)}}, "use fixed"),
        ({"bounds": {"m": 3}}, r"must be \(lower, upper\)"),
        ({"bounds": {"mu": (0, 1)}}, "Unknown estimated parameter 'mu'"),
        ({"fixed": ["m", "s"]}, "nothing to estimate"),
        ({"fixed": "m", "shared": [("m", "s")]}, "both fixed and shared"),
        ({"shared": [("m",)]}, "two parameters or more"),
        ({"transforms": {"m": "log"}}, "outside its transform's range"),
        ({"optimizer": "adam"}, "optax optimiser"),
        ({"covariance": "information"}, "no expected information"),
        ({"starts": 10**6}, "from 1 to 1000"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(md.InputError, match=message):
        est.maximize(normal(), **options)


def test_a_fit_refuses_to_be_differentiated():
    loglik = normal()
    with pytest.raises(md.InputError, match="no derivatives"):
        jax.grad(lambda y: est.maximize(loglik.with_data(loglik.data | {"y": y})).loglik)(Y)
