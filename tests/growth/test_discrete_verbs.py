import jax
import jax.numpy as jnp
import numpy as np
import pytest

import macrodiff as md
from macrodiff.growth.stationary import stationary_equivalent
from tests.growth.economies import endogenous, optimal

PERIODS = 30
DATES = np.arange(1, PERIODS + 1)
TREND = np.exp(0.02 * DATES)
START = (0.285 * np.exp(-0.3 * 0.02)) ** (1 / 0.7)


def exact_capital(technology, start=START):
    path = [start]
    for level in technology:
        path.append(0.285 * path[-1] ** 0.3 * level**0.7)
    return path[1:]


@pytest.mark.parametrize(
    ("scenario", "technology", "start"),
    [
        ({}, TREND, START),
        ({"history": {"K": 0.1}}, TREND, 0.1),
        ({"shocks": {"A": {4: 1.5}}}, np.where(DATES == 4, 1.5, TREND), START),
        ({"permanent": {"A": {4: 1.2}}}, TREND * np.where(DATES >= 4, 1.2, 1), START),
        (
            {"news": [md.News(5, param_changes={"g": {8: 0.05}})]},
            np.exp(np.cumsum(np.where(DATES >= 8, 0.05, 0.02))),
            START,
        ),
        ({"guess": {"K": 0.2 * TREND}}, TREND, START),
    ],
)
def test_paths_equal_the_closed_form(scenario, technology, start):
    path = md.simulate(optimal, PERIODS, **scenario)
    np.testing.assert_allclose(path["A"], technology, rtol=1e-12)
    np.testing.assert_allclose(path["K"], exact_capital(technology, start), rtol=1e-8)


def test_terminal_values_are_levels():
    last = md.steady_state(optimal)["C"] * np.exp(0.02 * (PERIODS + 1))
    path = md.simulate(optimal, PERIODS, terminal={"C": last})
    np.testing.assert_allclose(path["K"], START * TREND, rtol=1e-8)


def test_a_path_has_derivatives_in_the_rate():
    def last(g):
        return md.simulate(optimal.with_params(g=g), PERIODS)["K"][-1]

    assert jax.jvp(last, (0.02,), (1.0,))[1] == pytest.approx(
        START * TREND[-1] * (PERIODS - 0.3 / 0.7)
    )


def test_a_parameter_can_change_an_endogenous_rate():
    path = md.simulate(endogenous, PERIODS, param_changes={"A": {3: 0.2}})
    np.testing.assert_allclose(path["C"][3:] / path["C"][2:-1], 0.9 * 1.2)
    np.testing.assert_allclose(path["C"][2:] / path["K"][2:], 1 / 9)


def test_linear_verbs_are_in_detrended_terms():
    np.testing.assert_allclose(md.check(optimal).roots, [0.3, 1 / 0.285])
    np.testing.assert_allclose(md.irf(optimal, "e", 4)["K"], START * 0.01 * 0.3 ** np.arange(4))
    assert md.first_order(optimal).steady_state.growth["K"] == pytest.approx(0.02)
    assert md.moments(optimal).std["K"] == pytest.approx(START * 0.01 / np.sqrt(1 - 0.09))


def test_a_random_walk_with_drift():
    @md.discrete(
        variables={"A": 1.0, "gap": 0.0}, shocks={"e": 0.01}, growth={"A": 0.02, "gap": 0.1}
    )
    def model(y, x, p):
        return [jnp.log(y.A / y[-1].A) - 0.02 - x.e, y.gap - 0.5 * y[-1].gap - y.A * x.e]

    steady, response = md.steady_state(model), md.irf(model, "e", 3)
    assert [steady["gap"], *steady.growth.values] == pytest.approx([0, 0.02, 0.02])
    np.testing.assert_allclose(response["A"], 0.01)
    np.testing.assert_allclose(response["gap"], 0.01 * (0.5 * np.exp(-0.02)) ** np.arange(3))


def test_the_stationary_equivalent():
    found = stationary_equivalent(optimal)
    np.testing.assert_allclose([found.rates, found.exogenous_rates], [[0.02, 0.02], [0, 0.02]])
    assert md.steady_state(found.model)["K"] == pytest.approx(START)
    np.testing.assert_allclose(md.check(found.model).roots, [0.3, 1 / 0.285])


LEVEL = np.exp(-0.02) / (1 - 0.5 * np.exp(-0.04))


@md.discrete(
    variables={"Y": LEVEL}, shocks={"e": 0.1}, exogenous={"A": 1.0}, growth={"Y": 0.0, "A": 0.02}
)
def additive(y, x, p):
    return {"demand": y.Y - 0.5 * y[-2].Y - x[-1].A - x.e}


def test_a_shock_without_trend_is_simulated_exactly_but_has_no_stationary_form():
    gap = md.simulate(additive, 8, shocks={"e": {3: 1.0}})["Y"] - LEVEL * TREND[:8]
    np.testing.assert_allclose(gap, [0, 0, 1, 0, 0.5, 0, 0.25, 0], atol=1e-9)
    assert md.check(additive).verdict == "unique"
    for verb in (md.moments, stationary_equivalent):
        with pytest.raises(md.SolveError, match=r"no stationary form.*'demand'.*A shock"):
            verb(additive)
    assert not md.first_order(additive, throw=False).converged


def test_a_horizon_that_overflows_is_refused():
    with pytest.raises(md.InputError, match=r"limit is 1[45]\d+ periods"):
        md.simulate(optimal, 20_000)
