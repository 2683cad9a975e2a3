"""FRB/US beside the results that SonaBenecka/dynare_frbus got from Dynare.

MACRODIFF_FRBUS is a checkout of that repository, and MACRODIFF_FRBUS_DATA the LONGBASE data.
"""

import functools
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import macrodiff as md

FOLDER, DATA = (os.environ.get(name, "") for name in ("MACRODIFF_FRBUS", "MACRODIFF_FRBUS_DATA"))
pytestmark = [
    pytest.mark.external,
    pytest.mark.skipif(not (FOLDER and DATA), reason="needs FRB/US and its data"),
]
FISCAL = {"dfpdbt": 0, "dfpsrp": 1}
REPORTED = ["lur", "rff", "hggdp", "picxfe", "xgdp", "pcxfe"]


@functools.cache
def data():
    return md.read_data(DATA)


@functools.cache
def model(kind):
    return md.load(Path(FOLDER, f"dynare/frbus_{kind}.mod"))


def baseline(kind, start, end, **overrides):
    return md.baseline(model(kind), data(), start, end, overrides=FISCAL | overrides)


def published(name):
    return pd.read_csv(Path(FOLDER, f"docs/{name}.csv"), index_col="qlabel")


def distance(result, name):
    theirs = published(name).loc[result.dates.astype(str), [f"sim_{key}" for key in REPORTED]]
    largest = abs(result.to_pandas()[REPORTED].to_numpy() - theirs.to_numpy()).max()
    print(f"{name}: {largest:.1e}")
    return largest


@pytest.mark.parametrize("kind", ["backward", "mce"])
def test_the_model_tracks_the_data(kind):
    """A solve that starts from the data stays there, and one from a shocked path returns."""
    base = baseline(kind, "2040Q1", "2045Q4")
    shocked = base.scenario(additions={"a_rffintay": {"2040Q1": 1}})
    undone = shocked.scenario(additions={"a_rffintay": {"2040Q1": -1}})
    wanted = data().loc["2040Q1":"2045Q4", base.keys()]
    assert abs(shocked.to_pandas() - wanted).max().max() > 100
    direct = abs(base.scenario(additions={"a_rffintay": 0}).to_pandas() - wanted).max().max()
    errors = abs(undone.to_pandas() - wanted)
    relative = (errors / wanted.abs().clip(1)).max().max()
    print(f"{kind}: {direct:.1e}; from afar {errors.max().max():.1e}, relative {relative:.1e}")
    assert direct < 1e-8 and relative < 1e-10


def test_the_monetary_shock_with_var_expectations():
    shock = baseline("backward", "2040Q1", "2045Q4").scenario(additions={"a_rffintay": [1]})
    assert distance(shock, "mp_shock_backward_paths") < 1e-8


def test_the_monetary_shock_with_model_consistent_expectations():
    base = baseline("mce", "2040Q1", "2041Q4", drstar=[0, 0, 0, 0, 1, 1, 1, 1])
    assert distance(base.scenario(additions={"a_rffintay": [1]}), "mp_shock_mce_paths") < 1e-8


def test_errors_that_propagate_to_the_lower_bound():
    rule = {"dmptay": 1, "dmpintay": 0, "dmptrsh": 1, "lurtrsh": 6, "pitrsh": 3}
    base = baseline("backward", "2040Q1", "2046Q1", **rule)
    script = Path(FOLDER, "matlab/run_error_propagation_backward.m").read_text()
    errors = {"a_dmptr": [-1], "a_dmptlur": [-1] * 3}
    for name, text in re.findall(r"shock\.(\w+)\(start_idx:\S+\) = \[([^]]+)\]", script):
        first = np.array(text.replace("...", "").split(";"), float)
        errors[f"a_{name}"] = np.append(first, first[-1] * 0.5 ** np.arange(1, 26 - len(first)))
    silent = ["rfftay", "rffrule", "rff", "dmptpi", "dmptlur", "dmptmax", "dmptr"]
    found = base.scenario(levels={f"a_{name}": 0 for name in silent}, additions=errors)
    assert distance(found, "error_propagation_backward_paths") < 1e-6


def test_five_targets_with_five_instruments():
    """Their search stopped short of the targets, so ours are the values that it reached."""
    base, theirs = (
        baseline("backward", "2021Q3", "2022Q3"),
        published("endogenous_targeting_backward_targets"),
    )
    names, tools = (
        ["xgdp", "lur", "picxfe", "rff", "rg10"],
        ["eco", "lhp", "picxfe", "rff", "rg10p"],
    )
    natural = {"a_lurnat": [3.78 - data().lurnat["2021Q2"], 0, 0, 0, 0]}
    for column in ("target", "sim"):
        targets = {name: theirs[f"{name}_{column}"] for name in names}
        found = base.scenario(
            levels=natural, targets=targets, instruments=[f"a_{t}" for t in tools]
        )
        for name in names:
            np.testing.assert_allclose(found[name], targets[name], rtol=1e-10, atol=1e-10)
    for tool in tools:
        np.testing.assert_allclose(found[f"a_{tool}"], theirs[f"addf_{tool}"], atol=1e-6)
    assert distance(found, "endogenous_targeting_backward_paths") < 1e-6


@pytest.mark.parametrize(("kind", "end"), [("backward", "2045Q4"), ("mce", "2041Q4")])
def test_a_bootstrap_draw_is_a_run_of_surprises(kind, end):
    base = baseline(kind, "2040Q1", end)
    listed = Path(FOLDER, "matlab/frbus_stochastic_vars_backward.m").read_text()
    names = [f"a_{name}" for name in re.findall(r"'(\w+)'", listed)]
    bands = base.bootstrap(3, base.residuals("1975Q1", "2018Q4")[names], variables="*")
    again = base.scenario(levels={name: bands[name][2] for name in names}, announced=False)
    for name in base:
        np.testing.assert_allclose(bands[name][2], again[name], rtol=1e-6, atol=1e-6)
