import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import macrodiff as md
from macrodiff.cli import app

QUICK = ["stochsim", "growth", "--draws", "200", "--periods", "5", "--method", "first_order"]


def run(*arguments):
    return CliRunner().invoke(app, [*QUICK, *map(str, arguments)], catch_exceptions=False).output


def test_the_reports_and_json_hold_the_numbers_of_the_python_call(tmp_path):
    options = ["--seed", 2, "--std", "SHK=3", "--dof", 6, "--event", "Z <= 1", "--var", "Z"]
    printed = json.loads(run(*options, "--json", "--out", tmp_path))
    shocks = md.StudentT(6, {"SHK": 3})
    wanted = md.stochastic(md.load("growth"), 200, 5, seed=2, shocks=shocks, method="first_order")
    assert printed["moments"]["Z"]["std"] == pytest.approx(float(wanted["Z"].std()))
    events = pd.read_csv(tmp_path / "events.csv")
    np.testing.assert_allclose(events.probability, (wanted["Z"] <= 1 + 1e-5).mean(axis=0))
    np.testing.assert_allclose(printed["events"]["Z<=1"]["probability"], events.probability)
    moments = pd.read_csv(tmp_path / "moments.csv", index_col="variable")
    assert moments.loc["Z", "mean"] == pytest.approx(float(wanted["Z"].mean()))
    assert pd.read_csv(tmp_path / "failures.csv").empty
    with pytest.raises(md.InputError, match="another run, which differs in seed"):
        run(*options, "--seed", 3, "--out", tmp_path)


def test_uncertain_parameters_widen_the_bands():
    plain, wide = (json.loads(run("--json", *more)) for more in ([], ["--uncertain", "A=0.02"]))
    assert wide["moments"]["K"]["std"] > 2 * plain["moments"]["K"]["std"]


def test_bad_options_and_other_people_s_files_are_refused(tmp_path):
    (tmp_path / "bands.csv").write_text("mine")
    for options, message in [
        (["--out", tmp_path], r"bands\.csv is from something else"),
        (["--event", "=Z<1"], "takes a comparison"),
        (["--uncertain", "A=-1"], "positive standard deviation"),
        (["--std", "shk=1"], "Did you mean 'SHK'"),
    ]:
        with pytest.raises(md.InputError, match=message):
            run(*options)
    assert (tmp_path / "bands.csv").read_text() == "mine"
