import math
from statistics import NormalDist

import pytest

from macrodiff.errors import MacrodiffWarning
from macrodiff.model.blueprint import VARIABLE
from tests.dynare.helpers import AR, assert_refused, model_values, read

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*No equation uses")

HEAD = "var y k; varexo e; parameters a; a = 3;\n"
POINT = {"y": 0.5, "y(-1)": 2, "y(-2)": 7, "y(+1)": 4, "k": 11, "k(-1)": 13, "e": 17, "e(+2)": 19}


def residuals(folder, model, head=HEAD):
    blueprint = read(folder, f"{head}model; {model} end;")
    return model_values(blueprint, blueprint.equations, POINT | {"steady y": 23, "steady k": 29})


@pytest.mark.parametrize(
    ("equation", "value"),
    [
        ("y = a*y(-1) + e", -22.5),
        ("y(1) + y(+1) + y(0) + e(2) + a(-1)", 30.5),
        ("1d-3 + 1e-005 + .5 + 2. + 1D1", 12.50101),
        ("-y^2", -0.25),
        ("y^-2*a", 12),
        ("2^-y^2", 2**-0.25),
        ("k/y/2 - -y - +1", 10.5),
        ("1 - y - k + e - a + 2", 5.5),
        ("(y < 1) + 2*(y > 1) + 4*(y <= .5) + 8*(y >= 1) + 16*(y == .5) + 32*(y != .5)", 21),
        ("0 == y < 0", 1),
        ("EXP(y) + ln(y) + log(y) + log10(y)", math.exp(0.5) + math.log(0.25) + math.log10(0.5)),
        ("sqrt(y(+1)) + cbrt(-16*y) + abs(-y) + sign(-y)", -0.5),
        ("sin(y) + acos(y) + tanh(y)", math.sin(0.5) + math.acos(0.5) + math.tanh(0.5)),
        ("max(y, k) + min(y, Inf)", 11.5),
        ("erf(y) - erfc(y)", 2 * math.erf(0.5) - 1),
        ("normcdf(y) + normcdf(y, 1, a)", NormalDist().cdf(0.5) + NormalDist(1, 3).cdf(0.5)),
        ("normpdf(y) + normpdf(y, 1, a)", NormalDist().pdf(0.5) + NormalDist(1, 3).pdf(0.5)),
        ("STEADY_STATE(a*y(-1) + k)", 98),
        ("diff(a*y) + diff(diff(y))", -4.5 + 3.5),
        ("# m = a*y; # n = m + 1; n*m", 3.75),
    ],
)
def test_residuals(tmp_path, equation, value):
    assert residuals(tmp_path, equation + ";") == pytest.approx([value], rel=1e-13)


def test_declarations(tmp_path):
    blueprint = read(
        tmp_path,
        r"""VAR y $\hat{y}$ (long_name='Output; in %', unit='x'), k ${k}$;
        varexo e; varexo_det d; var y z; Parameters a; model_local_variable m $m$;
        MODEL(linear, use_dll); # m = e; y = m; END; model(block, cutoff=0); k = m; z = d; end;""",
    )
    assert blueprint.variables.labels == ("y", "k", "z")
    assert blueprint.exogenous.labels == ("e", "d")
    assert model_values(blueprint, blueprint.equations, POINT | {"z": 1, "d": 3}) == [-16.5, -6, -2]
    assert (blueprint.name, blueprint.static_equations) == ("test", None)


def test_predetermined_variables_move_back_a_period(tmp_path):
    assert residuals(tmp_path, "k(+1) = 2*k;", HEAD + "predetermined_variables k;") == [-15]


def test_max_favours_its_second_argument_at_a_tie(tmp_path):
    blueprint = read(tmp_path, HEAD + "model; max(y, k); max(k, y); end;")
    y, k = (blueprint.graph.leaf(VARIABLE, position) for position in range(2))
    assert [blueprint.graph.operands[x] for x in blueprint.equations] == [(k, y), (y, k)]


def test_a_long_sum_is_shallow(tmp_path):
    terms = "".join(f" {'+-'[i % 2]} {i}*y" for i in range(5000))
    blueprint = read(tmp_path, f"{HEAD}model; {terms}; end;")
    assert model_values(blueprint, blueprint.equations, POINT) == [-1250]
    depths = []
    for operands in blueprint.graph.operands:
        depths.append(1 + max((depths[x] for x in operands), default=0))
    assert max(depths) < 20


def test_a_long_product_and_deep_nesting(tmp_path):
    assert residuals(tmp_path, "y" + "*k/k" * 2000 + ";") == [0.5]
    assert residuals(tmp_path, "0 + 1*abs(" * 99 + "y" + ")" * 99 + ";") == [0.5]


def test_tags(tmp_path):
    text = HEAD + "model;\n[static] k = 1;\n[name='euler', x='y'] y = 2;\n[dynamic] k = k(-1); end;"
    blueprint = read(tmp_path, text)
    assert blueprint.equation_labels == ("'euler' (line 4)", "2 (line 5)")
    assert model_values(blueprint, blueprint.equations, POINT) == [-1.5, -2]
    assert model_values(blueprint, blueprint.static_equations, POINT) == [-1.5, 10]


@pytest.mark.parametrize("options", ["lmmcp", "stack_solve_algo=7, solve_algo=10"])
@pytest.mark.parametrize(
    ("equation", "values"),
    [
        ("[mcp='y > -1'] y = e;", [-20, 1, 1.5]),
        ("[mcp = 'y<a'] y = e;", [-2.5, 1, 20]),
        ("y = e _|_ y > -1;", [-20, 1, 1.5]),
        ("y = e \N{PERPENDICULAR} a > y > -1;", [-2.5, 1, 1.5]),
    ],
)
def test_complementarity(tmp_path, options, equation, values):
    blueprint = read(tmp_path, f"{HEAD}model; {equation} end; simul(periods=2, {options});")
    for e, value in zip((20.5, -0.5, -19.5), values, strict=True):
        point = {"y": 0.5, "e": e}
        assert model_values(blueprint, blueprint.equations, point) == [value]
        assert model_values(blueprint, blueprint.static_equations, point) == [0.5 - e]


def test_an_inactive_mcp_tag_warns(tmp_path):
    with pytest.warns(MacrodiffWarning, match="line 2.*lmmcp"):
        assert residuals(tmp_path, "[mcp='y > 0'] y = -e;") == [17.5]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("y = §kk;", "Did you mean 'k'"),
        ("y = §exq(k);", "Did you mean 'exp'"),
        ("y = 1\n§k = 2;", "';' missing"),
        ("y = (1 + k§;", "expected ')'"),
        ("y = k^2§^3;", "parentheses"),
        ("y = §max(k);", "takes 2"),
        ("y = §a(1 - k);", "'*' missing"),
        ("y = §k(0.5);", "whole number"),
        ("y = §k(-1001);", "limit of 1000"),
        ("y = §diff(k(-1000));", "limit of 1000"),
        ("# m = k; y = §m(+1);", "lead or a lag"),
        ("# §a = 1;", "already a parameter"),
        ("y = §STEADY_STATE(e);", "exogenous series 'e'"),
        ("y = §pac_expectation(k);", "pac_expectation is not supported"),
        ("y = EXPECTATION(§k)(k);", "whole number"),
        ("[static] §y = 1;", "in pairs"),
        ("[§bind='zlb'] y = 1;", "occbin"),
        ("[mcp='§y > k'] y = k;", "one variable"),
        ("[mcp='y §>= 0'] y = 1;", "'<' or '>'"),
        ("[mcp='y > 0'] y = 1; [mcp='§y < 1'] k = 1;", "already has mcp bounds"),
        ("y = " + "(" * 100 + "§(k" + ")" * 101 + ";", "nested"),
        ("y = 1; §/* open", "never closed"),
    ],
    ids=lambda text: text[:24],
)
def test_errors_in_the_model(tmp_path, model, message):
    assert_refused(tmp_path, f"{HEAD}model;\n{model} end; simul(periods=2, lmmcp);", message)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("var y\n§varexo e;", "';' missing"),
        ("parameters a\n§a = 1;", "';' missing"),
        ("var y; varexo §y;", "already declared"),
        ("var §exp;", "is a function"),
        ("var(§sqrt) y;", "'sqrt' of var is not supported"),
        ("§vra y;", "Did you mean 'var'"),
        ("var y; §model; y = 1;", "no 'end;'"),
        ("var y; §model; y = 1;\ninitval; y = 1; end;", "no 'end;'"),
        ("var y; model; y = §z; end; var z;", "before it is declared"),
        ("var y; model(§sparse); y = 1; end;", "not supported"),
        (AR + "stoch_simul; §change_type(var) a;", "change_type is not supported"),
    ],
    ids=lambda text: text[-24:],
)
def test_errors_around_the_model(tmp_path, text, message):
    assert_refused(tmp_path, text, message)
