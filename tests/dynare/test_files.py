"""The other files that a .mod file needs: series, saved values and steady states."""

import jax
import numpy as np
import pytest
import scipy.optimize

import macrodiff as md
from macrodiff.dynare.script import Script
from tests.dynare.helpers import AR, assert_refused, exogenous_path, params, read, setup_values

pytestmark = pytest.mark.filterwarnings("error::macrodiff.errors.MacrodiffWarning")

TABLE = "date,y,x,e,u\n" + "".join(f"2000Q{i},{i},{10 * i},{i / 10},{-i}\n" for i in range(1, 5))
VECTORS = """INIT__ = '2000Q1'; y = [1; 2; 3; 4]; x = 10*y;
d = [1 -1; 2 -2; 3 -3; 4 -4]; e = d(:, 1)/10; u = d(:, 2);"""
ROOT = "var y z; parameters a b; a = 8; model; y^3 = a; z = b*y; end;"


def history(blueprint):
    found = blueprint.experiment.history
    return dict(zip(found, setup_values(blueprint, found.values()), strict=True))


@pytest.mark.parametrize(
    "command",
    [
        "initval_file(datafile='rows.csv');",
        "initval_file(datafile=vectors, first_simulation_period=2000Q3);",
        "initval_file(filename=rows, last_obs=4, nobs=4);",
    ],
)
def test_initval_file(tmp_path, command):
    (tmp_path / "rows.csv").write_text(TABLE)
    (tmp_path / "vectors.m").write_text(VECTORS)
    text = "mshocks; var u; periods 1; values 2; end; simul(periods=2);"
    blueprint = read(tmp_path, AR + command + text)
    assert history(blueprint) == {
        ("variable", 0, 0): 2,
        ("variable", 0, -1): 1,
        ("exogenous", 1, 0): -2,
    }
    assert (exogenous_path(blueprint, "e"), exogenous_path(blueprint, "u")) == (
        [0.3, 0.4],
        [-6, -4],
    )


def test_each_lead_has_its_own_terminal_value(tmp_path):
    (tmp_path / "rows.csv").write_text(TABLE)
    (tmp_path / "test.mod").write_text(
        "var y; varexo e; model; y = y(+2) + e(+1); end; simul(periods=2, datafile=rows);"
    )
    np.testing.assert_allclose(md.simulate(md.load(tmp_path / "test.mod"))["y"], [3.2, 4.3])


def test_histval_file(tmp_path):
    (tmp_path / "rows.csv").write_text(TABLE)
    blueprint = read(tmp_path, AR + "histval_file(datafile=rows, first_obs=2); simul(periods=9);")
    assert sorted(history(blueprint).values()) == [-3, 2, 3]


def test_the_data_of_an_estimation_may_be_assignments(tmp_path):
    (tmp_path / "vectors.m").write_text(VECTORS)
    (tmp_path / "test.mod").write_text(AR + "estimation(datafile=vectors);")
    [step] = Script(tmp_path / "test.mod")
    assert step.data().loc["2000Q2"].to_dict() == {"y": 2, "x": 20, "e": 0.2, "u": -2}


def test_saved_values(tmp_path):
    (tmp_path / "kept.txt").write_text("b 7\ny 1.5e0\ne -1\nAUX_ENDO_LAG_0_1 3\n")
    blueprint = read(tmp_path, AR + "load_params_and_steady_state('kept.txt');")
    start = blueprint.baseline
    assert params(blueprint) == {"a": 0.5, "b": 7}
    assert setup_values(blueprint, start.guess + start.exogenous) == [1.5, 0, -1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("initval_file(§datafile=start);", "no data file 'start'"),
        ("initval_file(datafile=rows); §simul(periods=3);", "2 of history and 3 after"),
        ("varexo z; §initval_file(datafile=rows);", "lacks z"),
        ("§initval_file(datafile=rows, first_simulation_period=2);", "longest lag is 2"),
        ("initval_file(datafile=rows, §first_obs=1999Q1);", "no date 1999Q1"),
        ("initval_file(§series=data);", "'series'"),
        ("§histval_file(datafile=gaps); simul(periods=1);", "no value of y in 2000Q2"),
        ("§initval_file(datafile=code);", "'y' cannot be worked out"),
        ("§load_params_and_steady_state('rows.csv');", "not followed by a number"),
        (
            "save_params_and_steady_state('rows.csv'); load_params_and_steady_state§('rows.csv');",
            "would be written",
        ),
    ],
)
def test_errors(tmp_path, text, message):
    (tmp_path / "rows.csv").write_text(TABLE)
    (tmp_path / "gaps.csv").write_text(TABLE.replace("Q2,2", "Q2,"))
    (tmp_path / "code.m").write_text("y = system('echo 1');")
    assert_refused(tmp_path, AR + text, message)


def test_a_homotopy_stays_on_its_branch(tmp_path):
    """From the guess 1, Newton's method alone would go to the other root, 4."""
    (tmp_path / "test.mod").write_text(
        """var y; parameters a; model; (y - a)^2 = 1; end; a = 0; initval; y = 1; end;
        homotopy_setup; a, 5; end; steady(homotopy_mode=1, homotopy_steps=8);"""
    )
    assert md.steady_state(md.load(tmp_path / "test.mod"))["y"] == pytest.approx(6)


def by_formula(x, p):
    return {"y": p.a ** (1 / 3), "z": 1.0, "b": p.a ** (-1 / 3)}


def by_search(x, p):
    y = scipy.optimize.brentq(lambda y: y**3 - p.a, 0, 10, xtol=1e-15)
    return {"y": y, "z": 1.0, "b": 1 / y}


@pytest.mark.parametrize("function", [by_formula, pytest.param(by_search, marks=pytest.mark.slow)])
def test_a_function_stands_in_for_the_steady_state_file(tmp_path, function):
    (tmp_path / "test.mod").write_text(ROOT)
    (tmp_path / "test_steadystate.m").write_text("")
    model = md.load(tmp_path / "test.mod", steady_state=function)
    assert md.steady_state(model.with_params(a=27))["y"] == pytest.approx(3)
    slope = jax.grad(lambda a: model.with_params(a=a).derived["b"])(8.0)
    assert slope == pytest.approx(-1 / 48, rel=1e-7)


def test_the_function_is_named_in_a_file(tmp_path):
    block = "steady_state_model; [y, z] = helper(a); end; steady; a = 1; steady;"
    (tmp_path / "test.mod").write_text(ROOT + block)
    (tmp_path / "rest.py").write_text(
        "import math\ndef find(x, p): return {'y': math.cbrt(p.a), 'z': 1, 'b': 1/math.cbrt(p.a)}"
    )
    steps = Script(tmp_path / "test.mod", steady_state=f"{tmp_path}/rest.py:find")
    assert [step.values for step in steps] == [{"y": 2, "z": 1}, {"y": 1, "z": 1}]
    with pytest.raises(md.InputError, match="Did you mean 'find'"):
        md.load(tmp_path / "test.mod", steady_state=f"{tmp_path}/rest.py:fnd")


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, p: {"yy": 1.0}, "Did you mean 'y'"),
        (lambda x, p: {"a": 2 * p.a, "b": 1.0}, "then changes it"),
        (lambda x, p: [1.0, 2.0], "must return a dict"),
        (3, "must be a function"),
    ],
)
def test_errors_of_the_function(tmp_path, function, message):
    (tmp_path / "test.mod").write_text(ROOT)
    with pytest.raises(md.MacrodiffError, match=message):
        md.load(tmp_path / "test.mod", steady_state=function)
