"""Tables 1 to 4 of Juillard, chapter 9 of Analyses in Macroeconomic Modelling (1999)."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import macrodiff as md
from benchmarks.replication.published import FUHRER_MOORE as TABLES
from macrodiff.cli import app

MODEL = md.load("fuhrer-moore")
VERDICTS = {2: "unique", 3: "indeterminate", 4: "indeterminate"}


def upper(roots):
    return np.sort_complex([root for root in roots if root.imag >= 0])


@pytest.mark.parametrize(
    ("rule", "unit", "unstable", "periods"),
    [(2, 1, 8, [64.1, 133.6]), (3, 1, 7, [45.4]), (4, 3, 7, [])],
)
def test_tables_2_to_4(rule, unit, unstable, periods):
    found = md.check(MODEL.with_params(rule=rule))
    assert upper(found.roots) == pytest.approx(upper(TABLES[rule]), abs=1e-3)
    assert (found.verdict, found.unit) == (VERDICTS[rule], unit)
    assert (found.unstable, found.forward_looking) == (unstable, 8)
    cycles = np.sort(found.periods[found.roots.imag > 0])
    assert cycles == pytest.approx([2.8, 2.8, 2.8, *periods], abs=0.1)


def test_the_price_level_carries_the_unit_root_and_four_roots_are_infinite():
    found = md.check(MODEL)
    assert (found.unit_variables, found.infinite) == (("p", "x"), 4)
    assert md.check(MODEL.with_params(rule=4)).unit_variables == ("p", "x", "v", "pi", "r")


def test_the_printed_rule_does_not_give_table_1_but_the_refitted_one_does():
    printed = md.check(MODEL.with_params(rule=1))
    assert (printed.verdict, printed.unstable, len(printed.roots)) == ("indeterminate", 7, 15)
    assert printed.roots[-3] == pytest.approx(1.16617, abs=2e-5)
    refitted = md.check(MODEL.with_params(rule=1, c2=0.244, c3=-0.170))
    assert refitted.verdict == "unique"
    assert upper(refitted.roots) == pytest.approx(upper([*TABLES[1], 1.053]), abs=1e-3)


@pytest.mark.parametrize(("option", "rule"), [("-D", 2), ("--set", 3), ("-D", 4)])
def test_the_command_gives_the_tables(option, rule):
    run = CliRunner().invoke(app, ["check", "fuhrer-moore", option, f"rule={rule}", "--json"])
    found = json.loads(run.stdout)
    assert found["verdict"] == VERDICTS[rule]
    roots = [complex(*pair) for pair in found["roots"]]
    assert upper(roots) == pytest.approx(upper(TABLES[rule]), abs=1e-3)


def test_a_split_unit_root_does_not_pass_for_a_solution():
    with pytest.raises(md.SolveError, match="indeterminate"):
        md.first_order(MODEL.with_params(rule=4))


def test_an_unknown_rule_is_refused():
    with pytest.raises(md.InputError, match="rule must be 1, 2, 3 or 4"):
        md.load("fuhrer-moore", defines={"rule": 5})
    with pytest.raises(md.SolveError, match=r"'rule_1_to_4' gave NaN.*rule = 5"):
        md.check(MODEL.with_params(rule=5))
