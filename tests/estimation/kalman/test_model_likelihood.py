import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import macrodiff as md
from macrodiff import estimation as est
from macrodiff.linear.shocks import shock_covariance

NOISE = np.random.default_rng(0).standard_normal((60, 3))
AR = "var y; varexo e; parameters rho; model; y = 1 + rho*(y(-1) - 1) + e; end; varobs y;\n"
SERIES = 1 + 0.1 * NOISE[:12, 0]


@md.discrete(
    variables={"price": 0.0, "dividend": 0.0},
    shocks={"e": 0.5, "u": 0.3},
    correlations={("e", "u"): 0.2},
    params={"beta": 0.9, "rho": 0.6, "mean": 1.0, "unused": 1.0},
)
def asset(y, x, p):
    return {
        "price": y.price - p.beta * y[+1].price - y.dividend - x.u,
        "dividend": y.dividend - p.mean - p.rho * (y[-1].dividend - p.mean) - x.e,
    }


DIVIDEND = 1 + np.convolve(0.5 * NOISE[:, 0], 0.6 ** np.arange(60))[:60]
DATA = pd.DataFrame(
    {"price": 10 + (DIVIDEND - 1) / 0.46 + 0.3 * NOISE[:, 1], "dividend": DIVIDEND},
    pd.period_range("1990Q1", periods=60, freq="Q"),
)
CHOSEN = ["beta", "rho", "mean", "stderr e", "stderr u", "corr e, u"]


def by_hand(beta, rho, mean, std_e, std_u, corr):
    """The asset model's solution is known, and so are its shocks after the first period."""
    gap = DIVIDEND - mean
    u = DATA["price"].to_numpy() - mean / (1 - beta) - gap / (1 - beta * rho)
    both = np.array([[std_e**2, corr * std_e * std_u], [corr * std_e * std_u, std_u**2]])
    first = multivariate_normal(cov=both / [[1 - rho**2, 1], [1, 1]]).logpdf([gap[0], u[0]])
    shocks = np.column_stack([gap[1:] - rho * gap[:-1], u[1:]])
    return first + multivariate_normal(cov=both).logpdf(shocks).sum()


def at_start(loglik):
    """In NumPy, which compiles nothing."""
    return loglik._terms(loglik.start, loglik.data).sum()


@pytest.fixture(scope="module")
def fit():
    return est.estimate(asset, DATA, params=CHOSEN)


def test_the_fit_maximises_the_closed_form_with_its_curvature(fit):
    point, steps = np.array(list(fit.params.values())), 1e-5 * np.eye(6)
    assert fit.loglik == pytest.approx(by_hand(*point), abs=1e-9)

    def slope(at):
        return np.array([by_hand(*at + step) - by_hand(*at - step) for step in steps]) / 2e-5

    hessian = np.array([slope(point + step) - slope(point - step) for step in steps]) / 2e-5
    errors = np.sqrt(np.linalg.inv(-hessian).diagonal())
    assert abs(slope(point) * errors).max() < 1e-3
    np.testing.assert_allclose(list(fit.stderr.values()), errors, rtol=2e-3)
    assert "linearised" in fit.likelihood.note


def test_the_fitted_model_has_the_estimated_shocks(fit):
    std_e, std_u, corr = (float(fit.params[name]) for name in CHOSEN[3:])
    np.testing.assert_allclose(shock_covariance(fit.model)[0], [std_e**2, corr * std_e * std_u])
    assert est.smooth(fit).loglik == pytest.approx(float(fit.loglik))
    assert est.smooth(fit.model, DATA).loglik == pytest.approx(float(fit.loglik))


def test_a_fits_residuals_and_forecasts(fit):
    rho, mean, std = (float(fit.params[name]) for name in ("rho", "mean", "stderr e"))
    gap = DIVIDEND - mean
    np.testing.assert_allclose(fit.residuals["dividend"][1:], (gap[1:] - rho * gap[:-1]) / std)
    dynamic = fit.predictions(dynamic=True)["dividend"]
    np.testing.assert_allclose(dynamic[1:], mean + gap[0] * rho ** np.arange(1, 60))


def test_there_is_no_likelihood_without_a_unique_solution_and_no_callback(fit):
    for wrong in ({"beta": 1.2}, {"rho": 1.05}, {"rho": 1.0}, {"corr e, u": 1.1}):
        assert fit.likelihood(wrong) == -np.inf
    traced = jax.jit(lambda params: fit.likelihood(params)).trace(fit.params)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_by_default_all_that_matters_is_estimated_from_the_models_values():
    loglik = est.likelihood(asset, DATA)
    assert list(loglik.start) == CHOSEN[:5]
    assert at_start(loglik) == pytest.approx(by_hand(0.9, 0.6, 1, 0.5, 0.3, 0.2))
    moved = est.likelihood(asset, DATA, params={"stderr u": 0.7})
    assert at_start(moved) == pytest.approx(by_hand(0.9, 0.6, 1, 0.5, 0.7, 0.2))


def test_smoothed_shocks_decomposition_and_forecasts():
    found = est.smooth(asset, DATA, forecast=3)
    np.testing.assert_allclose(found.shocks["e"][1:], 0.5 * NOISE[1:, 0], atol=1e-9)
    np.testing.assert_allclose(found.decomposition["price", "u"], 0.3 * NOISE[:, 1], atol=1e-9)
    start = (DIVIDEND[0] - 1 - found.shocks["e"][0]) * 0.6 ** np.arange(60)
    np.testing.assert_allclose(found.decomposition["dividend", "initial state"], start, atol=1e-9)
    np.testing.assert_allclose(
        found.decomposition.to_pandas()["price"].sum(axis=1), DATA.price - 10
    )
    powers = 0.6 ** np.arange(3)
    np.testing.assert_allclose(found.forecast["dividend"], 1 + 0.6 * powers * (DIVIDEND[-1] - 1))
    np.testing.assert_allclose(found.forecast.std["dividend"], 0.5 * np.cumsum(powers**2) ** 0.5)
    assert str(found.forecast.dates[0]) == "2005Q1"
    for result in (found, found.shocks, found.forecast, found.decomposition):
        assert "linearised" in result.summary()
        assert "linearised" in result.plot().get_supxlabel()


def test_measurement_errors_gaps_and_averages_equal_a_state_space_by_hand():
    data = DATA.copy()
    data.iloc[1::2, 0] = np.nan
    rule, noise = {"price": ("average", 2)}, [[0.25, 0.03], [0.03, 0.09]]
    space = est.StateSpace(
        np.diag([0.6, 0]), [[1 / 0.46, 1], [1, 0]], noise, [0, 0.04], intercept=[10, 1],
        series=list(data), aggregate=rule,
    )  # fmt: skip
    found = est.smooth(asset, data, aggregate=rule, measurement_errors={"dividend": 0.2})
    assert found.loglik == pytest.approx(float(space.loglik(data)))
    np.testing.assert_allclose(found["dividend"] - 1, est.kalman_smoother(space, data)["state1"])


def test_an_observed_exogenous_series_and_a_unit_root(mod):
    model = mod(
        "var y; varexo e g; parameters b; b = 2; model; y = y(-1) + b*g + e; end;"
        "shocks; var e = 4; end;"
    )
    data = {"y": [*SERIES[:-1], np.nan], "g": NOISE[:12, 1]}
    steps = np.diff(SERIES[:-1]) - 2 * NOISE[1:11, 1]
    found = est.smooth(model, data, forecast=1)
    assert found.loglik == pytest.approx(norm(0, 2).logpdf(steps).sum() + norm.logpdf(0))
    assert found.forecast["y"][0] == pytest.approx(SERIES[-2] + 2 * NOISE[11, 1])
    assert "stay at the baseline: g" in est.smooth(model, {"y": SERIES}).note
    with pytest.raises(md.InputError, match="forecast needs data for g"):
        est.smooth(model, data, forecast=2)
    with pytest.raises(md.ModelError, match="unit root"):
        est.smooth(model, data, initial="stationary")


def test_a_growing_model_is_measured_in_levels_or_logs():
    @md.discrete(
        variables={"y": 2.0}, exogenous={"a": 2.0}, shocks={"e": 0.1}, growth={"a": 0.02, "y": 0.02}
    )
    def growing(y, x, p):
        return {"y": y.y - x.a * jnp.exp(x.e)}

    trend = 2 * np.exp(0.02 * np.arange(1, 13))
    data = {"y": trend * SERIES}
    in_levels = norm(trend, 0.1 * trend).logpdf(data["y"]).sum()
    assert est.smooth(growing, data).loglik == pytest.approx(in_levels)
    in_logs = norm(0, 0.1).logpdf(np.log(SERIES)).sum()
    assert est.smooth(growing, data, log=True).loglik == pytest.approx(in_logs)


@pytest.mark.parametrize(
    ("text", "gaps", "first_std"),
    [
        ("estimation(first_obs=3, nobs=6);", SERIES[2:8] - 1, 0.25),
        ("estimation(lik_init=2);", SERIES - 1, 10**0.5),
        ("estimation(presample=1);", SERIES - 1, None),
        ("estimation(prefilter=1);", SERIES - SERIES.mean(), 0.25),
        ("estimation(loglinear);", np.log(SERIES), 0.25),
        ("estimation(loglinear, logdata);", SERIES, 0.25),
        (
            "observation_trends; y (rho/6); end; estimation(first_obs=2);",
            (SERIES - 1 - 0.1 * np.arange(1, 13))[1:],
            0.25,
        ),
    ],
)
def test_a_files_options_are_honoured(mod, text, gaps, first_std):
    model = mod(AR + "estimated_params; rho, 0.6; stderr e, 0.2; end;" + text)
    expected = norm(0, 0.2).logpdf(gaps[1:] - 0.6 * gaps[:-1]).sum()
    expected += norm(0, first_std).logpdf(gaps[0]) if first_std else 0
    assert at_start(est.likelihood(model, {"y": SERIES})) == pytest.approx(expected)


def test_starts_and_bounds_come_from_the_file_unless_the_user_changed_them(mod):
    model = mod(
        AR + "rho = 0.1;"
        "estimated_params; rho, beta_pdf, 0.5, 0.1; stderr e, 0.2, -1, 3; stderr y, 0.1; end;"
    )
    loglik = est.likelihood(model, {"y": SERIES})
    assert loglik.start == {"rho": 0.5, "stderr e": 0.2, "stderr y": 0.1}
    assert loglik.bounds == {"rho": (0, 1), "stderr e": (0, 3), "stderr y": (0, np.inf)}
    assert "priors are not used" in loglik.note
    assert est.likelihood(model.with_params(rho=0.7), {"y": SERIES}).start["rho"] == 0.7


def test_a_formula_that_dynare_would_not_follow_gives_a_warning(mod):
    model = mod(AR + "parameters a; a = 1; rho = a/2; estimated_params; a, 1; stderr e, 1; end;")
    with pytest.warns(md.MacrodiffWarning, match="follow estimated ones.*rho"):
        est.likelihood(model, {"y": SERIES})


def test_a_refused_option_stops_only_the_estimation(mod):
    model = mod(AR + "rho = 0.5;\nestimation(order=2);")
    with pytest.raises(md.ModFileError, match=r"line 3.*'order'"):
        est.likelihood(model, {"y": SERIES})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"stderr u": 0.0}}, r"singularity.*'dividend'.*1990Q1"),
        ({"params": ["stderr price"], "observed": "dividend"}, "price is not observed"),
        ({"params": ["corr e, price"]}, "two different shocks"),
        ({"params": ["stderr v"]}, "Unknown shock or variable"),
        ({"params": ["rhoo"]}, "Did you mean 'rho'"),
        ({"log": True}, "dividend is measured in logs, but is -"),
        ({"presample": 60}, "too few observations"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(md.MacrodiffError, match=message):
        est.likelihood(asset, DATA, **options)


def test_a_variable_does_not_take_the_column_of_another(mod):
    model = mod(AR.replace("var y;", "var y Y;").replace("end;", "Y = exp(y); end; rho = 0.5;"))
    with pytest.raises(md.InputError, match="no series y"):
        est.likelihood(model, {"Y": np.exp(SERIES)})


def test_the_forecast_of_a_partly_observed_array_is_whole():
    @md.discrete(variables={"z": np.zeros(2)}, shocks={"e": 1.0})
    def chain(y, x, p):
        return {"z": y.z - 0.5 * y[-1].z - jnp.array([1.0, 2.0]) * x.e}

    forecast = est.smooth(chain, {"z[0]": SERIES}, forecast=1).forecast
    np.testing.assert_allclose(forecast["z"], [SERIES[-1] * np.array([0.5, 1.0])])


@pytest.mark.slow
def test_a_unit_root_is_judged_at_the_start_and_bars_a_likelihood_ratio(mod):
    walk = mod(AR + "rho = 1; shocks; var e; stderr 0.1; end;")
    free = est.estimate(walk, {"y": SERIES}, start={"rho": 0.5})
    assert abs(free.params["rho"]) < 1
    with pytest.raises(md.InputError, match="diffuse along 1 of the roots"):
        free.lr_test(est.estimate(walk, {"y": SERIES}, fixed={"rho": 1.0}))
