"""Solved steady states stand in as [100, 101] for the first, and [200, 201] for the second."""

import math

import pytest

from macrodiff.errors import MacrodiffWarning
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE
from tests.dynare.helpers import AR, assert_refused, exogenous_path, params, read, setup_values

pytestmark = pytest.mark.filterwarnings("error")

SOLVE = "\nperfect_foresight_setup(periods=5); perfect_foresight_solver(maxit=9, noprint);"
INITVAL = "initval; e = 1; y = 3*e; x = y + b; end;"


def ends(blueprint):
    """The initial and the terminal [y, x, e, u]."""
    run = blueprint.experiment
    states = run.initial + run.initial_exogenous, run.terminal + run.terminal_exogenous
    return tuple(setup_values(blueprint, state) for state in states)


@pytest.mark.parametrize(
    ("text", "initial", "terminal"),
    [
        ("check; resid;", [3, 5, 1, 0], [3, 5, 1, 0]),
        ("initval; u = 2; end;", [3, 5, 1, 2], [3, 5, 1, 2]),
        ("steady;", [100, 101, 1, 0], [100, 101, 1, 0]),
        ("endval; u = 2; y = 2*y; end;", [3, 5, 1, 0], [6, 5, 1, 2]),
        ("endval; u = 2; end; steady;", [3, 5, 1, 0], [100, 101, 1, 2]),
        ("steady; endval; x = y/2; end;", [100, 101, 1, 0], [100, 50, 1, 0]),
        ("steady; endval; e = 2; end; steady;", [100, 101, 1, 0], [200, 201, 2, 0]),
        ("steady_state_model; y = 6; end;", [100, 101, 1, 0], [100, 101, 1, 0]),
        ("steady_state_model; y = 6; end; endval; e = 2; end;", [3, 5, 1, 0], [100, 101, 2, 0]),
        ("steady_state_model; y = e + b; end; steady(nocheck);", [3, 5, 1, 0], [3, 5, 1, 0]),
        ("homotopy_setup; e, 0, 4; end; steady;", [100, 101, 1, 0], [100, 101, 1, 0]),
    ],
)
def test_initial_and_terminal_states(tmp_path, text, initial, terminal):
    blueprint = read(tmp_path, AR + INITVAL + text + SOLVE)
    assert ends(blueprint) == (initial, terminal)
    assert setup_values(blueprint, blueprint.baseline.guess) == [3, 5]
    assert setup_values(blueprint, blueprint.baseline.exogenous) == initial[2:]
    assert (blueprint.experiment.periods, blueprint.experiment.history) == (5, {})


def test_a_later_solve_starts_from_the_earlier_one(tmp_path):
    blueprint = read(tmp_path, AR + INITVAL + "steady; endval; e = 2; end; steady; steady;" + SOLVE)
    requests = blueprint.experiment.steady_requests
    values = [setup_values(blueprint, x.guess + x.exogenous) for x in requests]
    assert values == [[3, 5, 1, 0], [100, 101, 2, 0]]


def test_a_homotopy_stays_at_its_end(tmp_path):
    text = "homotopy_setup; b, 7; e, 0, 4; end; steady(homotopy_mode=1, homotopy_steps=5);"
    blueprint = read(tmp_path, AR + text + SOLVE)
    assert (blueprint.defaults["b"], ends(blueprint)[1]) == (7, [100, 101, 4, 0])


def test_nocheck_lifts_the_tolerance(tmp_path):
    text = AR + "steady_state_model; y = 1; end; steady(nocheck);"
    assert read(tmp_path, text).closed_form_tolerance == math.inf


@pytest.mark.parametrize("ending", ["", "stoch_simul(order=1, periods=9) y x; b = 9;"])
def test_without_a_simulation_the_experiment_rests(tmp_path, ending):
    blueprint = read(tmp_path, AR + INITVAL + "varobs y; write_latex_dynamic_model;" + ending)
    assert ends(blueprint) == ([100, 101, 1, 0], [100, 101, 1, 0])
    assert blueprint.experiment.steady_requests == (blueprint.baseline,)
    assert (params(blueprint)["b"], blueprint.experiment.periods) == (2, None)


def test_histval_leaves_the_rest_at_zero(tmp_path):
    text = INITVAL + "steady; histval; y(-1) = y/2 + oo_.steady_state(2); end;"
    blueprint = read(tmp_path, AR + text + SOLVE)
    history = blueprint.experiment.history
    values = dict(zip(history, setup_values(blueprint, history.values()), strict=True))
    assert values == {(VARIABLE, 0, 0): 0, (VARIABLE, 0, -1): 151, (EXOGENOUS, 1, 0): 0}


def test_histval_does_not_shift_predetermined_variables(tmp_path):
    text = "var k; predetermined_variables k; model; k(+1) = k/2; end; histval; k(0) = 3; end;"
    blueprint = read(tmp_path, text + SOLVE)
    assert blueprint.experiment.history == {(VARIABLE, 0, 0): blueprint.graph.constant(3)}


@pytest.mark.parametrize(
    ("text", "path"),
    [
        ("shocks; var e; periods 1:2, 4 5; values -2 (a*b + 6), .5; end;", [-2, -2, 1, 7, 0.5]),
        ("v = [4; 5];\nshocks; var e; periods 2:3; values (v); end;", [1, 4, 5, 1, 1]),
        ("shocks; var e; periods 1:3 2; values 4 5; end;", [4, 5, 4, 1, 1]),
        ("shocks; var e; periods 1; values 4; end; shocks(overwrite); end;", [1, 1, 1, 1, 1]),
        (
            "shocks; var e; periods 2; values 5; end; mshocks; var e; periods 1:3; values 3; end;"
            "endval; e = 2; end;",
            [6, 15, 6, 2, 2],
        ),
        (
            "endval; e = 2; end; mshocks(relative_to_initval); var e; periods 1; values 3; end;",
            [3, 2, 2, 2, 2],
        ),
    ],
)
def test_deterministic_shocks(tmp_path, text, path):
    assert exogenous_path(read(tmp_path, AR + INITVAL + text + SOLVE), "e") == path


def test_shocks_follow_the_parameters(tmp_path):
    blueprint = read(tmp_path, AR + "shocks; var u; periods 2; values (b); end; periods 3; simul;")
    assert exogenous_path(blueprint, "u", b=9) == [0, 9, 0]


def test_shocks_that_are_learnt_later(tmp_path):
    text = """shocks(learnt_in=3); var e; periods 3:4; add 1; end;
    shocks(learnt_in=2); var e; periods 2; values 9; end;
    shocks(learnt_in=2, overwrite); var e; periods 4; values 7; end;
    shocks; var e; periods 1:3; values 5; end;
    perfect_foresight_with_expectation_errors_setup(periods=4);
    perfect_foresight_with_expectation_errors_solver;"""
    blueprint = read(tmp_path, AR + INITVAL + text)
    paths = [exogenous_path(blueprint, "e", known_by) for known_by in (1, 2, 3)]
    assert paths == [[5, 5, 5, 1], [5, 5, 5, 7], [5, 5, 6, 8]]
    assert ends(blueprint) == ([3, 5, 1, 0], [100, 101, 1, 0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("corr e, u = a; var e; stderr b; var u = 9;", {(0, 0): 4, (1, 1): 9, (1, 0): 3}),
        ("var e, u = 0.1; var y; stderr 1;", {(1, 0): 0.1}),
        ("var e = 1; end; shocks(overwrite); var u = 2;", {(1, 1): 2}),
    ],
)
def test_covariance(tmp_path, text, expected):
    blueprint = read(tmp_path, f"{AR}shocks; {text} end;")
    values = setup_values(blueprint, blueprint.covariance.values())
    assert dict(zip(blueprint.covariance, values, strict=True)) == expected


@pytest.mark.parametrize(("tolf", "defaults"), [("1e-5", {}), ("1e-12", {"tol": 1e-12})])
def test_only_a_tight_tolerance_is_passed_on(tmp_path, tolf, defaults):
    assert read(tmp_path, f"{AR}simul(periods=2, tolf={tolf});").simulate_defaults == defaults


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SOLVE + "shocks; var u; periods 1; values 1; end;" + SOLVE, "line 7: Only the .* first"),
        ("shocks; var u; periods 0; values 1; end;" + SOLVE, "period 0 has no effect"),
        (
            "perfect_foresight_setup(periods=5); shocks; var u; periods 1; values 1; end;"
            "perfect_foresight_solver;",
            "only at a later perfect_foresight_setup",
        ),
        ("histval; y(0) = 1; end; periods 5;", "histval is ignored"),
    ],
)
def test_statements_without_effect_warn(tmp_path, text, message):
    with pytest.warns(MacrodiffWarning, match=message):
        blueprint = read(tmp_path, AR + text)
    assert (exogenous_path(blueprint, "u"), blueprint.experiment.history) == ([0] * 5, {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("initval; §a = 1; end;", "'a' is a parameter"),
        ("histval; §y(1) = 1; end;", "period 0 and earlier"),
        ("histval; y(0) = 1; end; endval; y = 1; end; §simul(periods=2);", "both histval and"),
        ("§simul;", "periods=N"),
        ("simul(§periods=1000001);", "1,000,000"),
        ("simul(periods=2, §linear_approximation);", "not supported"),
        ("simul(§perods=2);", "Did you mean 'periods'"),
        ("§perfect_foresight_solver;", "needs perfect_foresight_setup"),
        ("perfect_foresight_setup(periods=2); §perfect_foresight_solvr;", "Did you mean"),
        ("perfect_foresight_setup(periods=2);\n§oo_.endo_simul(2) = 1;", "oo_.endo_simul"),
        ("steady\n§check;", "';' missing"),
        ("stoch_simul y\n§shocks; end;", "';' missing"),
        ("§smoother2histval;", "smoother2histval is not supported"),
        ("estimated_params; a; end; §estimation(datafile=obs);" + SOLVE, "not been carried out"),
        ("§endval(learnt_in=2); e = 1; end;", "learnt_in"),
        ("shocks; var e; periods 1 2; §values 1; end;", "2 period(s) or range(s) but 1"),
        ("shocks; var e; periods §3:2; values 1; end;", "backwards"),
        ("shocks; var e; periods 1; values §a; end;", "in parentheses"),
        ("shocks; var §e; end;", "lacks 'stderr' or 'periods'"),
        ("shocks; var §y; periods 1; values 1; end;", "'y' is a variable"),
        ("shocks; var §e; periods 6; values 1; end;" + SOLVE, "only 5 periods"),
        ("shocks(learnt_in=2); var §e; periods 1; values 1; end;", "later period"),
        ("shocks(learnt_in=2); var §e; periods 2; values 1; end;" + SOLVE, "expectation_errors"),
        ("shocks(§surprise); end;", "not supported"),
    ],
)
def test_errors(tmp_path, text, message):
    assert_refused(tmp_path, AR + text, message)
