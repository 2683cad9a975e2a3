"""A dynamic forecast of Klein's Model I beside gretl's (Debian's `gretl`)."""

import shutil
import subprocess

import numpy as np
import pytest

import macrodiff as md
from tests.forecasting import cases

pytestmark = [
    pytest.mark.external,
    pytest.mark.skipif(not shutil.which("gretlcli"), reason="needs gretl"),
]

SCRIPT = """
open "{data}" --quiet
setobs 1 1919
genr time
series A = time - 13
series W = Wp + Wg
smpl 1921 1935
system method=tsls --quiet
equation C 0 P P(-1) W
equation I 0 P P(-1) K(-1)
equation Wp 0 X X(-1) A
identity P = X - T - Wp
identity W = Wp + Wg
identity X = C + I + G
identity K = K(-1) + I
endog C I Wp P W X K
end system
mwrite($coeff, "coefficients.mat")
fcast 1936 1941 --dynamic --quiet
mwrite($fcast, "forecast.mat")
"""


def test_a_forecast_out_of_sample(tmp_path):
    (tmp_path / "run.inp").write_text(
        f'set workdir "{tmp_path}"' + SCRIPT.format(data=cases.KLEIN_FILE)
    )
    subprocess.run(["gretlcli", "-b", tmp_path / "run.inp"], cwd=tmp_path, check=True, timeout=60)
    klein, data = md.load("klein"), cases.klein_data().copy()
    coefficients = np.loadtxt(tmp_path / "coefficients.mat", skiprows=1)
    data.loc["1936":, list(klein.variables)] = np.nan
    ours = md.baseline(
        klein.with_params(dict(zip(klein.params, coefficients, strict=True))), data, 1936
    )
    theirs = np.loadtxt(tmp_path / "forecast.mat", skiprows=1)
    cases.close(ours.to_pandas()[["C", "I", "Wp", "P", "W", "X", "K"]], theirs, 1e-8)
