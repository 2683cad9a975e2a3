"""`macrodiff run` against Dynare under Octave. Smets-Wouters needs MACRODIFF_DSGE."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import macrodiff as md
from benchmarks import dynare_peer, likelihood
from macrodiff import estimation as est
from macrodiff.cli.run.steps import carry_out
from macrodiff.cli.run.work import Session
from macrodiff.dynare.script import Script
from macrodiff.estimation.kalman.file_priors import file_priors

pytestmark = [
    pytest.mark.external,
    pytest.mark.skipif(not dynare_peer.available(), reason="Dynare is not installed"),
]
EXAMPLES = Path(os.environ.get("DYNARE_EXAMPLES", "/usr/share/doc/dynare/examples"))
GROWTH = """
var c k z y; varexo e u; parameters alpha beta rho;
alpha = 0.33; beta = 0.98; rho = 0.9;
model;
c^-2 = beta * (alpha*y(+1)/k + 0.9) * c(+1)^-2;
y = z * k(-1)^alpha;
k = y * exp(u) - c + 0.9*k(-1);
log(z) = rho*log(z(-1)) - 0.1*log(z(-2)) + e;
end;
steady_state_model;
z = 1; k = (alpha / (1/beta - 0.9))^(1/(1 - alpha)); y = k^alpha; c = y - 0.1*k;
end;
shocks; var e; stderr 0.03; var u; stderr 0.02; corr e, u = 0.3; end;
"""
DATED = (
    GROWTH.replace("var c k z y;", "var c k z y bond news;")
    .replace("k(-1)^alpha;", "k(-1)^alpha * exp(0.3*u(-2));")
    .replace(
        "model;\nc^",
        "model;\nbond = beta^3 * (c(+3)/c)^-2 * z(+1);\nnews = y(+2) * exp(e(+2) + u(+1));\nc^",
    )
    .replace("0.1*k;", "0.1*k; bond = beta^3; news = y;")
)
RULE = """
var y pi r; varexo e u; parameters a b;
a = 1.5; b = 0.5;
model(linear);
y = 0.6*y(-1) + 0.3*y(+1) - 0.2*(r - pi(+1)) + e;
pi = 0.5*pi(-1) + 0.45*pi(+1) + 0.1*y + u;
r = a*pi + b*y;
end;
shocks; var e; stderr 1; var u; stderr 0.5; end;
"""
HISTORY = "histval; k(0) = 4; z(0) = 1.05; z(-1) = 0.98; c(0) = 1; y(0) = 1; end;"


@pytest.fixture
def ours(tmp_path):
    """The results of a file's last command."""

    def run(text):
        (tmp_path / "file.mod").write_text(text, encoding="latin-1")
        session = Session(Script(tmp_path / "file.mod"), tmp_path)
        return [carry_out(session, step) for step in session.script][-1]

    return run


def theirs(text, script="", **inputs):
    script += "\nresults = oo_; save('-v6', 'report.mat', 'results');"
    found = dynare_peer.run_script(text, None, script, **inputs)[0]["results"]
    return _plain(found)


def _plain(value):
    if value is None:  # An empty struct.
        return {}
    if value.dtype.names:
        return {name: _plain(value[name].flat[0]) for name in value.dtype.names if value.size}
    return [_plain(x) for x in value.flat] if value.dtype == object else np.squeeze(value)


def close(found, wanted, tol=1e-8):
    np.testing.assert_allclose(found, wanted, rtol=tol, atol=tol / 100)


def assert_same_moments(found, peer, tol=1e-8):
    close(found["moments"]["mean"], peer["mean"], tol)
    close(found["covariance"], peer["var"], tol)
    close(found["autocorrelation"].T, [np.diag(lag) for lag in peer["autocorr"]], tol)


def assert_same_responses(found, peer, tol=1e-8):
    assert len(peer["irfs"]) == found["irf"].size / len(found["irf"].index.levels[1])
    for key, wanted in peer["irfs"].items():
        name, shock = key.split("_")
        close(found["irf"].loc[shock][name], wanted, tol)


@pytest.mark.parametrize(
    "options",
    [
        "irf=12, conditional_variance_decomposition=[1:3 8]",
        "loglinear, relative_irf, irf_shocks=(u), ar=2",
        "hp_filter=1600, filtered_theoretical_moments_grid=2048",
    ],
)
def test_first_order(ours, options):
    text = f"{GROWTH} stoch_simul(order=1, {options}) y c k;"
    found, peer = ours(text), theirs(text)
    assert_same_moments(found, peer)
    assert_same_responses(found, peer)
    close(found["variance_decomposition"], peer["variance_decomposition"], 1e-7)
    if "conditional" in options:
        wanted = peer["conditional_variance_decomposition"].transpose(1, 0, 2).reshape(-1, 2)
        close(found["conditional_variance_decomposition"], 100 * wanted)


@pytest.mark.parametrize("pruning", ["", ", pruning"])
def test_second_order_with_long_leads_and_dated_shocks(ours, pruning):
    text = f"{DATED} stoch_simul(irf=0, periods=200, drop=10{pruning});"
    found = ours(text)
    replay = """oo_.replay = simult_(M_, options_, oo_.dr.ys, oo_.dr, shocks, 2)(1:6, 2:end)';"""
    peer = theirs(
        f"{DATED} stoch_simul(irf=0{pruning});", replay, shocks=found["path"][["e", "u"]].values
    )
    close(found["path"].iloc[:, :6], peer["replay"])
    assert_same_moments(ours(f"{DATED} stoch_simul(irf=0{pruning});"), peer, 1e-7)


@pytest.mark.parametrize("name", ["example1", "example2", "bkk"])
def test_the_decision_rules_of_the_packaged_examples(name, tmp_path):
    text = (EXAMPLES / f"{name}.mod").read_text(encoding="latin-1")
    commands = "steady(tolf=1e-13); stoch_simul(order=2, irf=0, nomoments, noprint);"
    text = re.sub(r"(?m)^stoch_simul[^;]*;", commands, text)
    (tmp_path / "file.mod").write_text(text, encoding="latin-1")
    found = md.second_order(md.load(tmp_path / "file.mod"))
    rule, shocks = theirs(text)["dr"], len(found.shocks)
    rows = rule["inv_order_var"].astype(int)[: len(found.variables)] - 1
    close(2 * found.risk, rule["ghs2"][rows], 1e-7)
    close(found.hessian[:, -shocks:, -shocks:].reshape(len(rows), -1), rule["ghuu"][rows], 1e-7)
    # The states come in another order.
    ghxx = found.hessian[:, :-shocks, :-shocks].reshape(len(rows), -1)
    close(np.sort(ghxx), np.sort(rule["ghxx"][rows]), 1e-6)


def test_second_order_responses_are_the_limit_of_dynares_averages(ours):
    text = f"{GROWTH} stoch_simul(pruning, irf=6, replic=300, drop=30, nomoments) y k;"
    assert_same_responses(ours(text), theirs(text), 0.01)


def test_simulated_moments(ours):
    text = (
        f"{GROWTH} {HISTORY} stoch_simul(order=1, loglinear, irf=0, periods=300, hp_filter=1600);"
    )
    found = ours(text)
    replay = """
        oo_.exo_simul = shocks;
        oo_.replay = simult_(M_, options_, log(M_.endo_histval), oo_.dr, shocks, 1)(:, 2:end);
        oo_ = disp_moments(oo_.replay, {}, M_, options_, oo_);"""
    peer = theirs(text, replay, shocks=found["path"][["e", "u"]].values)
    close(found["path"].iloc[:, :4], peer["replay"][:4].T)
    assert_same_moments(found, peer)
    close(found["moments"]["excess kurtosis"], peer["kurtosis"])
    # Dynare's single-shock paths start a period earlier, and are filtered with that period.
    close(found["variance_decomposition"], peer["variance_decomposition"], 0.02)


def test_a_forecast_with_a_foreseen_series(ours):
    text = GROWTH.replace("varexo e u;", "varexo e u; varexo_det g;").replace("- c +", "- c - g +")
    text += "shocks; var g; periods 3:4 12; values 0.05 0.1; end;"
    text += f"{HISTORY} stoch_simul(order=1, irf=0); forecast(periods=8, conf_sig=0.8) c k;"
    found, peer = ours(text), theirs(text)["forecast"]
    for name in "ck":
        close(found["forecast"][name], peer["Mean"][name])
        half = (found["forecast_upper"] - found["forecast"])[name].values
        wanted = abs(peer["HPDsup"][name] - peer["Mean"][name])
        # From period 2, Dynare 5.3 leaves out the shocks of the period before.
        close(half[0], wanted[0])
        close(half[2:] ** 2 - (half[1] ** 2 - half[0] ** 2), wanted[1:-1] ** 2)


def test_the_extended_path(ours):
    text = f"{GROWTH} steady; extended_path(periods=6, solver_periods=40);"
    found = ours(text)["path"]
    ((path, _),) = dynare_peer.extended_paths(text, None, found[["e", "u"]].values, [(40, 1e-10)])
    close(found.iloc[:, :4], path, 1e-6)


def test_an_optimal_rule_stays_in_force(ours):
    text = f"""{RULE} optim_weights; pi 1; y 0.5; r 0.2; y, pi 0.1; end; osr_params a b;
        osr(irf=0, opt_algo=4, optim=('TolFun', 1e-14)); stoch_simul(irf=8);"""
    found, peer = ours(text), theirs(text)
    assert_same_moments(found, peer, 1e-3)
    assert_same_responses(found, peer, 1e-3)


PRIORS = {
    "beta": "0.7, 0.1",
    "beta ": "0.2, 0.3, -1, 2",
    "gamma": "2, 0.5",
    "gamma ": "2, 0.5, 1",
    "normal": "-1, 2",
    "uniform": "1, 0.2",
    "uniform ": ", , -2, 3",
    "inv_gamma": "0.1, 2",
    "inv_gamma ": "0.01, inf",
    "inv_gamma1": "1.5, 0.1, 0.5",
    "inv_gamma2": "0.4, 0.3",
    "inv_gamma2 ": "0.4, inf, 0.1",
    "weibull": "1.5, 0.6",
}


def test_prior_densities_and_bounds(mod):
    names = [f"p{at}" for at in range(len(PRIORS))]
    lines = [f"{x}, {k.strip()}_pdf, {v};" for x, (k, v) in zip(names, PRIORS.items(), strict=True)]
    text = f"""var y; varexo e; parameters {" ".join(names)}; model; y = e; end;
        estimated_params; {" ".join(lines)} end; varobs y;"""
    priors = file_priors(mod(text))
    points = np.array([[prior.mean * factor for prior in priors.values()] for factor in (0.9, 1.2)])
    script = """
        [~, ~, b] = set_prior(estim_params_, M_, options_); limits = prior_bounds(b, 1e-4);
        oo_.limits = [limits.lb limits.ub];
        for i = 1:2, for j = 1:columns(points)
          given = {b.pshape(j), b.p6(j), b.p7(j), b.p3(j), b.p4(j)};
          oo_.density(i, j) = priordens(points(i, j), given{:}, 1);
        end, end"""
    peer = theirs(text, script, points=points)
    close(
        [x.logpdf(at) for x, at in zip(priors.values(), points.T, strict=True)], peer["density"].T
    )
    bounds = [x.bounds for x in file_priors(mod(text), truncation=1e-4).values()]
    close(
        bounds[:-1], peer["limits"][:-1], 1e-6
    )  # Those of Dynare's Weibull are not its quantiles.


@pytest.mark.parametrize("bayesian", [True, False])
def test_estimation(ours, tmp_path, bayesian):
    data = ours(f"{GROWTH} stoch_simul(order=1, periods=150, nomoments, irf=0);")["path"]
    data = {name: data[name].values[:, None] for name in "yc"}
    scipy.io.savemat(tmp_path / "inputs.mat", data)
    block = "rho, 0.8, 0, 1.05; stderr e, 0.02, 0, 1; stderr u, 0.03, 0, 1;"
    if bayesian:
        block = """rho, beta_pdf, 0.7, 0.1; stderr e, inv_gamma_pdf, 0.02, inf;
            stderr u, gamma_pdf, 0.03, 0.01; corr e, u, normal_pdf, 0.1, 0.2;"""
    text = f"""{GROWTH} estimated_params; {block} end; varobs y c;
        estimation(datafile=inputs, mh_replic=0, loglinear, first_obs=11, smoother, forecast=4,
                   plot_priors=0, optim=('TolFun', 1e-12)) c k z y;"""
    found, peer = ours(text), theirs(f"options_.riccati_tol = 0;\n{text}", **data)
    kind = "posterior" if bayesian else "mle"
    for column, key, tol in (("estimate", "mode", 1e-4), ("stderr", "std_at_mode", 2e-3)):
        wanted = peer[f"{kind}_{key}"]
        wanted = [wanted["parameters"]["rho"], wanted["shocks_std"]["e"], wanted["shocks_std"]["u"]]
        close(found["estimates"][column][:3], wanted, tol)
    if bayesian:
        laplace = peer["MarginalDensity"]["LaplaceApproximation"]
        assert float(found.facts["log_marginal_density"]) == pytest.approx(laplace, abs=2e-3)
    close(found["smoothed_variables"], pd.DataFrame(peer["SmoothedVariables"])[list("ckzy")], 1e-4)
    close(found["smoothed_shocks"], pd.DataFrame(peer["SmoothedShocks"]), 1e-3)
    close(found["forecast"], pd.DataFrame(peer["forecast"]["Mean"]), 1e-3)


@pytest.mark.skipif("MACRODIFF_DSGE" not in os.environ, reason="MACRODIFF_DSGE is not set")
def test_the_log_posterior_of_smets_and_wouters():
    """At the values in its mode file, through `run`, and at its starts, through `load`."""
    file = Path(os.environ["MACRODIFF_DSGE"]) / likelihood.SMETS_WOUTERS
    session = Session(Script(file), file.parent)
    with pytest.warns(md.MacrodiffWarning, match="option tex"):
        at_mode = carry_out(session, next(iter(session.script))).facts["log_posterior"]
    model, data = md.load(file), md.read_data(file.with_name("usmodel_data.mat"))
    loglik = est.likelihood(model, data)
    at_start = loglik() + sum(x.logpdf(loglik.start[k]) for k, x in file_priors(model).items())

    text = re.split(r"(?m)^\s*estimation\s*\(", file.read_text("latin-1"))[0]
    text += f"""estimation(datafile=inputs, mode_file='{file.with_name("usmodel_mode.mat")}',
        mode_compute=0, presample=4, lik_init=2, mh_replic=0, plot_priors=0);"""
    script = f"""saved = get_all_parameters(estim_params_, M_); {likelihood.SET_UP}
        given{{3}}.riccati_tol = 0;
        oo_.kernels = -[dsge_likelihood(saved, given{{:}}), dsge_likelihood(x, given{{:}})];"""
    wanted = theirs(text, script, **{name: data[[name]].values for name in data})["kernels"]
    print(f"{at_mode:.9f} and {at_start:.9f}; in Dynare {wanted[0]:.9f} and {wanted[1]:.9f}")
    np.testing.assert_allclose([at_mode, at_start], wanted, rtol=0, atol=1e-6)
