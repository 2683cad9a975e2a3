"""The steps of a file. In AR the steady state is y = (b + e)/(1 - a) and x = y + u."""

import numpy as np
import pytest

import macrodiff as md
from macrodiff.dynare.script import Script
from macrodiff.model.model import structure_of
from macrodiff.model.system import System
from tests.dynare.helpers import AR

pytestmark = pytest.mark.filterwarnings("error")


def script(folder, text, **arguments):
    (folder / "test.mod").write_text(text)
    return Script(folder / "test.mod", **arguments)


def rest(step, name="y"):
    return float(md.steady_state(step.model)[name])


def test_each_step_has_the_model_of_its_moment(tmp_path):
    text = """initval; e = 1; end; resid; steady; a = 0.75; check; endval; e = 2; end; steady;
    b = y; stoch_simul y, x; write_latex_dynamic_model;"""
    steps = list(script(tmp_path, AR + text))
    assert [x.keyword for x in steps[:5]] == ["resid", "steady", "check", "steady", "stoch_simul"]
    assert steps[0].values == {"y": 0, "x": 0, "e": 1, "u": 0}
    assert [rest(step) for step in steps[1:5]] == pytest.approx([6, 12, 16, 72])
    assert (steps[4].variables, steps[4].line) == (("y", "x"), 6)
    assert len({structure_of(step.model).part(System) for step in steps}) == 1


def test_options_stay_in_force(tmp_path):
    text = """stoch_simul(order=1, irf=9, nograph, irf_shocks=(e, u), hp_filter=1e2);
    stoch_simul(graph, conditional_variance_decomposition=[1:3 8]); steady(tolf=1e-9);
    simul(periods=4); forecast; extended_path(periods=7, order=0); stoch_simul;"""
    _, second, steady, _, forecast, _, last = script(tmp_path, AR + text)
    assert second.given == {"graph": True, "conditional_variance_decomposition": [1, 2, 3, 8]}
    inherited = {"order": 1, "irf": 9, "irf_shocks": ["e", "u"], "hp_filter": 100}
    assert second.options == inherited | second.given
    assert (steady.options, forecast.options) == ({"tolf": 1e-9}, {"order": 1, "periods": 4})
    assert last.options == second.options | {"periods": 4}
    assert (last.error("No.", "irf").line, last.error("No.").line) == (5, 7)


def test_several_simulations(tmp_path):
    text = """steady; shocks; var e; periods 1; values 1; end; simul(periods=3); a = 0;
    shocks; var e; periods 2; values 5; end; perfect_foresight_setup; perfect_foresight_solver;"""
    _, first, _, second = script(tmp_path, AR + text)
    np.testing.assert_allclose(md.simulate(first.model)["y"], [5, 4.5, 4.25])
    np.testing.assert_allclose(md.simulate(second.model)["y"], [3, 7, 2])


def test_only_the_closed_form_follows_other_parameters(tmp_path):
    text = "parameters c; c = 2*a; steady_state_model; y = 8; b = y*(1 - a); x = y; end; steady;"
    [step] = script(tmp_path, AR + text)
    model = step.model.with_params(a=0.25)
    assert (model.params, model.derived) == ({"a": 0.25, "c": 1}, {"b": 6})
    [step] = script(tmp_path, AR + text, params={"a": 0.25})
    assert step.model.params == {"a": 0.25, "c": 0.5}


def test_results_are_fed_back(tmp_path):
    text = """shocks; var e = 1; var u = 4; corr e, u = 0.5; end; varobs y;
    estimated_params; a, beta_pdf, 0.4, 0.1; stderr e, 2; end; estimation(nobs=2, datafile=obs);
    b = 4*a; stoch_simul; osr_params b; optim_weights; y 1; y, x a; end;
    osr_params_bounds; b, 0, Inf; end; osr; steady;"""
    (tmp_path / "obs.csv").write_text("y\n1\n2\n3\n")
    run = script(tmp_path, AR + text)
    steps = iter(run)
    step = next(steps)
    blueprint = step.model._structure.blueprint
    [(shape, *nodes)] = [entry.prior[:3] for entry in blueprint.estimation.params if entry.prior]
    assert (shape, *map(blueprint.graph.value, nodes)) == ("beta_pdf", 0.4, 0.1)
    assert step.data()["y"].tolist() == [1, 2, 3]
    assert structure_of(step.model).blueprint.estimation.rows == 2
    run.assign({"a": 0.25, "stderr e": 3})
    model = next(steps).model
    blueprint = structure_of(model).blueprint
    assert model.params == {"a": 0.25, "b": 1}
    assert [blueprint.graph.value(x) for x in blueprint.covariance.values()] == [9, 4, 3]
    assert next(steps).osr == (("b",), {"b": (0, np.inf)}, {("y", "y"): 1, ("y", "x"): 0.25})
    with pytest.raises(md.ModFileError, match="osr changes 'b', but it has not been carried out"):
        rest(next(steps))


def test_what_a_forecast_needs(tmp_path):
    text = """var y; varexo e; varexo_det g; model; y = y(-1)/2 + e + g; end;
    histval; y(0) = 3; end; shocks; var g; periods 2:3; values 5; end; forecast;"""
    run = script(tmp_path, text)
    [step] = run
    assert (run.deterministic, step.history) == (("g",), {"y": {0: 3}})
    assert step.shocks == {"g": {2: 5, 3: 5}}


def test_names(tmp_path):
    run = script(tmp_path, r"var y $\hat y$ (long_name='Output') x; model(linear); y; x; end;")
    assert (run.variables, run.linear) == (("y", "x"), True)


def test_a_fault_concerns_only_later_steps(tmp_path):
    steps = iter(script(tmp_path, AR + "steady;\nmy_script;\ncheck;"))
    first, second = next(steps), next(steps)
    with pytest.raises(md.ModFileError, match=r"line 6.*my_script"):
        rest(second)
    assert rest(first) == pytest.approx(4)


def test_a_fault_that_stops_nothing_is_a_warning(tmp_path):
    with pytest.warns(md.MacrodiffWarning, match=r"line 6.*my_script"):
        step, _ = script(tmp_path, AR + "steady;\nmy_script;\nrplot y;")
    assert rest(step) == pytest.approx(4)
