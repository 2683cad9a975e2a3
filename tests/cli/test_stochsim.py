import json
import re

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


def test_one_draw_is_written_as_a_data_file(tmp_path):
    printed = run("--draws", 1, "--out", tmp_path)
    assert "1 draw of 5" in printed and "+-" not in printed
    wanted = md.stochastic(md.load("growth"), 1, 5, method="first_order")
    written = md.read_data(tmp_path / "path.csv")
    assert list(written) == wanted.keys()
    np.testing.assert_allclose(written["K"], wanted["K"][0], rtol=1e-14)


def test_uncertain_parameters_widen_the_bands():
    plain, wide = (json.loads(run("--json", *more)) for more in ([], ["--uncertain", "A=0.02"]))
    assert wide["moments"]["K"]["std"] > 2 * plain["moments"]["K"]["std"]


def test_bad_options_and_other_people_s_files_are_refused(tmp_path):
    (tmp_path / "bands.csv").write_text("mine")
    for options, message in [
        (["--out", tmp_path], r"bands\.csv is from something else"),
        (["--out", tmp_path / "sim.csv"], "takes a folder"),
        (["--event", "=Z<1"], "takes a comparison"),
        (["--uncertain", "A=-1"], "positive standard deviation"),
        (["--std", "shk=1"], "Did you mean 'SHK'"),
    ]:
        with pytest.raises(md.InputError, match=message):
            run(*options)
    assert (tmp_path / "bands.csv").read_text() == "mine"


def test_residuals_are_bootstrapped_from_a_file_in_blocks(tmp_path):
    file = tmp_path / "residuals.csv"
    file.write_text("year,SHK,other\n2000,,1\n2001,1,1\n2002,2,1\n2003,3,1\n2004,6,1\n")
    options = ["--residuals", file, "--shock", "SHK", "--block", 4, "--var", "SHK"]
    run(*options, "--json", "--out", tmp_path / "run")
    drawn = np.asarray(md.open_draws(tmp_path / "run")["SHK"])
    assert set(map(tuple, drawn[:, :4])) == {tuple(np.roll([-2, -1, 0, 3], k)) for k in range(4)}


def test_a_bootstrap_refuses_stray_columns_gaps_and_rival_options(tmp_path):
    misspelt, gap = tmp_path / "misspelt.csv", tmp_path / "gap.csv"
    misspelt.write_text("year,SHK,SHOK\n2000,1,1\n2001,2,1\n")
    gap.write_text("year,SHK\n2000,1\n2001,NA\n2002,3\n")
    for options, message in [
        (["--residuals", misspelt], "'SHOK' is not an exogenous series.*--shock"),
        (["--residuals", misspelt, "--shock", "SHOK"], "Unknown shock 'SHOK'"),
        (["--residuals", gap], "SHK has no value for 2001"),
        (["--residuals", gap, "--dof", 5], "leave out --std and --dof"),
        (["--block", 2], "Give --residuals"),
    ]:
        with pytest.raises(md.InputError, match=message):
            run(*options)


def test_the_advice_for_a_model_without_shock_sizes_can_be_typed_as_it_stands(tmp_path):
    file = tmp_path / "calm.mod"
    file.write_text("var y; varexo e; model; y = 0.5*y(-1) + e; end;")
    command = ["stochsim", str(file), *QUICK[2:], "--json"]
    advice = str(CliRunner().invoke(app, command).exception)
    flags = re.search(r"--std \w+=0\.01", advice)[0].split()
    printed = json.loads(CliRunner().invoke(app, command + flags, catch_exceptions=False).output)
    shocks = eval(re.search(r"macrodiff\.Gaussian\(.*?\)", advice)[0], {"macrodiff": md})
    wanted = md.stochastic(md.load(file), 200, 5, shocks=shocks, method="first_order")
    assert printed["moments"]["y"]["std"] == pytest.approx(float(wanted["y"].std()))

    with pytest.raises(md.InputError) as refused:
        md.moments(md.load(file))
    file.write_text(file.read_text() + re.search("`(shocks;.*?)`", str(refused.value))[1])
    assert md.moments(md.load(file)).std["y"] == pytest.approx(0.01 / 0.75**0.5)
