import operator
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from macrodiff.dynare.script import Script
from macrodiff.errors import ModFileError
from macrodiff.model.blueprint import EXOGENOUS, GIVEN, PARAM, PINNED, STEADY, VARIABLE
from tests.dynare.helpers import model_values, params, read

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=100)
SUM, PRODUCT, SIGN, POWER, ATOM = range(5)
OPERATORS = {"+": (SUM, operator.add), "-": (SUM, operator.sub), "*": (PRODUCT, operator.mul)}

# A term is (text, precedence, value). Parentheses appear only where precedence needs them.
ATOMS = st.sampled_from([("a", ATOM, 1.5), ("2", ATOM, 2.0), (".25", ATOM, 0.25)])


def at_least(term, level):
    return term[0] if term[1] >= level else f"({term[0]})"


def combined(left, symbol, right):
    level, function = OPERATORS[symbol]
    text = f"{at_least(left, level)} {symbol} {at_least(right, level + 1)}"
    return text, level, function(left[2], right[2])


def larger(terms):
    return st.one_of(
        st.builds(combined, terms, st.sampled_from(sorted(OPERATORS)), terms),
        terms.map(lambda x: (f"-{at_least(x, SIGN)}", SIGN, -x[2])),
        terms.map(lambda x: (f"{at_least(x, PRODUCT)}/a", PRODUCT, x[2] / 1.5)),
        terms.map(lambda x: (f"{at_least(x, PRODUCT)}*a^-2", PRODUCT, x[2] * 1.5**-2)),
        ATOMS.map(lambda x: (f"{x[0]}^3", POWER, x[2] ** 3)),
        st.builds(lambda x, y: (f"max({x[0]}, {y[0]})", ATOM, max(x[2], y[2])), terms, terms),
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@SEEDED
@given(st.recursive(ATOMS, larger, max_leaves=12))
def test_arithmetic_agrees_with_python(folder, term):
    text, _, value = term
    blueprint = read(
        folder,
        f"@#define a = 1.5\nvar y; parameters a b c d; a = 1.5; b = {text}; c = @{{{text}}};"
        f"\nnative = {text};\nd = native; model; {text}; end;",
    )
    found = [*params(blueprint).values(), *model_values(blueprint, blueprint.equations, {})]
    assert found == pytest.approx([1.5, *[value] * 4], rel=1e-9, abs=1e-9)


SAMPLE = """@#define names = ["y", "k"]
@#define twice(n) = 2*n
@#for name in names when name != "z"
var @{name} $v$ (long_name='v');
@#endfor
varexo e u; parameters a b c; predetermined_variables k;
a = 0.5; v = [1 2];
set_param_value('b', a*v(2));
if a > 1, disp('x'); end
model(linear); # m = diff(y)^2;
[name='y', mcp='y > 0'] y = max(a*y(-1), m) + e(+1);
[static] k = b; [dynamic] k(+1) = STEADY_STATE(k) + c*u;
end;
steady_state_model; c = a + e; y = 0; k = c; end;
initval; e = 1; y = e; end; steady(tolf=1e-9);
histval; y(0) = y; end;
@#if length(names) > 1 && !defined(quiet)
shocks; var e; periods 1:2 4; values (v) -1; var u; stderr b; corr e, u = 0; end;
@#endif
mshocks; var e; periods 2:3; values 2; end;
perfect_foresight_setup(periods=@{twice(3)}); perfect_foresight_solver(lmmcp, tolf=1e-12);
"""
PLANNED = """var y r z; varexo e; parameters a b; trend_var(growth_factor=1) T; var(deflator=T) w;
s.m = [1 2; 3 4]'; names = {'a', 'b'};
for i = 1:numel(names)
  if s.m(i, end) > 3 || ~i, set_param_value(names{i}, sum(s.m(:))/20); else eval('n = 0.25;'); end
end
M_.params(1) = n; options_.irf = 3;
model(differentiate_forward_vars); y = a*y(+1) - r + e; z = b*z(-1); w = T*y; end;
planner_objective y^2 + r^2; ramsey_model(planner_discount=b);
ramsey_constraints; r > -1; end;
osr_params a; optim_weights; y, r 1; end; varobs y; estimated_params; a, normal_pdf, 0, 1; end;
perfect_foresight_setup(periods=3);
oo_.exo_simul(2) = 1;
perfect_foresight_solver(lmmcp); stoch_simul(irf_shocks=(e), ar=[1:2]) y; osr; estimation(nobs=2);
"""
SAMPLES = [re.findall(r"\w+|\s+|.", text) for text in (SAMPLE, PLANNED)]
ODD = ["", "", "1e999", "9" * 30, "/*", "%", "é", "\0", "...", "endval", "while", "EXPECTATION(-1)"]
INSERTS = sorted({*SAMPLES[0], *SAMPLES[1]}) + ODD
EDITS = st.tuples(st.integers(0, 999), st.integers(0, 2), st.sampled_from(INSERTS))


@pytest.mark.filterwarnings("ignore::macrodiff.errors.MacrodiffWarning")
@settings(SEEDED, max_examples=250)
@given(st.sampled_from(SAMPLES), st.lists(EDITS, max_size=3))
def test_a_damaged_file_gives_a_blueprint_or_a_located_error(folder, sample, edits):
    pieces = list(sample)
    for start, length, insert in edits:
        start %= len(sample)
        pieces[start : start + length] = [insert]
    text = "".join(pieces)
    try:
        blueprint = read(folder, text)
        assert all(step.line for step in Script(folder / "test.mod"))
    except ModFileError as error:
        assert edits
        assert 1 <= error.column <= len(text.split("\n")[error.line - 1]) + 2
        return

    def kinds(nodes):
        return {leaf.kind for leaf in blueprint.graph.leaves(nodes)}

    baseline = blueprint.baseline
    assert kinds(blueprint.equations) <= {VARIABLE, EXOGENOUS, PARAM, STEADY}
    assert kinds(baseline.params + baseline.exogenous + baseline.guess) <= {GIVEN, PINNED}
