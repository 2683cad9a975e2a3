"""Needs Dynare under Octave, and MACRODIFF_DSGE: a checkout of JohannesPfeifer/DSGE_mod."""

import os
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import macrodiff as md
from benchmarks import dynare_peer, likelihood
from macrodiff import estimation as est

pytestmark = [
    pytest.mark.external,
    pytest.mark.skipif(not dynare_peer.available(), reason="Dynare is not installed"),
]
needs_dsge = pytest.mark.skipif(
    "MACRODIFF_DSGE" not in os.environ, reason="MACRODIFF_DSGE is not set"
)

# By default Dynare freezes the Kalman gain once it changes by less than 1e-6.
EXACT = "given{3}.riccati_tol = 0; loglik = -dsge_likelihood(x, given{:});\n"
SAVE = """
shocks = cell2mat(struct2cell(oo_.SmoothedShocks)');
smoothed = oo_.SmoothedVariables.(M_.endo_names{watched});
save('-v6', 'report.mat', 'loglik', 'shocks', 'smoothed');
"""
GROWTH = """
var c k z y; varexo e u; parameters alpha beta rho slope;
alpha = 0.33; beta = 0.98; slope = 0.1;
model;
1/c = beta * (alpha*y(+1)/k + 0.9) / c(+1);
y = z * k(-1)^alpha * exp(0.3*u(-1));
k = y * exp(u) - c + 0.9*k(-1);
log(z) = rho*log(z(-1)) - 0.1*log(z(-2)) + e;
end;
steady_state_model;
z = 1; k = (alpha / (1/beta - 0.9))^(1/(1 - alpha)); y = k^alpha; c = y - 0.1*k;
end;
shocks; var u; stderr 0.02; var c; stderr 0.01; end;
estimated_params;
rho, 0.8, 0, 1; alpha, 0.3, 0.1, 0.6; slope, 0.001;
stderr e, 0.015; corr u, e, 0.4; stderr y, 0.02; corr c, y, -0.3;
end;
varobs y c;
"""
TRENDS = "observation_trends; y (slope); c (2*slope); end;"
UNIT_ROOT = """
var a gap y c; varexo e u; parameters rho;
model(linear); a = a(-1) + e; gap = rho*gap(-1) + 0.2*gap(+1) + 0.1*e + u;
y = 2*a + gap; c = gap - gap(-1); end;
shocks; var u; stderr 0.02; end;
estimated_params; rho, 0.5; stderr e, 0.015; stderr c, 0.01; end;
varobs y c;
"""


@needs_dsge
@pytest.mark.parametrize("start", [1, 2])
def test_smets_wouters(start):
    folder = Path(os.environ["MACRODIFF_DSGE"])
    text = (folder / likelihood.SMETS_WOUTERS).read_text("latin-1")
    data = md.read_data(folder / likelihood.ITS_DATA)
    options = f"lik_init={start}, presample=4, smoother, consider_all_endogenous"
    edited = likelihood.for_likelihood(text, options)
    saved = likelihood.in_dynare(edited, data, EXACT + SAVE, watched=26.0)
    model = md.load(folder / likelihood.SMETS_WOUTERS)
    loglik = est.likelihood(model, data, **({"initial": "stationary"} if start == 1 else {}))
    value, gradient = jax.value_and_grad(loglik)(loglik.start)
    print(f"lik_init={start}: {value:.9f}, and in Dynare {saved['loglik'].item():.9f}")
    assert value == pytest.approx(saved["loglik"].item(), abs=1e-6)
    for name, level in loglik.start.items():
        step = (loglik({name: level + 1e-6}) - loglik({name: level - 1e-6})) / 2e-6
        assert gradient[name] == pytest.approx(float(step), rel=1e-5, abs=1e-3)
    if start == 1:
        smoothed = est.smooth(loglik.data.model, data, initial="stationary")
        np.testing.assert_allclose(smoothed.shocks.to_pandas(), saved["shocks"], atol=1e-5)
        np.testing.assert_allclose(
            smoothed[model.variables[25]], saved["smoothed"].ravel(), atol=1e-5
        )


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (GROWTH + TRENDS, "first_obs=4, nobs=30, presample=2"),
        (GROWTH, "loglinear, lik_init=2"),
        (GROWTH + TRENDS, "loglinear, logdata, first_obs=3"),
        (UNIT_ROOT, "diffuse_filter"),
        (UNIT_ROOT + TRENDS.replace("slope", "rho/100"), "kalman_algo=4, prefilter=1, presample=3"),
    ],
    ids=["trends", "loglinear", "logdata", "diffuse", "prefilter"],
)
def test_the_options_of_estimation(text, options):
    noise = 0.03 * np.random.default_rng(0).standard_normal((40, 2))
    data = pd.DataFrame(noise + np.array([1.5, 1.1]), columns=["y", "c"])
    data = np.log(data) if "logdata" in options or "gap" in text else data
    data.iloc[10, 0] = data.iloc[20] = np.nan
    text = likelihood.for_likelihood(text, options)
    saved = likelihood.in_dynare(text, data, EXACT + "save('-v6', 'report.mat', 'loglik');")
    loglik = est.likelihood(likelihood.load_text(text), data)
    assert loglik() == pytest.approx(saved["loglik"].item(), abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [GROWTH.replace("steady_state_model", "initval"), UNIT_ROOT],
    ids=["search", "unit root"],
)
def test_gradients_that_are_slow_to_compile(text):
    data = np.array([1.5, 1.1]) + 0.03 * np.random.default_rng(0).standard_normal((20, 2))
    model = likelihood.load_text(text)
    loglik = est.likelihood(model, {"y": data[:, 0], "c": data[:, 1] - ("gap" in text)})
    both = jax.jit(jax.value_and_grad(loglik))
    gradient = both(loglik.start)[1]
    for name, level in loglik.start.items():
        up, down = (both(loglik.start | {name: level + step})[0] for step in (1e-7, -1e-7))
        assert gradient[name] == pytest.approx(float(up - down) / 2e-7, rel=1e-5, abs=1e-3)
