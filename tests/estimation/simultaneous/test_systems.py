import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import macrodiff as md
from macrodiff import estimation as est


@md.discrete(
    variables={"q": 1.0, "price": 1.0, "sales": 1.0, "u": 0.0},
    shocks={"e_demand": lambda p: p.size, "e_supply": 1.0},
    exogenous={"income": 1.0, "cost": 1.0},
    params={"a": 0.5, "b": 1.0, "rho": 0.0, "size": 1.0, "scale": 1.0, "tax": 0.1},
    derived={"half": lambda p: p.a / 2},
)
def market(y, x, p):
    """Nonlinear, with an autoregressive error, a restriction across equations and an identity."""
    return {
        "demand": y.q - x.income * y.price**-p.a * jnp.exp(y.u),
        "taste": y.u - p.rho * y[-1].u - x.e_demand,
        "supply": y.price - p.b * x.cost - p.half * y.q - p.scale * x.e_supply,
        "sales": y.sales - (1 + p.tax) * y.price * y.q,
    }


def simulated(periods=80):
    random = np.random.default_rng(0)
    income, cost = random.uniform(1, 3, (2, periods))
    u, prices = np.zeros(periods), np.zeros(periods)
    for t in range(periods):
        u[t] = 0.6 * u[t - 1] + 0.1 * random.normal()
        level, pull = 1.5 * cost[t] + 0.1 * random.normal(), 0.4 * income[t] * np.exp(u[t])
        prices[t] = optimize.brentq(lambda p, a=level, b=pull: p - a - b * p**-0.8, 0.01, 100)
    q = income * prices**-0.8 * np.exp(u)
    return {"q": q, "price": prices, "sales": 1.1 * prices * q, "income": income, "cost": cost}


DATA = simulated()


def by_hand(theta):
    a, b, rho = theta
    u = np.log(DATA["q"] / DATA["income"]) + a * np.log(DATA["price"])
    q, price, cost = (DATA[name][1:] for name in ("q", "price", "cost"))
    errors = np.column_stack([u[1:] - rho * u[:-1], price - b * cost - a / 2 * q])
    density = stats.multivariate_normal(cov=errors.T @ errors / len(q)).logpdf(errors)
    return (density + np.log(1 / q + a * a / 2 / price)).sum()


def test_a_nonlinear_system_equals_scipy_on_its_density():
    fit = est.estimate(market, DATA)
    assert list(fit.params) == ["a", "b", "rho"]
    options = {"xatol": 1e-8, "fatol": 1e-12}
    best = optimize.minimize(
        lambda t: -by_hand(t), [1, 1, 0], method="Nelder-Mead", options=options
    )
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-8)
    np.testing.assert_allclose([*fit.params.values()], best.x, atol=1e-6)
    table = fit.to_pandas()
    assert (abs(table.estimate - [0.8, 1.5, 0.6]) < 3 * table.stderr).all()
    assert fit.model.params["size"] == pytest.approx(np.sqrt((fit.residuals.e_demand**2).mean()))


def test_what_cannot_be_estimated_is_named():
    with pytest.raises(md.InputError, match=r"tax cannot be estimated.*equation 'sales'"):
        est.estimate(market, DATA, params=["a", "tax"])
    negative = DATA | {
        name: DATA[name] * np.where(np.arange(80) == 9, -1, 1) for name in ("q", "sales")
    }
    with pytest.raises(md.SolveError, match="e_demand cannot be evaluated for 10"):
        est.estimate(market, negative, start="model")


def test_a_mod_file_gives_the_parameters_and_bounds(mod):
    model = mod(
        "var y; varexo e z; parameters a b; a = 0.5; b = 2; model; y = a*y(-1) + b*z + e; end;"
        "estimated_params; a, 0.3, 0, 1; stderr e, 0.1; end; varobs y;"
    )
    loglik = est.likelihood(model, {"y": DATA["q"], "z": DATA["cost"]}, method="fiml")
    assert (loglik.start, loglik.bounds) == ({"a": 0.3}, {"a": (0, 1)})
    errors = DATA["q"][1:] - 0.3 * DATA["q"][:-1] - 2 * DATA["cost"][1:]
    assert loglik() == pytest.approx(
        stats.norm.logpdf(errors, 0, np.sqrt((errors**2).mean())).sum()
    )


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("y = a*z(+1) + e; z = u;", r"has a lead of z.*kalman"),
        ("y = a*z + e + e(-1); z = u;", r"has a lag of e.*kalman"),
        ("y = a*z + e + u; z = 1;", "do not pair off"),
        ("y = a*z + e + exp(e); z = u;", "no formula for e"),
        ("y = a*z; z = 1;", "has no shocks"),
    ],
)
def test_models_that_fiml_cannot_take(mod, equations, message):
    model = mod(
        f"var y z; varexo e u; parameters a; a = 0.5; model; {equations} end;"
        "shocks; var e = 1; var u = 1; end;"
    )
    with pytest.raises(md.ModelError, match=message):
        est.estimate(model, {"y": DATA["q"], "z": DATA["cost"]}, method="fiml")
