"""Kalman likelihoods beside Dynare's and statsmodels'.

python -m benchmarks.likelihood [gradient] [fit] [mode] [statsmodels] --dsge path/to/DSGE_mod

All parts but the last use Smets and Wouters (2007) from github.com/JohannesPfeifer/DSGE_mod, with a
stationary start, which Dynare's fastest filter needs. Only `mode` uses its priors.
"""

import argparse
import os
import re
import tempfile
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import macrodiff as md
from benchmarks import dynare_peer
from benchmarks.measure import duration, print_header, print_machine, print_row, seconds_for
from macrodiff import estimation as est

SMETS_WOUTERS = "Smets_Wouters_2007/Smets_Wouters_2007.mod"
ITS_DATA = "Smets_Wouters_2007/usmodel_data.mat"
FASTEST = "lik_init=1, presample=4, fast_kalman_filter"

SET_UP = """
[x, ~, ~, lower, upper] = set_prior(estim_params_, M_, options_);
if exist('start', 'var'), x = start(:); end
bounds = struct('lb', lower, 'ub', upper); names = bayestopt_.name;
if isempty(options_.qz_criterium), options_ = select_qz_criterium_value(options_); end
given = {dataset_, dataset_info, options_, M_, estim_params_, bayestopt_, bounds, oo_};
loglik = -dsge_likelihood(x, given{:});
"""
_GRADIENT = """
seconds = [];
for repeat = 1:repeats
  timer = tic;
  value = dsge_likelihood(x, given{:});
  numgrad2(@dsge_likelihood, value, x, 1e8, 1e-6, given{:});
  seconds(end + 1) = toc(timer);
end
save('-v6', 'report.mat', 'loglik', 'seconds');
"""
_FIT = """
options_.optim_opt = '''verbosity'',0,''SaveFiles'',0';
timer = tic; searches = 0;
do
  [x, value] = dynare_minimize_objective(@dsge_likelihood, x, 4, options_, [lower upper], ...
                                         names, bayestopt_, [], given{:});
  gain = -value - loglik; loglik = -value; searches++;
until gain < 1e-3 || toc(timer) > patience
seconds = toc(timer);
save('-v6', 'report.mat', 'loglik', 'seconds', 'searches');
"""


def for_likelihood(text: str, options: str, priors: bool = False) -> str:
    """A file, by default without its priors, ending in an estimation that only sets itself up."""
    text = text if priors else re.sub(r"(?i),\s*\w+_pdf\b[^;\n]*;", ";", text)
    text = re.split(r"(?m)^\s*estimation\s*\(", text)[0]
    return f"{text}\nestimation(datafile='inputs.mat', mode_compute=0, nograph, {options});\n"


def load_text(text: str) -> md.Model:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "peer.mod"
        file.write_text(text, encoding="latin-1")
        return md.load(file)


def in_dynare(text: str, data: Any, script: str, **inputs: Any) -> dict[str, Any]:
    """Run a script after `SET_UP`, with the data in the file that `for_likelihood` names."""
    columns = {name: data[name].to_numpy()[:, None] for name in data}
    return dynare_peer.run_script(text, None, SET_UP + script, **columns, **inputs)[0]


def gradient(text: str, data: Any, repeats: int) -> None:
    loglik = est.likelihood(load_text(text), data)
    both, start = jax.jit(jax.value_and_grad(loglik)), jax.device_put(loglik.start)
    first = seconds_for(both, start)
    ours = min(seconds_for(both, start) for _ in range(10 * repeats))
    print_header(f"Value and gradient, {len(start)} parameters", "Time", "Ratio", "Log-likelihood")
    print_row("macrodiff", duration(ours), 1, f"{both(start)[0]:.6f}")
    print_row("macrodiff, first call", duration(first), "", "")
    compiled = text.replace("model(linear)", "model(linear, use_dll)")
    for label, variant in {"Dynare": text, "Dynare, use_dll": compiled}.items():
        saved = in_dynare(variant, data, _GRADIENT, repeats=float(repeats))
        theirs, value = saved["seconds"].min(), saved["loglik"].item()
        print_row(
            f"{label}, forward differences",
            duration(theirs),
            f"{theirs / ours:.0f}",
            f"{value:.6f}",
        )


def fit(text: str, data: Any, patience: float, priors: bool) -> None:
    """Dynare's search is started again while it gains. Its time leaves out the standard errors."""
    model = load_text(text)
    print_header("Posterior mode" if priors else "Whole fit", "Time", "Iterations", "Maximum")
    for label in ("macrodiff, first call", "macrodiff"):
        began = time.perf_counter()
        found = est.estimate(model, data, priors=priors, throw=False)
        seconds = time.perf_counter() - began
        reached = found.log_posterior if priors else found.loglik
        print_row(label, duration(seconds), found.iterations, f"{reached:.4f}")
    saved = in_dynare(text, data, _FIT, patience=patience)
    seconds, value = saved["seconds"].item(), saved["loglik"].item()
    searches = f"{(count := saved['searches'].item()):.0f} search{'es' * (count > 1)}"
    print_row("Dynare, csminwel", duration(seconds), searches, f"{value:.4f}")


def _factor_terms(params: Mapping[str, Any], data: Any) -> Any:
    """One factor that follows an AR(2), and an AR(1) error in each series."""
    count = data.shape[1]
    transition = jnp.diag(jnp.concatenate([jnp.zeros(2), params["error"]]))
    transition = transition.at[0, :2].set(params["factor"]).at[1, 0].set(1.0)
    loading = jnp.column_stack([params["loading"], np.zeros(count), np.eye(count)])
    variances = jnp.concatenate([jnp.array([1.0, 0.0]), params["variance"]])
    return est.StateSpace(transition, loading, variances, start="stationary").contributions(data)


def factor_model() -> None:
    """A dynamic factor model of US growth rates, from statsmodels' own start, with errors."""
    import statsmodels.api as sm

    series = ["realgdp", "realcons", "realinv", "realgovt", "realdpi", "m1"]
    data = np.diff(np.log(sm.datasets.macrodata.load_pandas().data[series].to_numpy()), axis=0)
    data = (data - data.mean(axis=0)) / data.std(axis=0)
    peer = sm.tsa.DynamicFactor(data, k_factors=1, factor_order=2, error_order=1)
    parts = np.split(peer.start_params, np.cumsum([len(series), len(series), 2]))
    start = dict(zip(("loading", "variance", "factor", "error"), parts, strict=True))
    loglik = est.Likelihood(_factor_terms, data, start, bounds={"variance": (0, None)})
    print_header(f"Factor model, {len(peer.start_params)} parameters", "Time", "Log-likelihood")
    runs = {
        "macrodiff, first call": lambda: est.maximize(loglik).loglik,
        "macrodiff": lambda: est.maximize(loglik).loglik,
        "statsmodels": lambda: peer.fit(maxiter=2000, disp=False).llf,
    }
    for label, run in runs.items():
        began = time.perf_counter()
        value = float(run())
        print_row(label, duration(time.perf_counter() - began), f"{value:.4f}")


def main() -> None:
    parts = ["gradient", "fit", "mode", "statsmodels"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(parts)}; by default all.")
    parser.add_argument("--dsge", type=Path, default=os.environ.get("MACRODIFF_DSGE"))
    parser.add_argument("--data", type=Path, help="In place of the repository's usmodel_data.mat.")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--patience", type=float, default=120, help="Seconds of Dynare's restarts.")
    options = parser.parse_args()
    chosen = set(options.parts or parts)
    if chosen - set(parts) or (chosen - {"statsmodels"} and not options.dsge):
        parser.error(f"The parts are {', '.join(parts)}. All but the last need --dsge.")
    os.environ["MACRODIFF_CACHE_DIR"] = ""  # So that a first call includes all compilation.
    warnings.simplefilter("ignore")
    print_machine()
    if chosen - {"statsmodels"}:
        file = (options.dsge / SMETS_WOUTERS).read_text("latin-1")
        text, with_priors = (for_likelihood(file, FASTEST, priors) for priors in (False, True))
        data = md.read_data(options.data or options.dsge / ITS_DATA)
    runs = {
        "gradient": lambda: gradient(text, data, options.repeats),
        "fit": lambda: fit(text, data, options.patience, priors=False),
        "mode": lambda: fit(with_priors, data, options.patience, priors=True),
        "statsmodels": factor_model,
    }
    for part in filter(chosen.__contains__, parts):
        runs[part]()
        print()


if __name__ == "__main__":
    main()
