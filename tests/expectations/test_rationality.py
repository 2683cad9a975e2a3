"""The tests of rationality, against statsmodels and on data whose truth is known."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.sandbox.regression.gmm import IV2SLS
from statsmodels.stats.sandwich_covariance import S_hac_simple

import macrodiff as md

NAMES = {"learnt": "learnt", "implied": "implied", "consistent": "model", "instruments": ["news"]}


def sample(weight, seed=0, count=200):
    news, surprise, whim, error = np.random.default_rng(seed).normal(size=(4, count))
    model, learnt = 1 + news, 1 + 0.5 * news + whim
    implied = weight * model + (1 - weight) * learnt + 0.3 * error
    outcome = np.r_[np.nan, (model + 0.5 * surprise)[:-1]]
    return pd.DataFrame(
        {"E": outcome, "model": model, "learnt": learnt, "implied": implied, "news": news}
    )


DATA = sample(0.4)
FOUND = md.rationality_tests(DATA, "E", **NAMES, lags=3).to_pandas()
USED = DATA.assign(outcome=DATA.E.shift(-1))[:-1]


@pytest.mark.parametrize(("test", "target"), [("strong", "implied"), ("encompassing", "outcome")])
def test_least_squares_agrees_with_statsmodels(test, target):
    fit = sm.OLS(USED[target], USED[["model", "learnt"]]).fit(
        cov_type="HAC", cov_kwds={"maxlags": 3}
    )
    wald = fit.wald_test((np.eye(2), [1, 0]), use_f=False, scalar=True)
    each = np.column_stack([fit.params, fit.bse, fit.pvalues]).ravel()
    assert FOUND.loc[test].to_numpy() == pytest.approx([*each, wald.statistic, wald.pvalue, 199])


def test_the_weak_test_agrees_with_statsmodels():
    known = sm.add_constant(USED[["learnt", "news"]])
    fit = IV2SLS(USED.implied, USED[["outcome", "learnt"]], known).fit()
    fitted = np.asarray(fit.exog_hat)
    bread = np.linalg.inv(fitted.T @ fitted)
    covariance = bread @ S_hac_simple(fitted * np.asarray(fit.resid)[:, None], 3) @ bread
    weak = FOUND.loc["weak"]
    assert [weak.rational, weak.learnt] == pytest.approx(list(fit.params))
    assert [weak.rational_stderr, weak.learnt_stderr] == pytest.approx(np.diag(covariance) ** 0.5)


def test_a_mixture_is_rejected_and_rationality_seldom_is():
    assert FOUND.pvalue[["weak", "strong"]].max() < 1e-6
    assert FOUND.rational["strong"] == pytest.approx(0.4, abs=0.05)
    tables = [md.rationality_tests(sample(1, seed), "E", **NAMES).to_pandas() for seed in range(60)]
    rejected = (pd.concat(tables).pvalue < 0.1).groupby("test").mean()
    assert len(rejected) == 4 and rejected.between(0.01, 0.25).all()


@pytest.mark.parametrize(
    ("data", "changes", "message"),
    [
        (DATA, {"consistent": "learnt"}, "cannot be told apart"),
        (DATA, {"consistent": None, "instruments": ()}, "weak test needs"),
        (DATA, {"implied": None}, "also needs `implied`"),
        (DATA, {"instruments": "learnt"}, "add nothing"),
        (DATA, {"learnt": "lernt"}, "Did you mean 'learnt'"),
        (DATA[:4], {}, "complete periods"),
        (DATA.assign(news=DATA.news.mask(DATA.index == 7)), {}, "news is missing within"),
    ],
)
def test_bad_input_is_refused(data, changes, message):
    with pytest.raises(md.InputError, match=message):
        md.rationality_tests(data, "E", **NAMES | changes)


def test_weak_instruments_and_exact_fits_give_warnings():
    with pytest.warns(md.MacrodiffWarning, match="instruments are weak"):
        md.rationality_tests(DATA.assign(news=sample(0, seed=1).news), "E", **NAMES)
    with pytest.warns(md.MacrodiffWarning, match="fits exactly"):
        found = md.rationality_tests(DATA, "E", **NAMES | {"implied": "model"})
    assert np.isnan(found["strong", "pvalue"])
