"""Klein's Model I beside gretl (Debian's `gretl`)."""

import shutil
import subprocess
from importlib.resources import files

import numpy as np
import pytest

import macrodiff as md
from macrodiff import estimation as est

pytestmark = [
    pytest.mark.external,
    pytest.mark.skipif(not shutil.which("gretlcli"), reason="needs gretl"),
]

DATA = files("macrodiff.models") / "klein.csv"
SCRIPT = """
open "{data}" --quiet
setobs 1 1919
genr time
series A = time - 13
series W = Wp + Wg
series K1 = K(-1)
S <- system
equation C 0 P P(-1) W
equation I 0 P P(-1) K1
equation Wp 0 X X(-1) A
identity P = X - T - Wp
identity W = Wp + Wg
identity X = C + I + G
endog C I Wp P W X
end system
{restriction}
estimate S method={method} --quiet
mwrite(($coeff ~ $stderr) | ({loglik} ~ 0), "{out}")
"""
RESTRICTION = "restrict S\nb[1,3] - b[3,3] = 0\nend restrict"


@pytest.mark.parametrize(
    ("method", "shared"),
    [("fiml", False), ("fiml", True), ("ols", False), ("2sls", False), ("3sls", False)],
)
def test_klein(tmp_path, method, shared):
    script = SCRIPT.format(
        data=DATA,
        restriction=RESTRICTION * shared,
        method=method.replace("2sls", "tsls"),
        loglik="$lnl" if method == "fiml" else "0",
        out=tmp_path / "out.mat",
    )
    (tmp_path / "system.inp").write_text(script)
    subprocess.run(
        ["gretlcli", "-b", tmp_path / "system.inp"], cwd=tmp_path, check=True, timeout=60
    )
    theirs = np.loadtxt(tmp_path / "out.mat", skiprows=1)

    options = {"covariance": "information"} if method == "fiml" else {}
    fit = est.estimate(
        md.load("klein"), DATA, method=method, shared=[("a2", "c2")] * shared, **options
    )
    ours = fit.to_pandas()[["estimate", "stderr"]]
    np.testing.assert_allclose(ours, theirs[:-1], rtol=0, atol=1e-4 if options else 1e-8)
    if options:
        assert fit.loglik == pytest.approx(theirs[-1, 0], abs=1e-8)
