import jax
import jax.numpy as jnp
import numpy as np
import pytest

import macrodiff as md


@md.continuous(
    variables={"gap": 0.0, "wealth": 1.0, "root": 1.0},
    shocks={"e": 0.1, "u": 0.2},
    params={"speed": 0.7, "mu": 0.05, "edge": 1.0},
    scenario={"history": {"gap": 0.0, "wealth": 1.0}},
)
def market(y, x, p):
    """An Ornstein-Uhlenbeck process beside a geometric Brownian motion."""
    return {
        "gap": md.D(y.gap) + p.speed * y.gap - x.e,
        "wealth": md.Dln(y.wealth) - p.mu - x.u,
        "root": y.root - jnp.sqrt(p.edge + y.gap),
    }


def assert_within_errors(found, exact, bias=0.0):
    assert (abs(found.value - exact) < 3.5 * found.error + bias * abs(exact)).all()
    assert (found.error < 0.02).all()


def test_white_noise_gives_ito_s_moments():
    result, times = md.stochastic(market, 8000, 4), np.arange(1, 5)
    assert result.method == "sde"
    assert_within_errors(result.std("gap"), 0.1 * np.sqrt((1 - np.exp(-1.4 * times)) / 1.4))
    assert_within_errors(result.mean("wealth"), np.exp(0.05 * times))
    spread = np.exp(0.05 * times) * np.sqrt(np.expm1(0.04 * times))
    assert_within_errors(result.std("wealth"), spread)
    assert_within_errors(result.quantile("wealth", 0.5), np.exp(0.03 * times))


def test_given_shocks_are_constant_for_a_period_and_stiff_or_broken_draws_are_retried():
    shocks = {"e": [[0.3, 0.0], [0.3, 0.0], [0.0, -1.4]]}
    with pytest.warns(md.MacrodiffWarning, match=r"draw 2, in period 2.*t = 2: equation 'root'"):
        result = md.stochastic(
            market, shocks=shocks, params={"speed": [0.7, 60, 0.7]}, variables="gap"
        )
    speeds = np.array([[0.7], [60]])
    exact = 0.3 * -np.expm1(-speeds) / speeds * np.exp(-speeds * [0, 1])
    assert "Draws retried: 2." in result.summary()
    np.testing.assert_allclose(result["gap"][:2], exact, atol=1e-7)


def test_the_spread_has_the_derivative_of_its_own_differences():
    def spread(speed):
        model = market.with_params(speed=speed)
        return md.stochastic(model, 16, 2, variables="gap").std("gap").value[-1]

    numeric = (spread(0.7 + 1e-5) - spread(0.7 - 1e-5)) / 2e-5
    assert float(jax.grad(spread)(0.7)) == pytest.approx(numeric, rel=1e-7)


def test_the_steps_are_chosen_at_the_steady_state_that_the_user_s_guess_finds():
    @md.continuous(variables={"a": 0.0}, shocks={"e": 0.01})
    def wells(y, x, p):
        """The root is -0.5 at a = 0, and -60 at a = 11."""
        return [md.D(y.a) + y.a * (y.a - 1 / 11) * (y.a - 11) / 2 - x.e]

    result = md.stochastic(wells.with_guess(a=11.0), 4000, 1, method="first_order")
    assert "steps 256" in result.summary()
    assert_within_errors(result.std("a"), 0.01 / np.sqrt(2 * 60), bias=0.01)


def test_a_jump_variable_stays_on_its_saddle_path():
    @md.continuous(
        variables={"a": 0.0, "price": 0.0},
        shocks={"e": 0.1},
        jumps=["price"],
        steady_state=lambda x, p: {"a": 0.0, "price": 0.0},
    )
    def asset(y, x, p):
        return [md.D(y.a) + 0.5 * y.a - x.e, md.D(y.price) - 0.3 * y.price + y.a]

    result = md.stochastic(asset, 4000, 4)
    assert result.method == "extended_path"
    np.testing.assert_allclose(result["price"], result["a"] / 0.8, atol=1e-6)
    assert_within_errors(result.std("a"), 0.1 * np.sqrt(-np.expm1(-np.arange(1, 5))), bias=0.01)


def test_a_discrete_model_with_growth_is_simulated_about_its_trend():
    @md.discrete(
        variables={"Y": 1.0},
        exogenous={"A": 1.0},
        growth={"Y": 0.01, "A": 0.02},
    )
    def trend(y, x, p):
        return y.Y - 0.5 * y[-2].Y - x.A

    levels = np.exp(0.02 * np.arange(1, 7)) * np.random.default_rng(0).uniform(0.9, 1.1, (2, 6))
    history = {"Y": {0: 2.0, -1: 1.5}}
    result = md.stochastic(trend, shocks={"A": levels}, history=history, variables=["Y", "A"])
    exact = [np.full(2, 1.5), np.full(2, 2.0)]
    for level in levels.T:
        exact.append(0.5 * exact[-2] + level)
    np.testing.assert_allclose(result["Y"], np.transpose(exact[2:]))
    np.testing.assert_allclose(result["A"], levels)
