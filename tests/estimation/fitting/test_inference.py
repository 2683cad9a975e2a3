import json

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import macrodiff as md
from macrodiff import estimation as est

RANDOM = np.random.default_rng(1)
X = np.column_stack([np.ones(60), RANDOM.normal(size=(60, 2))])
Y = X @ [1.0, 0.5, 0.1] + RANDOM.normal(size=60) * (1 + abs(X[:, 1]))
BETA, INVERSE = np.linalg.lstsq(X, Y)[0], np.linalg.inv(X.T @ X)
SCORES = X * (Y - X @ BETA)[:, None]
NAMES = ["b_0", "b&1", "b%2"]


def terms(params, x):
    """A regression whose errors have a variance of one."""
    return -((Y - x @ jnp.stack([params[name] for name in NAMES])) ** 2) / 2


def regression(x=X, **options):
    return est.maximize(est.Likelihood(terms, x, dict.fromkeys(NAMES, 0.0)), **options)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("hessian", INVERSE),
        ("opg", np.linalg.inv(SCORES.T @ SCORES)),
        ("sandwich", INVERSE @ SCORES.T @ SCORES @ INVERSE),
    ],
)
def test_covariances_equal_their_closed_forms(kind, expected):
    np.testing.assert_allclose(regression(covariance=kind).covariance.values, expected, rtol=1e-7)


def test_wald_and_likelihood_ratio_agree_on_a_quadratic():
    fit, restricted = regression(), regression(fixed={"b&1": 0.4, "b%2": 0.0})
    miss = BETA[1:] - [0.4, 0]
    statistic = miss @ np.linalg.solve(INVERSE[1:, 1:], miss)
    expected = pytest.approx((statistic, 2, stats.chi2.sf(statistic, 2)))
    assert fit.wald({"b&1": 0.4, "b%2": 0}) == expected
    assert fit.lr_test(restricted) == expected
    with pytest.raises(md.InputError, match="fewer free parameters"):
        restricted.lr_test(fit)
    with pytest.raises(md.InputError, match="b%2 cannot be tested"):
        restricted.wald({"b%2": 1})
    with pytest.raises(md.InputError, match="follow from the others"):
        fit.wald(lambda p: [p["b_0"], 2 * p["b_0"]])


def test_the_delta_method():
    table = regression().delta(lambda p: {"ratio": p["b_0"] / p["b&1"]}, level=0.9)
    slope = np.array([1 / BETA[1], -BETA[0] / BETA[1] ** 2, 0])
    ratio, error = BETA[0] / BETA[1], np.sqrt(slope @ INVERSE @ slope)
    expected = [ratio, error, *stats.norm.interval(0.9, ratio, error)]
    assert table["ratio"].tolist() == pytest.approx(expected)


def test_what_is_not_identified_is_named_and_has_no_standard_error():
    with pytest.warns(md.MacrodiffWarning, match="Not identified: b&1, b%2"):
        fit = regression(X[:, [0, 1, 1]] * [1, 1, 1e3])
    errors = np.sqrt(np.linalg.inv(X[:, :2].T @ X[:, :2]).diagonal())
    np.testing.assert_allclose([*fit.stderr.values()], [errors[0], np.nan, np.nan])
    table = fit.delta(lambda p: {"sum": p["b&1"] + 1e3 * p["b%2"], "one": p["b&1"]})
    np.testing.assert_allclose(table.to_pandas()["stderr"], [errors[1], np.nan])
    assert json.loads(fit.to_json())["stderr"]["b&1"] is None


def test_weak_identification_is_named():
    with pytest.warns(md.MacrodiffWarning, match="Weakly identified: b&1, b%2"):
        fit = regression(X @ np.array([[1, 0, 0], [0, 1, 1], [0, 0, 3e-4]]))
    assert fit.stderr["b%2"] == pytest.approx(np.sqrt(INVERSE[2, 2]) / 3e-4, rel=1e-6)


def test_exports(tmp_path):
    fit = regression()
    row = fit.to_pandas().loc["b&1"]
    z = BETA[1] / np.sqrt(INVERSE[1, 1])
    assert [row.z, row.pvalue] == pytest.approx([z, 2 * stats.norm.sf(z)])
    assert f"{BETA[1]:.6g}" in fit.summary()
    assert all(rf"{name} & $" in fit.to_latex() for name in (r"b\_0", r"b\&1", r"b\%2"))
    assert 0 < fit.to_pandas().pvalue["b_0"] < 1e-6
    assert " <0.001 " in fit.summary() and "& $<0.001$ &" in fit.to_latex()
    fit.to_json(tmp_path / "fit.json")
    saved = json.loads((tmp_path / "fit.json").read_text())
    assert (saved["format"], saved["params"]["b_0"]) == (1, pytest.approx(BETA[0]))
    assert saved["covariance"]["b_0"]["b&1"] == pytest.approx(INVERSE[0, 1])
    with pytest.raises(md.InputError, match="Cannot write"):
        fit.to_latex(tmp_path / "no" / "fit.tex")
    with pytest.raises(md.InputError, match="has no residuals"):
        fit.diagnostics()
