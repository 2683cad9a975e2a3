"""The automatic horizon and the terminal report, on the models of Anderson (1999) and of Roeger and
in 't Veld (1999)."""

import jax
import numpy as np
import pytest

import macrodiff as md
from tests.economies import open_economy
from tests.growth.economies import optimal
from tests.ode.systems import dornbusch

RISE = {"Y": {5: 1.01}}
UNSTABLE_ROOT = 1.025 + np.sqrt(0.05**2 / 4 + 0.01 / 1.05)
THREE = ["steady_state", "old_steady_state", "constant_level"]
ERRORS = {
    10: [1.403e-3, -5.207e-3, -1.526e-3],
    25: [8.862e-5, -1.272e-3, -6.639e-5],
    50: [6.480e-7, -7.063e-5, -4.755e-7],
    100: [3.383e-11, -1.910e-7, -2.482e-11],
}
"""In C[1] under those three conditions, from dense solves of the linear model."""


@pytest.fixture(scope="module")
def report():
    terminals = ["saddle_path", *THREE]
    return md.terminal_report(
        open_economy, 10, terminals=terminals, horizons=[25, 50], permanent=RISE
    )


def test_errors_of_the_three_terminal_conditions(report):
    assert report.reference["C"][0] == pytest.approx(1 + 0.01 * UNSTABLE_ROOT**-4, abs=1e-10)
    np.testing.assert_allclose(report["C"][1:, :, 0].T, [ERRORS[25], ERRORS[50]], rtol=1e-3)
    assert abs(np.asarray(report["C", "saddle_path"])).max() < 1e-9


def test_tables_and_chart(report):
    table = report.to_pandas()
    assert table.loc[("constant_level", 50, 1), "C"] == pytest.approx(-4.755e-7, rel=1e-3)
    assert report.reliable["saddle_path", 25] == 10 and report.reliable["steady_state", 25] == 0
    within = abs(table.loc["constant_level"].loc[50]).max(axis=1) < 1e-6
    assert 0 < report.reliable["constant_level", 50] == within.sum() < 10
    assert report.largest["old_steady_state", 25] == abs(table).max(axis=None)
    assert "against saddle_path over 50 periods" in report.summary()
    assert [axes.get_title() for axes in report.plot().axes] == ["F", "C"]


def test_the_horizon_covers_the_scenario_and_only_the_periods_come_back():
    path = md.simulate(open_economy, 3, permanent={"Y": {15: 1.01}}, horizon="auto")
    assert (path.periods, path.horizon, path["Y"].shape) == (3, 50, (3,))
    assert path["C"][0] == pytest.approx(1 + 0.01 * UNSTABLE_ROOT**-14, abs=1e-10)
    assert "horizon of 50" in path.summary()
    fixed = md.simulate(open_economy, 3, permanent={"Y": {15: 1.01}}, horizon=25)
    np.testing.assert_allclose(fixed.to_pandas(), path.to_pandas(), atol=1e-9)


def test_bad_arguments():
    for horizon, message in [(5, "horizon must be from 10"), ("long", "Unknown horizon")]:
        with pytest.raises(md.InputError, match=message):
            md.simulate(open_economy, 10, horizon=horizon)
    for arguments, message in [
        ({"terminals": ["levels"]}, "Unknown terminal condition"),
        ({"terminals": []}, "at least one"),
        ({"horizons": [5]}, "A horizon must be from 10"),
        ({"threshold": -1}, "positive"),
        ({"terminal": "saddle_path"}, "Unknown argument 'terminal'"),
    ]:
        with pytest.raises(md.InputError, match=message):
            md.terminal_report(open_economy, 10, **arguments)


@pytest.mark.slow
def test_errors_at_the_shortest_and_longest_horizons():
    report = md.terminal_report(
        open_economy, 1, terminals=["saddle_path", *THREE], horizons=[10, 100], permanent=RISE,
        tol=1e-14, method="lbj",
    )  # fmt: skip
    np.testing.assert_allclose(report["C"][1:, :, 0].T, [ERRORS[10], ERRORS[100]], rtol=1e-3)


@pytest.mark.slow
def test_the_report_names_a_singular_case():
    model, terminals = md.load("small-open-economy").with_params(a=0.0), ["saddle_path", THREE[2]]
    report = md.terminal_report(model, 25, terminals=terminals, horizons=[25])
    assert "singular in period 25" in report.failures["constant_level", 25]
    assert np.isnan(report["C", "constant_level"]).all() and "singular" in report.summary()
    assert report.reliable["constant_level", 25] == 0


@pytest.mark.slow
def test_type_three_iterations_undo_a_wrong_terminal_value():
    model, wrong = md.load("money-demand"), {"p": 0.8}
    short = md.simulate(model, 5, terminal=wrong, method="fair_taylor")
    path = md.simulate(model, 5, terminal=wrong, method="fair_taylor", horizon="auto", guess=short)
    assert abs(short["p"][0] - 0.71888214) > 1e-3
    assert path["p"][0] == pytest.approx(0.71888214, abs=1e-8)


@pytest.mark.slow
def test_a_path_that_never_settles_is_an_error():
    @md.discrete(variables={"a": 0.0}, exogenous={"g": 0.01})
    def drifting(y, x, p):
        return [y.a - y[+1].a - x.g]

    with pytest.raises(md.SolveError, match=r"does not settle.*a still moves"):
        md.simulate(drifting, 5, terminal={"a": 0.0}, horizon="auto")
    path = md.simulate(drifting, 5, terminal={"a": 0.0}, horizon="auto", throw=False)
    assert not path.converged and np.isnan(path["a"]).all()


@pytest.mark.slow
def test_derivatives_and_jit():
    def first(level, horizon="auto"):
        return md.simulate(open_economy, 2, permanent={"Y": {5: level}}, horizon=horizon)["C"][0]

    assert jax.grad(first)(1.01) == pytest.approx(UNSTABLE_ROOT**-4)
    assert jax.jit(first, static_argnums=1)(1.01, 25) == pytest.approx(first(1.01))
    with pytest.raises(md.InputError, match="outside jit"):
        jax.jit(first)(1.01)


@pytest.mark.slow
def test_growth_and_continuous_time():
    terminals = ["saddle_path", "old_steady_state"]
    report = md.terminal_report(
        optimal, 25, terminals=terminals, horizons=[25], shocks={"e": [0.1]}
    )
    assert report.largest.values.max() < 1e-8  # The old growth path is also the new one.
    scenario = {"history": {"p": 0.1}, "terminal": "steady_state"}
    path, long = (md.simulate(dornbusch, 3, horizon=h, **scenario) for h in ("auto", 200))
    assert path.periods == 3 and path.horizon >= 50
    np.testing.assert_allclose(path.to_pandas(), long.to_pandas(), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "setting", "needed"),
    [
        ("boucekkine", {}, [22, 47]),
        ("money-demand", {"lambda": 1.5}, [9, 18]),
        ("money-demand", {"lambda": 1.9}, [7, 16]),
        ("money-demand", {"lambda": 2.3}, [6, 12]),
    ],
)
def test_the_saddle_path_halves_the_horizon(name, setting, needed):
    """From these horizons on, period 1 is within 1e-8, each variable over its fixed point."""
    model = md.load(name).with_params(setting)
    steady = md.steady_state(model)
    history = {"m": 1.1 * steady["m"], "s": 0.9 * steady["s"]} if setting else {"w": 1.05}
    exact = md.simulate(model, 1, history=history, horizon=100, tol=1e-13).to_pandas()
    for terminal, horizon in zip(["saddle_path", "steady_state"], needed, strict=True):
        errors = []
        for length in (horizon - 1, horizon, horizon + 1):
            path = md.simulate(
                model, 1, history=history, terminal=terminal, horizon=length, tol=1e-13
            )
            errors.append(np.linalg.norm((path.to_pandas() - exact) / steady.to_pandas()))
        assert errors[0] > 1e-8 > max(errors[1:]), (terminal, errors)


@pytest.mark.slow
def test_the_quest_experiment_on_world():
    """Productivity rises by 1% for good. Levels and differences agree; old values spoil the end."""
    world = md.load("world", defines={"N": 2})
    rise = {"ea_1": 0.001, "ea_2": 0.001}
    report = md.terminal_report(
        world, 400, terminals=["saddle_path", *THREE], horizons=[400], permanent=rise
    )
    levels, old, differences = (abs(np.asarray(report["y_1", name]))[0] for name in THREE)
    effect = float(report.reference["y_1"][-1] - md.steady_state(world)["y_1"])
    assert max(levels.max(), differences.max(), old[:200].max()) < 1e-3 * effect
    assert old.max() > 0.5 * effect
