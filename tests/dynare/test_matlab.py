"""Native MATLAB. Four lines of AR come first, in which a = 0.5 and b = 2."""

import math
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io

from macrodiff.dynare import matlab_values
from macrodiff.dynare.script import Script
from macrodiff.errors import MacrodiffWarning
from tests.dynare.helpers import AR, assert_refused, exogenous_path, params, read, setup_values

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*(MATLAB code was skipped|will not follow)"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

PROGRAMS = {
    "r = -2^2 + 2^-1^2 + 2^3^2": 60.25,
    "r = sum([1 -2, 3 - 4, 5 -a] .* (1:5))": 11.5,
    "v = [1 2 ...\n 3]'; r = v' * [a; 0; 1./v(end)]": 1.5,
    "m = [1 2\n 3 4]; r = [1 10] * m' * m(:, 1) + m(2) + m(end)": 157,
    "m = [1 2; 3 4]; v = m \\ [1; 1]; w = [1 1] / m; r = v(1) + w(2) + det(m^2 * inv(m))": -2.5,
    "v = cumprod((1 + a) * ones(3, 1)); r = mean(v) + max(v) + min(v(1), 1)": 6.75,
    "m = zeros(2); m(3, :) = [a 1]; m(5) = 7; r = size(m, 1) + sum(m(:)) + numel(m)": 17.5,
    "v = []; v(end + 1) = 4; v(3) = a; r = length(v) * prod(v(v > 0))": 6,
    "v = 1:-0.25:0; w = linspace(0, b, 5); r = v * w' + numel(3:2)": 1.25,
    "m = reshape(1:6, 2, 3); w = repmat(m(2, 2:end), 1, 2); r = sum(diag(w) * w')": 104,
    "s.p.q = a; s.v(2) = 3; n = 'v'; r = s.p.q + sum(s.(n)) + isfield(s, 'z')": 3.5,
    "c = {'ab', 'a'}; r = strmatch('a', c, 'exact') + 10 * strcmp(c{1}, ['a' 'b'])": 12,
    "r = round(-2.5) + fix(-2.5) + mod(-1, 3) + floor(a) + any([0 1]) + ~(1 < 2 == 1)": -2,
    "z = roots([1 -1 1 -1]); r = z' * (abs(imag(z)) < 1e-9) + gamma(4) + var([1 3])": 9,
    "f = @(z, k) z^2 - k; r = fzero(@(z) f(z, b), [0 3])^2 + fzero(@(z) f(z, 9), 2)": 5,
    "r = 0;\nfor i = 1:9\n if i == 2, continue, elseif (i > 4) break; end\n r = r + i;\nend": 8,
    "r = 1;\nwhile r < 20 && b > 1, r = r * 3; end": 27,
    "n = 'q';\nswitch n\n case 'p', r = 1;\n case {'z', 'q'}, r = 2;\n otherwise, r = 3;\nend": 2,
    "r = 0;\nfor (k = [1 2; 3 4]) r = 10 * r + k(2); end": 34,
    "for i = 1:2, eval(sprintf('n%d = %d;', i, 4 * i)); end\nr = eval(['n' num2str(2)]) - n1": 4,
}


def result(folder, program, **given):
    return params(read(folder, f"{AR}{program};\nparameters out; out = r;"), **given)["out"]


@pytest.mark.parametrize(("program", "value"), PROGRAMS.items(), ids=range(len(PROGRAMS)))
def test_programs(tmp_path, program, value):
    assert result(tmp_path, program) == pytest.approx(value, rel=1e-12)


@pytest.mark.external
@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_gives_the_same():
    code = "".join(f"clear; a = 0.5; b = 2; {x};\nprintf('%.15g\\n', r);\n" for x in PROGRAMS)
    run = subprocess.run(["octave", "-qfW"], input=code, capture_output=True, text=True)
    assert list(map(float, run.stdout.split())) == pytest.approx(list(PROGRAMS.values()))


def test_arithmetic_follows_the_parameters(tmp_path):
    assert result(tmp_path, "v = cumsum([a b] * [1 2; 3 4]); r = v(2)", a=1) == 17


def test_what_cannot_follow_the_parameters_warns(tmp_path):
    with pytest.warns(MacrodiffWarning, match="line 5: .* own values of a, and will not follow"):
        assert result(tmp_path, "r = norminv(a + 0.475)", a=0) == pytest.approx(1.959964)


def test_conditions_and_loops_hold_dynare_statements(tmp_path):
    (tmp_path / "test.mod").write_text(
        AR + "for rho = [0.1 0.2]\n set_param_value('a', rho);\n if rho > 0.15\n b = 7;\n end\n"
        " r = 1; steady;\nend\nif 0\n steady;\nend"
    )
    found = [step.model.params for step in Script(tmp_path / "test.mod")]
    assert found == [{"a": 0.1, "b": 2}, {"a": 0.2, "b": 7}]


def test_a_parameter_is_unknown_only_until_it_is_set_again(tmp_path):
    text = "if rand > 0.5\n set_param_value('a', 0.1);\n [info, oo_] = stoch_simul(M_);\nend\n"
    assert params(read(tmp_path, AR + text + "a = 0.3;"))["a"] == 0.3


def test_a_parameter_that_only_matlab_sees(tmp_path):
    with pytest.warns(MacrodiffWarning, match="'a' is assigned in MATLAB code"):
        assert params(read(tmp_path, AR + "r = 1; a = 3; r = a;\nb = r + a;")) == {
            "a": 0.5,
            "b": 3.5,
        }


def test_dynares_structures(tmp_path):
    text = """M_.params(strmatch('b', M_.param_names, 'exact')) = 4*M_.params(1) + M_.exo_nbr;
    M_.Sigma_e = [4 1; 1 9]; oo_.steady_state(varlist_indices('x', M_.endo_names)) = 3;
    options_.periods = 3;
    perfect_foresight_setup;
    oo_.exo_simul(3:end, 2) = [a; 6];
    perfect_foresight_solver;"""
    blueprint = read(tmp_path, AR + text)
    assert params(blueprint, a=1) == {"a": 1, "b": 6}
    assert setup_values(blueprint, blueprint.covariance.values()) == [4, 1, 9]
    assert setup_values(blueprint, blueprint.experiment.terminal) == [0, 3]
    assert exogenous_path(blueprint, "u") == [0, 0.5, 6]


def test_the_ends_of_a_path_can_be_written(tmp_path):
    text = """var y k; model; y = y(+1)/2 + k(-1); k = k(-1)/2; end; initval; k = 1; end;
    perfect_foresight_setup(periods=3);
    oo_.endo_simul(2, 1) = 5; oo_.endo_simul(:, end) = [7; 8]; oo_.endo_simul(1, 2) = 9;
    perfect_foresight_solver;"""
    blueprint = read(tmp_path, text)
    run = blueprint.experiment
    assert setup_values(blueprint, [*run.history.values(), *run.terminal]) == [5, 7, 8]


def test_options_count_for_later_commands(tmp_path):
    text = """stoch_simul(nograph, irf=3);
    options_.irf = 2*options_.irf; options_.nograph = 0; options_.ep.stochastic.order = 1;
    stoch_simul; extended_path;"""
    (tmp_path / "test.mod").write_text(AR + text)
    assert [x.options for x in Script(tmp_path / "test.mod")][1:] == [{"irf": 6}, {"order": 1}]


def test_shocks_from_vectors(tmp_path):
    text = "v = (1:3)';\nshocks; var e; periods 1:3; values (a*cumsum(v) + mean(v)); end;"
    text += "simul(periods=3);"
    assert exogenous_path(read(tmp_path, AR + text), "e", a=2) == [4, 8, 14]


@pytest.mark.parametrize(
    "program",
    [
        "load kept; r = m(1, 2) + s.k",
        "load('kept.mat', 'm'); r = m(3) + 4",
        "z = load(['ke' 'pt']); r = z.s.k + z.m(1, 2)",
        "load table.txt; r = table(2, 1) + 3",
        "load octave.mat; r = m(2, 1) * k",
        "cd inner; load table.txt; cd ..; r = table",
        "calibrate; r = half + 3*b",
    ],
)
def test_files(tmp_path, program):
    scipy.io.savemat(
        tmp_path / "kept.mat", {"m": [[1, 2], [3, 4]], "s": {"k": 4}, "n": np.ones((2,) * 3)}
    )
    (tmp_path / "table.txt").write_text("% Title\n1, 2\n3\t4e0\n", encoding="utf-16")
    (tmp_path / "octave.mat").write_text(
        "# Created by Octave\n# name: k\n# type: scalar\n2\n\n\n"
        "# name: m\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n"
    )
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "table.txt").write_text("6")
    (tmp_path / "calibrate.m").write_text("half = 3; % Note\n%{\nhalf = 0;\n%}\nb = 1;")
    assert result(tmp_path, program) == 6


def test_parameters_from_a_file_by_their_names(tmp_path):
    scipy.io.savemat(tmp_path / "kept.mat", {"b": math.pi, "other": 1})
    text = """kept = load('kept');
    for i = 1:M_.param_nbr
        name = deblank(M_.param_names(i, :));
        if isfield(kept, name), eval(['M_.params(i) = kept.' name ';']); end
    end"""
    assert read(tmp_path, AR + text).defaults == {"a": 0.5, "b": math.pi}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1 + §gamma;", "Unknown name 'gamma'"),
        ("a = §solver(b);", "'solver' is neither"),
        ("§r = eig([1 2]);\na = r;", "comes from MATLAB"),
        ("§r = [1 2] * [3 4];\na = r;", "sizes"),
        ("r = [1 2];\na = §r;", "One number"),
        ("r = 1;\nif rand > 1\n §r = 2;\nend\na = r;", "under a MATLAB 'if'"),
        ("r = 0;\nfor i = 1:3\n if rand, break; end\n §r = i;\nend\na = r;", "when it ends"),
        ("§if rand > 1\na = 0.1;\nend", "@#if"),
        ("§while rand\nstoch_simul;\nend", "@#for"),
        ("§try\nM_.params(1) = 1;\nend", "whether it fails"),
        ("§if b > 1\nsteady;", "has no 'end'"),
        ("§end;", "no open block"),
        ("if b\n§case 1\nend", "no open block"),
        ("if b > 1, §error('Too high'); end", "stops itself"),
        ("r = 1; §check;", "Start a new line"),
        ("r = 1; §r++;", "MATLAB is not run"),
        ("§M_.params(3) = 2;", "keep its size"),
        ("§M_.params(1) = rand;", "'rand'"),
        ("§M_.maximum_lag = 2;", "M_.maximum_lag"),
        ("§[z, oo_] = f();", "oo_"),
        ("§options_.linear_approximation = 1;", "options_.linear_approximation"),
        ("§options_ = old;", "options_"),
        ("§load values.mat", "no such file"),
        ("§load helper.m", "line 1 of the file is not a row"),
        ("§load commas.txt", "decimal commas"),
        ("save helper.m\n§load helper.m", "would be written"),
        ("cd(somewhere)\n§load helper.m", "changed by cd"),
        ("§my_calibration;", "'my_calibration'"),
        ("§z = helper(1);", "function 'helper' could change"),
        ("§z = eval(code);", "eval"),
        ("§z = evalin('base', 'a = 1');", "evalin"),
        ("§again;", "limit of 30"),
        ("§r = zeros(1e4);\na = r;", "limit of 5,000,000"),
        ("§r = " + "(" * 101 + "1" + ")" * 101 + ";\na = r;", "limit of 100"),
        ("if 1\n" * 100 + "§if 1", "limit of 100"),
        ("§Sigma_e = [1 0; 0 1];", "shocks block"),
        ("§stedy;", "Did you mean 'steady'"),
    ],
    ids=lambda text: text[:24],
)
def test_errors(tmp_path, text, message):
    (tmp_path / "helper.m").write_text("function z = helper(k)\nset_param_value('a', k);")
    (tmp_path / "commas.txt").write_text("1,5;2,5")
    (tmp_path / "again.m").write_text("again")
    assert_refused(tmp_path, AR + text, message)


def test_an_endless_loop_stops(tmp_path, monkeypatch):
    monkeypatch.setattr(matlab_values, "MAX_MATLAB_STEPS", 1000)
    assert_refused(tmp_path, AR + "§while 1\nend", "limit of 1,000 steps")
