import json
from importlib.resources import files

import pandas as pd
import pytest
from typer.testing import CliRunner

import macrodiff as md
from macrodiff.cli import app

KLEIN = ["estimate", "klein", "--data", files("macrodiff.models") / "klein.csv"]


def run(line, before=KLEIN):
    arguments = [*map(str, before), *line.split()]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).output


def test_fiml(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = json.loads(run("--method fiml --json --out fit.csv"))
    assert result["loglik"] == pytest.approx(-83.3238, abs=5e-5)
    assert result["params"]["a0"] == pytest.approx(18.3433, abs=1e-4)
    assert (result["sample"], result["format"]) == (["1921", "1941"], 1)
    table = pd.read_csv("fit.csv", index_col="parameter")
    assert table.stderr.to_dict() == pytest.approx(result["stderr"])


def test_restrictions_and_sample():
    options = "--param a0,a1,a2,a3=0.5,c1 --fix c1=0.4 --share a1,a2 --bounds a3=:0.7"
    printed = run(f"--method ols --first 1925 {options}")
    for text in ("1925 to 1941", "Fixed: c1.", "Held equal: a1, a2.", "no standard error: a3."):
        assert text in printed
    assert "b0" not in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--bounds a1=3", "--bounds takes NAME=LO:HI"),
        ("--param a1=x", "--param takes NAME=NUMBER"),
        ("--out fit.xlsx", "must end in .csv, .json or .tex"),
        ("--out no/fit.tex", "there is no folder"),
        ("--first 1800", "not one of the data's"),
        ("--flow C", "fiml has no option 'flows'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(md.InputError, match=message):
        run(options)


def test_the_other_verbs_take_klein():
    steady = json.loads(run("steady klein --json", []))
    assert (steady["I"], steady["X"]) == pytest.approx((0, steady["C"] + 5.9))
    assert json.loads(run("check klein --json", []))["verdict"] == "unique"
