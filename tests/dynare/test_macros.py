import numpy as np
import pytest

from macrodiff.dynare import macro_values
from macrodiff.dynare.macro_directives import expand
from macrodiff.errors import InputError, MacrodiffWarning
from tests.dynare.helpers import AR, assert_refused, params, read, refusal

pytestmark = pytest.mark.filterwarnings("error")


def expanded(folder, text, defines=None):
    path = folder / "test.mod"
    path.write_text(text)
    return " ".join(expand(path, defines or {}).text().split())


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        ("1/3", "0.333333333333333"),
        ("1e6", "1000000"),
        ("-2^2 + 2^-1", "-3.5"),
        ("1:2+1", "[1, 2, 3]"),
        ("[1:2]", "[[1, 2]]"),
        ("5:-2:0", "[5, 3, 1]"),
        ("3:1", "[]"),
        ("mod(-1, 3)", "-1"),
        ("round(2.5) + floor(-0.5) + max(1, 4)", "6"),
        ("true == 1", "false"),
        ("1 in [1] && !(2 < 1)", "true"),
        ("true || unknown", "true"),
        ('"a" + "b}" + (string) 1', "ab}1"),
        ('"hello"[2:3]', "el"),
        ("[4, 5, 6][2]", "5"),
        ("[4, 5, 6][2:3]", "[5, 6]"),
        ("[1, 2] | [2, 3]", "[1, 2, 3]"),
        ("[1, 2] & [2, 3]", "[2]"),
        ("[1, 2] - [2] + [7]", "[1, 7]"),
        ("[1, 2] * [3] * [4]", "[(1, 3, 4), (2, 3, 4)]"),
        ("length((1:3)^2) + sum(1:4)", "19"),
        ("[n in 1:6 when mod(n, 3) == 0]", "[3, 6]"),
        ("[m*n for (m, n) in [2, 3]*[2, 3] when m <= n]", "[4, 6, 9]"),
        ('(real) "1.5" + 1', "2.5"),
        ('[isempty([]), isstring("s"), defined(q), (bool) 0]', "[true, true, false, false]"),
        ("+".join(["1"] * 3000), "3000"),
    ],
    ids=lambda text: text[:20],
)
def test_expressions(tmp_path, expression, text):
    assert expanded(tmp_path, f"@{{{expression}}}") == text


def test_directives(tmp_path):
    text = r"""
    @#define places = ["n", \\
                       "s"] // Continued.
    @#define flag
    @#define scaled(v) = v*factor
    @#define factor = 10
    @#for (p, k) in places*(1:3) when k != 2
      @#if p == "n" && flag
        @{p}@{scaled(k)}
      @#elseif k == 1
        first
      @#else
        other
      @#endif
    @#endfor
    @#IFDEF scaled
      @#echo "unseen"
      yes
    @#endif
    @#ifndef flag
      no
    @#endif
    // @#error "not at the start of a line"
    """
    assert expanded(tmp_path, text).startswith("n10 n30 first other yes //")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (50, "50"),
        (np.float32(0.5), "0.5"),
        (True, "true"),
        ([1, "a", (2, False)], "[1, a, (2, false)]"),
        ("2*25", "50"),
        ("[1,2]", "[1, 2]"),
        ('"a"', "a"),
        ("plain", "plain"),
        ("1//2", "1//2"),
        ("two words", "two words"),
    ],
)
def test_defines(tmp_path, value, text):
    assert expanded(tmp_path, "@{v}", {"v": value}) == text


def test_a_define_of_another_type_is_refused(tmp_path):
    with pytest.raises(InputError, match="'v' must be a number"):
        expanded(tmp_path, "@{v}", {"v": None})


def test_defines_in_the_first_line_yield_to_the_callers(tmp_path):
    text = "// --+ options: nograph, -Dv=1 -Dw=[2,3] +--\n@{v} @{w}"
    assert expanded(tmp_path, text, {"v": 7}).endswith(" 7 [2, 3]")


def test_idle_defines_warn(tmp_path):
    guarded = AR + "@#ifndef size\n@#define size = 1\n@#endif\nb = @{size};"
    assert params(read(tmp_path, guarded, {"size": 4}))["b"] == 4
    with pytest.warns(MacrodiffWarning, match="never mentions.*'Size'.*Did you mean 'size'"):
        read(tmp_path, guarded, {"Size": 4})
    with pytest.warns(MacrodiffWarning, match="overwrites.*'size'.*line 5"):
        read(tmp_path, AR + "@#define size = 1", {"size": 4})


def test_includes_keep_their_own_places(tmp_path):
    (tmp_path / "parts").mkdir()
    part = tmp_path / "parts" / "law.inc"
    text = '@#includepath "parts"\nvar y;\nmodel;\n@#include "law" + ".inc"\nend;'
    part.write_text("\ny = 1;")
    assert read(tmp_path, text).equation_labels == ("1 (line 2 of law.inc)",)
    part.write_text("\ny = @{10^6} + z;")
    error = refusal(tmp_path, text)
    assert (error.file, error.line, error.column) == (str(part), 2, 15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("@#define size = 1\nx @{1 + §sise}", "Did you mean 'size'"),
        ("@#§defin n = 1", "Did you mean 'define'"),
        ("@#define n = [1, \\\\\n 2 §3]", "expected ',' or ']'"),
        ("@#define n = 1§;", "the end of the line"),
        ("@{1 + 2§;", "expected '}'"),
        ('@{1 §+ "a"}', "type real and type string"),
        ("@{§[1][2]}", "index 2"),
        ("@{1§/0}", "no finite value"),
        ("@#if 0\n@#elseif §[1]\n@#endif", "boolean or a real"),
        ("\n §@#if 1", "no @#endif"),
        ("@#if 1\n§@#endfor", "no matching @#for"),
        ("@#if 1\n@#else\n§@#else\n@#endif", "no matching @#if"),
        ("@#for i in §3\n@#endfor", "needs an array"),
        ('§@#error "too " + "big"', "too big"),
        ('§@#include "absent.mod"', "Cannot find"),
        ('§@#include "test.mod"', "include itself"),
        ("@#define f(n) = f(n)\n§@{f(1)}", "nested too deeply"),
        ("@#for i in 1§:1e12\n@#endfor", "steps"),
        ("@{(1:1000)§^4}", "steps"),
        ('@#define s = "ab"\n@#for i in 1:99\n@#define s = s §+ s\n@#endfor', "steps"),
        ("@#for i in 1:9999\n§" + "x" * 9999 + "\n@#endfor", "characters"),
        ("@{" + "(" * 100 + "§(1" + ")" * 101 + "}", "nested"),
        ("@#if 1\n" * 100 + "§@#if 1", "nested"),
        (AR + "@#for i in 1:2\na = @{i*1000} + §c@{i};\n@#endfor", "Unknown name 'c1'"),
    ],
    ids=lambda text: text[:24],
)
def test_located_errors(tmp_path, text, message):
    assert_refused(tmp_path, text, message)


def test_nested_loops_share_the_step_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(macro_values, "MAX_MACRO_STEPS", 10_000)
    text = "@#define r = 1:100\n" + "@#for i in r\n" * 5 + "@#endfor\n" * 5
    assert "limit of 10,000 steps" in str(refusal(tmp_path, text))
