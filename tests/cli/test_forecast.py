import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import macrodiff as md
from macrodiff.cli import app
from tests.forecasting import cases
from tests.forecasting.cases import close

pytestmark = pytest.mark.filterwarnings("ignore:.*no data on W")


def run(text, *more):
    arguments = ["forecast", "klein", "--data", cases.KLEIN_FILE, *text.split(), *more]
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_a_scenario_has_the_numbers_of_the_python_call(tmp_path):
    text = "--add G@1930:=1 --level T@1935=8,9 --exogenize I@1931:1932 --target X@1940=80"
    text += " --instrument e_C@1939"
    wanted = cases.klein_baseline().scenario(
        additions={"G": {(1930, None): 1}},
        levels={"T": {1935: 8, 1936: 9}},
        exogenize={"I": (1931, 1932)},
        targets={"X": {1940: 80}},
        instruments={"e_C": 1939},
    )
    printed = json.loads(
        run(text, "--percent", "--json", "--var", "X", "--out", tmp_path / "s.csv")
    )
    close(printed["variables"]["X"], wanted.deviations(percent=True)["X"])
    close(md.read_data(tmp_path / "s.csv").X, printed["variables"]["X"])
    run(text, "--out", tmp_path / "s.xlsx")
    close(md.read_data(tmp_path / "s.xlsx", sheet="levels"), wanted.to_pandas())


def test_a_forecast_with_bands(tmp_path):
    text = "--start 1942 --end 1944 --override G=14 --override T=12 --override Wg=9 --future 0.5"
    text += " --draws 50 --residuals 1925:1940 --shock e_C --block 2 --seed 1 --var X"
    run(text, "--out", tmp_path / "b.csv", "--plot", tmp_path / "b.png")
    plans = {"G": 14, "T": 12, "Wg": 9}
    base = md.baseline(
        md.load("klein"), cases.klein_data(), 1942, 1944, overrides=plans, future=0.5
    )
    wanted = base.bootstrap(50, base.residuals(1925, 1940)[["e_C"]], block=2, seed=1)["X"]
    close(pd.read_csv(tmp_path / "b.csv").q95, np.quantile(wanted, 0.95, axis=0))
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")
    assert len(json.loads(run(text, "--json"))["bands"]) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("--add G", "takes NAME=NUMBER"),
        ("--add G@1930:1:2=1", "dates such as"),
        ("--add G=1 --add G=2", "twice"),
        ("--percent", "no scenario"),
        ("--block 4", "needs --draws"),
        ("--out s.txt", r"\.csv or \.xlsx"),
        ("--target X=1 --instrument G --instrument T@1930", "or to none"),
    ],
)
def test_bad_options_are_refused(text, message):
    with pytest.raises(md.InputError, match=message):
        run(text)
