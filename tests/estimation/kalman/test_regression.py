import numpy as np
import pytest
from statsmodels.datasets import nile

import macrodiff as md
from macrodiff import estimation as est

RANDOM = np.random.default_rng(0)
DATA = {"y": RANDOM.standard_normal(40), "x": 1e6 * RANDOM.random(40), "t": 1960.0 + np.arange(40)}


def test_the_nile_has_the_variances_of_durbin_and_koopman():
    found = est.tvp_regression({"flow": nile.load_pandas().data["volume"].to_numpy()}, "flow")
    assert found.fit.params["stderr flow"] ** 2 == pytest.approx(15099, rel=1e-4)
    assert found.fit.params["stderr constant"] ** 2 == pytest.approx(1469.1, rel=1e-4)
    assert found.loglik == pytest.approx(float(found.fit.loglik))


def test_constant_coefficients_are_recursive_least_squares_in_any_units():
    found = est.tvp_regression(DATA, "y", ["x", "t"], std={"y": 1, "constant": 0, "x": 0, "t": 0})
    design = np.column_stack([np.ones(40), DATA["x"], DATA["t"]])
    inverse = np.linalg.pinv(design / design.max(axis=0)) / design.max(axis=0)[:, None]
    np.testing.assert_allclose(found.to_pandas(), np.tile(inverse @ DATA["y"], (40, 1)), rtol=1e-6)
    np.testing.assert_allclose(found.std["t"], np.linalg.norm(inverse[2]), rtol=1e-5)
    early = np.linalg.lstsq(design[:10] / [1, 1e6, 1], DATA["y"][:10])[0] / [1, 1e6, 1]
    np.testing.assert_allclose(found.filtered.to_pandas().iloc[9], early, rtol=1e-6)
    assert np.isinf(found.filtered.std["t"][:2]).all()
    errors = DATA["y"] - design @ inverse @ DATA["y"]
    size = np.linalg.slogdet(design.T @ design)[1]
    assert found.loglik == pytest.approx(-(40 * np.log(2 * np.pi) + errors @ errors + size) / 2)


def test_learning_a_constant_tends_to_adaptive_expectations():
    found = est.tvp_regression(DATA, "y", std={"y": 1, "constant": 0.1**0.5})
    gain = np.diff(found.filtered["constant"])[-1] / found.residuals["y"][-1]
    assert gain == pytest.approx(0.27015621, abs=1e-8)


def test_collinear_regressors_are_named():
    with pytest.raises(md.InputError, match=r"collinear.*twice"):
        est.tvp_regression(DATA | {"twice": 2 * DATA["t"] + 1}, "y", ["t", "twice"])
