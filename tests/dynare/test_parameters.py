import math

import pytest

from macrodiff.errors import MacrodiffWarning
from tests.dynare.helpers import AR, assert_refused, model_values, params, read, setup_values

pytestmark = pytest.mark.filterwarnings("error")


def test_free_and_derived(tmp_path):
    blueprint = read(tmp_path, AR + "parameters c; a = 1/4; b = 8*a; c = b + 1;")
    assert blueprint.defaults == {"a": 0.25}
    assert params(blueprint) == {"a": 0.25, "b": 2, "c": 3}
    assert params(blueprint, a=1) == {"a": 1, "b": 8, "c": 9}
    assert params(blueprint, b=5) == {"a": 0.25, "b": 5, "c": 6}


def test_only_the_last_assignment_is_editable(tmp_path):
    blueprint = read(tmp_path, AR + "b = 4*a; steady; a = 0.9; simul(periods=2); a = 7;")
    assert blueprint.defaults == {"a": 0.9, "b": 2}
    [request] = blueprint.experiment.steady_requests
    assert setup_values(blueprint, request.params, a=0.1, b=3) == [0.5, 3]
    assert params(blueprint, a=0.1) == {"a": 0.1, "b": 2}


def test_matlab_scalars_and_set_param_value(tmp_path):
    text = "half = a/2; v = [1, 2 -3];\nset_param_value('b', half + v(3) + floor(pi))\n"
    blueprint = read(tmp_path, AR + text)
    assert params(blueprint)["b"] == 0.25
    assert params(blueprint, a=4)["b"] == 2


def test_set_param_value_leaves_the_matlab_copy_alone(tmp_path):
    text = "set_param_value('a', 0.9);\nold = a; new = M_.params(1);\nb = old + 10*new + 100*a;"
    assert params(read(tmp_path, AR + text))["b"] == 99.5


def test_unneeded_parameters_may_lack_a_value(tmp_path):
    blueprint = read(tmp_path, AR + "parameters c d; d = c + 1; steady;")
    assert math.isnan(blueprint.defaults["c"]) and math.isnan(blueprint.defaults["d"])
    assert params(blueprint, c=3, d=4) == {"a": 0.5, "b": 2, "c": 3, "d": 4}


def test_harmless_matlab_gives_one_warning(tmp_path):
    text = """close all; clc
    disp('a = 1; % load'); m = magic(3)';
    for i = 1:rand, total = [i, ...
       2]; end
    verbatim;
      options_.verbosity = 1;
    end;
    stoch_simul;
    load results; M_.params(1) = 0;
    """
    with pytest.warns(MacrodiffWarning) as caught:
        assert params(read(tmp_path, AR + text)) == {"a": 0.5, "b": 2}
    [warning] = caught
    assert str(warning.message).endswith("at line 5, line 6, line 7, line 10.")


def test_closed_form(tmp_path):
    text = "steady_state_model; t = 1 - a; y = b + e; y = y/t; end; initval; e = 1; end;"
    blueprint = read(tmp_path, AR + text)
    assert list(blueprint.closed_form) == [0]
    assert model_values(blueprint, blueprint.closed_form.values(), {"e": 3}) == [10]
    assert blueprint.closed_form_tolerance == pytest.approx(6.055e-6, rel=1e-3)


def test_closed_form_parameters_follow_each_request(tmp_path):
    text = """steady_state_model; y = 10; b = (1 - a)*y - e; x = 2*b; end;
    initval; e = 1; end; steady; endval; e = 2; end; steady; simul(periods=3);"""
    blueprint = read(tmp_path, AR + text)
    requests = blueprint.experiment.steady_requests
    assert [setup_values(blueprint, x.params) for x in requests] == [[0.5, 4], [0.5, 3]]
    assert (blueprint.defaults, params(blueprint, a=0)["b"]) == ({"a": 0.5}, 8)
    assert model_values(blueprint, [blueprint.closed_form[1]], {}) == [6]


def test_a_steady_state_file_is_not_run(tmp_path):
    (tmp_path / "test_steadystate.m").write_text("")
    with pytest.warns(MacrodiffWarning, match="test_steadystate.m is not run"):
        read(tmp_path, AR)
    assert_refused(tmp_path, "var y; parameters a; model; y = §a; end;", "in test_steadystate.m")
    (tmp_path / "test_steadystate.m").write_text("a = M_.params(1); b = 3;\nparams(2) = b;")
    assert_refused(tmp_path, AR.replace("+ b", "+ §b"), "test_steadystate.m sets b, but")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("parameters c; b = §c;", "'c' is never given a value"),
        ("parameters c; b = §c; c = 1;", "before it is assigned"),
        ("parameters c; b = §c; estimated_params; c, 1; end;", "estimated_params"),
        ("parameters c; shocks; var e = §c; end;", "'c' is never given a value"),
        ("§a = log(-1);", "not a real number"),
        ("§y = 1;", "a parameter is needed"),
        ("a = §bb;", "Did you mean 'b'"),
        ("steady_state_model; y = §x; x = 1; end;", "before steady_state_model gives"),
        ("steady_state_model; a = §a/2; end;", "then changes it"),
        ("steady_state_model; §e = 1; end;", "exogenous series"),
        ("steady_state_model; y = §helper(a); end;", "external"),
        ("steady; b = y; §simul(periods=1);", "solved steady state of 'y'"),
    ],
)
def test_errors(tmp_path, text, message):
    assert_refused(tmp_path, AR + text, message)
