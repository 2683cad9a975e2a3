import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import macrodata

import macrodiff as md
from benchmarks.estimator_study import Case, Size, data_sets, study
from macrodiff import estimation as est


def in_units_of(unit):
    @md.continuous(variables={"y": 0.0}, shocks={"e": 1.0}, params={"speed": 1.0})
    def decay(y, x, p):
        return {"y": md.D(y.y) + unit * p.speed * y.y - np.sqrt(unit) * x.e}

    return decay


@pytest.mark.slow
def test_a_small_study_of_a_flow():
    case = Case(in_units_of(1), ("speed",), ("y",), (), in_units_of(1 / 16), 1 / 16, {"steps": 1})
    intervals = (2.0, 0.5)
    sets = data_sets(case, intervals, Size(60, 300))
    for exact in study(case, "exact", intervals, sets):
        assert exact.converged == 60
        assert abs(exact.bias) < 3 * exact.bias_error
        assert exact.coverage > 0.86  # Three standard errors below 95%.
    coarse, fine = study(case, "wymer", intervals, sets)
    assert coarse.bias < -10 * coarse.bias_error
    assert abs(fine.bias) < abs(coarse.bias) / 4


def test_us_consumption_agrees_with_a_regression():
    """In logs the model is linear, so Wymer's analogue is a regression on filtered data."""
    raw = macrodata.load_pandas().data
    dates = pd.period_range("1959Q1", periods=len(raw), freq="Q")
    us = pd.DataFrame({"C": raw.realcons.to_numpy(), "Y": raw.realdpi.to_numpy()}, dates)

    @md.continuous(
        variables={"C": 1700.0},
        exogenous={"Y": 1900.0},
        shocks={"e": 0.01},
        params={"speed": 0.3, "share": 0.9, "elasticity": 1.0},
        growth={"C": 0.008, "Y": 0.008},
    )
    def consumption(y, x, p):
        target = p.share * 1900 * (x.Y / 1900) ** p.elasticity
        return {"consumption": md.Dln(y.C) - p.speed * jnp.log(target / y.C) - x.e}

    fit = est.estimate(consumption, us, method="wymer", flows=["C", "Y"])
    c, y = np.log(us.to_numpy() / 1900).T
    columns = np.column_stack([np.diff(c), np.ones(len(c) - 1), (y[1:] + y[:-1]) / 2, c[:-1]])
    white = sum((np.sqrt(3) - 2) ** k * columns[4 - k : len(columns) - k] for k in range(4))
    (constant, on_income, on_lag), *_ = np.linalg.lstsq(white[:, 1:], white[:, 0])
    expected = [-on_lag / (1 + on_lag / 2), np.exp(-constant / on_lag), -on_income / on_lag]
    np.testing.assert_allclose(list(fit.params.values()), expected, rtol=1e-6)
    assert fit.model.params["speed"] == pytest.approx(0.0866, abs=1e-4)
    assert str(fit.likelihood.dates[0]) == "1960Q2"
