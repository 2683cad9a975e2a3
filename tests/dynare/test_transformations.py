"""What changes the equations. Each model has a solution in closed form."""

import numpy as np
import pytest

import macrodiff as md
from macrodiff.dynare.script import Script
from tests.dynare.helpers import AR, assert_refused, model_values, read, setup_values

pytestmark = pytest.mark.filterwarnings("error::macrodiff.errors.MacrodiffWarning")

PHILLIPS = """var p x; varexo u; parameters beta kappa; beta = 0.9; kappa = 0.5;
model(linear); p = beta*p(+1) + kappa*x + u; end; shocks; var u = 1; end;
"""


def load(folder, text, **arguments):
    (folder / "test.mod").write_text(text)
    return md.load(folder / "test.mod", **arguments)


def test_an_expectation_does_not_know_the_present_shock(tmp_path):
    model = load(
        tmp_path,
        """var z y; varexo e; model; z = z(-1)/2 + 1 + e; y = 1/EXPECTATION(-1)(z(+1)); end;
        steady_state_model; z = 2; y = 1/z; end; shocks; var e = 1; end;""",
    )
    np.testing.assert_allclose(md.irf(model, "e", 3)["y"], [0, -1 / 16, -1 / 32], atol=1e-12)
    assert model.variables == ("z", "y", "AUX_EXPECT_1")


@pytest.mark.parametrize(
    ("declarations", "equation"),
    [
        ("trend_var(growth_factor=g) A; var(deflator=A(-1)) y;", "y(+1) = 3*y(-1) + A(+2)"),
        (
            "log_trend_var(log_growth_factor=log(g)) A; var(log_deflator=A(-1)) w; var y;",
            "exp(w(+1)) = 3*exp(w(-1)) + exp(A(+2)); y = 0",
        ),
    ],
)
def test_trends_are_removed(tmp_path, declarations, equation):
    blueprint = read(tmp_path, f"var g; {declarations} model; g = 2; {equation}; end; steady;")
    point = {"g(-1)": 2, "g": 3, "g(+1)": 5, "g(+2)": 7, "y(-1)": 11, "y(+1)": 13}
    point |= {"w(-1)": np.log(11), "w(+1)": np.log(13)}
    assert model_values(blueprint, blueprint.equations[1:2], point) == pytest.approx(
        [13 - 5.5 - 35]
    )


def test_forward_variables_as_changes(tmp_path):
    text = "var y; model(differentiate_forward_vars); y = y(+2)/2; end;"
    blueprint = read(tmp_path, text)
    point = {"y": 4, "y(-1)": 1, "AUX_DIFF_FWRD_1": 2}
    point |= {"AUX_DIFF_FWRD_1(+1)": 10, "AUX_DIFF_FWRD_1(+2)": 20}
    assert model_values(blueprint, blueprint.equations, point) == [4 - 17, 2 - 3]


def test_commitment_follows_the_price_level_rule(tmp_path):
    """Gali (2015), section 5.2.2: x = -(kappa/weight) times the price level."""
    text = PHILLIPS + "planner_objective p^2 + x^2/4; ramsey_model(planner_discount=beta);"
    model = load(tmp_path, text).with_params(beta=0.99)
    response = md.irf(model, "u", 6)
    np.testing.assert_allclose(response["x"], -2 * np.cumsum(response["p"]), atol=1e-10)
    share = 0.25 / (0.25 * 1.99 + 0.25)
    root = (1 - np.sqrt(1 - 4 * 0.99 * share**2)) / (2 * share * 0.99)
    assert response["p"][0] == pytest.approx(root)


def test_a_closed_form_in_the_instruments_is_the_planners_guess(tmp_path):
    text = """var c h; model; c = sqrt(h); end; steady_state_model; c = sqrt(h); end;
    initval; h = 0.25; end; planner_objective log(c) - h; ramsey_policy(instruments=(h));"""
    blueprint = read(tmp_path, text)
    assert setup_values(blueprint, blueprint.baseline.guess) == pytest.approx([0.5, 0.25, -1.5])
    steady = md.steady_state(load(tmp_path, text))
    assert (steady["h"], steady["MULT_1"]) == pytest.approx((0.5, -(2**0.5)))


def test_bounds_go_with_the_planners_condition(tmp_path):
    text = """planner_objective p^2 + x^2; ramsey_model; ramsey_constraints; x > -1; end;
    simul(periods=2, lmmcp);"""
    blueprint = read(tmp_path, PHILLIPS + text)
    found = [
        model_values(blueprint, blueprint.equations[2:], {"x": x, "MULT_1": -8}) for x in (0, -4)
    ]
    assert found == [[1], [-4]]


def test_unused_declarations(tmp_path):
    text = """var idle y; varexo e; parameters a; var(log) z; model; y = 1; z = 2; end;
    initval; idle = 3; y = idle; end;"""
    with pytest.warns(md.MacrodiffWarning, match="No equation uses idle"):
        blueprint = read(tmp_path, text)
    assert blueprint.variables.labels == ("y", "z")
    assert setup_values(blueprint, blueprint.baseline.guess) == [3, 0]


def test_commands_before_occbins_use_the_slack_regime(tmp_path):
    text = """var y; model; [name='y', relax='c'] y = 1; [name='y', bind='c'] y = 0; end;
    §occbin_constraints; name 'c'; bind y < 0; end; steady; occbin_solver;"""
    assert_refused(tmp_path, text, "occbin_constraints is not supported")
    steps = list(Script(tmp_path / "test.mod"))
    assert [x.keyword for x in steps] == ["occbin_constraints", "steady", "occbin_solver"]
    assert md.steady_state(steps[1].model)["y"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PHILLIPS + "§ramsey_model;", "one planner_objective"),
        (PHILLIPS + "planner_objective p^2; ramsey_model(§discount=1);", "'discount'"),
        (PHILLIPS + "planner_objective p^2; §discretionary_policy;", "not supported"),
        (AR + "§trend_var A;", "growth factor"),
        (AR + "var(§deflator=y) y;", "the very name"),
        (AR + "trend_var(growth_factor=b) A; initval; §A = 1; end;", "'A' is a trend"),
        (
            "trend_var(growth_factor=2) A; var(deflator=A) y; model; y = A + 1; end; §steady;",
            "do not cancel in equation 1",
        ),
        ("var y; varexo_det g; model; y = g; end; shocks; var §g = 1; end;", "no variance"),
    ],
    ids=lambda text: text[-24:],
)
def test_errors(tmp_path, text, message):
    assert_refused(tmp_path, text, message)
