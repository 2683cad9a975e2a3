import json
from pathlib import Path

import pandas as pd
import pytest

import macrodiff as md
from tests.cli.test_commands import run  # noqa: F401
from tests.sensitivity import subjects

# ruff: noqa: F811

LAST_CAPITAL = subjects.solow_path([0.3] + [0] * 11)[-1]


@pytest.fixture(autouse=True)
def shared_models(monkeypatch):
    """The models of the other tests, so that their compiled code is shared."""
    load = md.load
    monkeypatch.setattr(
        md, "load", lambda name, **k: getattr(subjects, name, None) or load(name, **k)
    )


def test_a_range_is_enough_for_a_table(run):
    lines = run("sweep growth --vary beta=0.9:1").splitlines()
    assert (lines[1].split(), len(lines)) == (["beta", "C", "K", "X", "Y", "Z"], 13)
    assert lines[7].split()[:3] == ["0.95", "0.544119", "0.463221"]


def test_files(run):
    line = "sweep solow --vary s=0.1:0.3:3 --vary alpha=0.25,0.5 --set delta=0.05"
    assert run(f"{line} --var k --out s.csv --plot s.png") == ""
    table = pd.read_csv("s.csv")
    assert (table.columns.tolist(), len(table)) == (["s", "alpha", "k", "status"], 6)
    assert table["k"].values == pytest.approx(subjects.solow_capital(table.s, table.alpha, 0.05))
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore:.*points failed")
def test_json_has_null_and_a_cause_for_a_failed_point(run):
    found = json.loads(run("sweep solow --vary s=-0.1,0.1 --json"), parse_constant=pytest.fail)
    assert found["table"]["k"] == [None, pytest.approx(1)]
    assert [(point["s"], point["status"]) for point in found["failures"]] == [
        (-0.1, "WRONG_CLOSED_FORM")
    ]


@pytest.mark.parametrize(
    ("line", "column", "last"),
    [
        ("solow --vary s=0.1:0.2 --result path --periods 12", "k", LAST_CAPITAL),
        ("taylor --vary rho=0,0.6 --result moments", "std(u)", 0.0125),
        ("taylor --vary rho=0,0.6 --result irf --shock e --periods 2", "u", 0.006),
        ("taylor --vary rho=0.6,0.2 --result roots", "modulus@1", 0.2),
        ("taylor --vary phi_pi=2,0.1 --analysis determinacy", "verdict", "indeterminate"),
        ("solow --analysis elasticities", "s", 0.3 / 0.7),
        ("solow --analysis multipliers --shock e --var k", "cumulative(k)", None),
        ("taylor --vary level=1:2 --analysis sobol --points 64 --var w", "total", 1),
        ("taylor --vary level=1:4 --analysis morris --points 3 --var gap", "mu_star", 0),
    ],
)  # fmt: skip
def test_results_and_analyses(run, line, column, last):
    table = json.loads(run(f"sweep {line} --json"))["table"]
    last = sum(table["k"]) if last is None else last
    error = 0.05 if "sobol" in line else 1e-7
    assert table[column][-1] == (last if isinstance(last, str) else pytest.approx(last, abs=error))


def test_a_users_function_cannot_write_a_formula(run):
    Path("own.py").write_text("def study(model):\n    return {'=A1': -1, 'word': '@B2'}")
    run("sweep solow --vary s=0.1,0.2 --result own.py:study --out s.csv")
    assert Path("s.csv").read_text().splitlines()[:2] == ["s,'=A1,word,status", "0.1,-1.0,'@B2,OK"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "--vary NAME=LO:HI"),
        ("--vary s", "--vary takes NAME=LO:HI"),
        ("--vary s=0:1:2:3", "--vary takes NAME=LO:HI"),
        ("--vary alfa=0:1", "Did you mean 'alpha'"),
        ("--vary s=1:0", "runs from 1 to 0"),
        ("--vary s=nan:1", "must be finite"),
        ("--vary s=0:1 --vary s=1:2", "twice"),
        ("--vary s=0:1 --set s=1", "both --set and --vary"),
        ("--vary s=0:1 --vary alpha=0:1 --points 100000", "the limit is 10,000,000"),
        ("--vary s=0:1:5 --design sobol", "is for a grid"),
        ("--vary s=0:1 --analysis sobel", "Did you mean 'sobol'"),
        ("--vary s=0:1 --analysis determinacy --result path", "--result does not apply"),
        ("--vary s=0:1 --result paths", "Did you mean 'path'"),
        ("--vary s=0:1 --result irf", "--shock NAME"),
        ("--vary s=0:1 --periods 5", "--periods applies to"),
        ("--vary s=0:1 --out missing/s.csv", "there is no folder"),
        ("--vary s=-2:-1", "All 11 points failed"),
    ],
)
def test_bad_input(run, line, message):
    assert message in run(f"sweep solow {line}", fails=True)
