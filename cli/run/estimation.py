"""The estimation command, by maximum likelihood or posterior mode, and the smoother's commands."""

import functools
from typing import Any

import numpy as np
import pandas as pd

import macrodiff as md
from macrodiff import estimation as est
from macrodiff.cli.run.charts import PANELS
from macrodiff.cli.run.stochastic import SOLVER_OPTIONS, add_forecast
from macrodiff.cli.run.work import Work
from macrodiff.dynare import keywords
from macrodiff.errors import listing
from macrodiff.estimation.fitting.failure import check_finite
from macrodiff.estimation.kalman.disturbances import moment_named, settings_of
from macrodiff.estimation.kalman.file_priors import file_priors
from macrodiff.estimation.kalman.smoothing import MAX_FORECAST
from macrodiff.model.blueprint import EXOGENOUS
from macrodiff.model.model import structure_of

_USED = keywords.LIKELIHOOD_OPTIONS | set(
    """datafile xls_sheet xls_range mode_file mode_compute prior_trunc mh_replic smoother forecast
    conf_sig consider_all_endogenous consider_only_observed selected_variables_only""".split()  # noqa: SIM905
)
_IDLE = """
    optim silent_optimizer huge_number additional_optimizer_steps cova_compute analytic_derivation
    analytic_derivation_mode use_penalized_objective_for_hessian fast_kalman_filter kalman_tol
    diffuse_kalman_tol riccati_tol rescale_prediction_error_covariance smoother_redux dirname
    use_univariate_filters_if_singularity_is_detected keep_kalman_algo_if_singularity_is_detected
    no_init_estimation_check_first_obs sub_draws taper_steps nodiagnostic
    no_posterior_kernel_density
""".split()  # noqa: SIM905


def estimation(work: Work) -> None:
    """The reader has refused the options that would change the likelihood."""
    sampler = [x for x in work.options if x.startswith(("mh_", "mcmc_")) and x != "mh_replic"]
    off = [name for name, value in work.options.items() if value == 0]  # Such as plot_priors=0.
    work.sort_options([*_USED, *off], [*_IDLE, *SOLVER_OPTIONS, *sampler], work.options)
    model, data, results = work.step.model, work.step.data(), work.results
    work.variables()
    horizon, level = work.whole("forecast", 0, 0, MAX_FORECAST), work.number("conf_sig", 0.9, 0, 1)
    settings = settings_of(structure_of(model).blueprint)
    if settings.fault:
        raise md.ModFileError(*settings.fault)
    names = [entry.name for entry in settings.params]
    priors = file_priors(model, truncation=work.number("prior_trunc", 1e-10, 0, 0.5))
    if priors and (missing := [name for name in names if name not in priors]):
        raise work.step.error(f"Some parameters have priors, but {listing(missing)} has none.")
    samples = bool(priors) and (
        work.whole("mh_replic", 20_000, 0, 10**12) or work.flag("load_mh_file")
    )
    if samples:
        work.warn(
            "MCMC is not supported, so all results are those at the posterior mode.", "mh_replic"
        )
        work.session.sampled_at = work.step.line

    if names:
        start = _mode_file(work, model, names) if "mode_file" in work.options else {}
        find = _evaluated if work.options.get("mode_compute") == 0 else _maximised
        model, values = find(work, est.likelihood(model, data, method="kalman"), start, priors)
        if not samples:
            work.session.script.assign(values)
    smoother = work.session.smoother = functools.partial(est.smooth, model, data)
    if not (work.flag("smoother") or horizon or not names):
        return
    observed = structure_of(model).blueprint.observed
    chosen = work.variables(observed if work.flag("consider_only_observed") else None)
    found: Any = smoother(variables=chosen, forecast=horizon)
    results.facts.setdefault("log_likelihood", found.loglik)
    results.add("smoothed_variables", "Smoothed variables", _dated(found.to_pandas()), False)
    results.add("smoothed_shocks", "Smoothed shocks", _dated(found.shocks.to_pandas()), False)
    results.charts["smoothed_variables"] = found.plot
    results.charts["smoothed_shocks"] = found.shocks.plot
    if horizon:
        mean, std = (_dated(found.forecast.to_pandas(x))[chosen] for x in ("mean", "std"))
        add_forecast(work, mean, std, level)


def shock_decomposition(work: Work) -> None:
    work.sort_options(["parameter_set"], reports=["colormap", "tex", "with_epilogue"])
    at_mode = work.options.get("parameter_set") in ("posterior_mode", "mle_mode")
    session = work.session
    if session.smoother is None or not (
        at_mode or not (session.sampled_at or "parameter_set" in work.options)
    ):
        work.results.skipped = True
        return work.warn(
            "shock_decomposition was skipped: it works only at the mode of an estimation."
        )
    names = work.variables()
    found = session.smoother(variables=names).decomposition
    table = pd.concat({name: _dated(found.to_pandas()[name]) for name in names}, names=["variable"])
    work.results.add("decomposition", "Historical decomposition", table, printed=False)
    work.results.charts["decomposition"] = functools.partial(found.plot, names[:PANELS])


def _maximised(work: Work, loglik: Any, start: Any, priors: Any) -> tuple[md.Model, Any]:
    fit = est.maximize(loglik, start, priors=priors or None)
    facts = {"observations": fit.observations, "log_likelihood": fit.loglik}
    if priors:
        facts |= {x: getattr(fit, x) for x in ("log_posterior", "log_marginal_density")}
    work.results.facts |= facts
    title = "Posterior mode" if priors else "Maximum likelihood estimates"
    work.results.add("estimates", title, fit.to_pandas())
    work.results.add("covariance", "Their covariance", fit.covariance.to_pandas(), printed=False)
    work.results.notes.append(loglik.note)
    if fit.on_bound:
        work.warn(f"On a bound, and so with no standard error: {listing(fit.on_bound, most=100)}.")
    return fit.model, fit.params


def _evaluated(work: Work, loglik: Any, start: Any, priors: Any) -> tuple[md.Model, Any]:
    """With mode_compute=0 the starting values stand."""
    values = {name: float(value) for name, value in (loglik.start | start).items()}
    check_finite(loglik, values)
    facts = {"observations": loglik.observations, "log_likelihood": float(loglik(values))}
    if priors:
        densities = {name: float(prior.logpdf(values[name])) for name, prior in priors.items()}
        if outside := [name for name, density in densities.items() if not np.isfinite(density)]:
            raise work.step.error(f"The value of {listing(outside)} is outside its prior.")
        facts["log_posterior"] = facts["log_likelihood"] + sum(densities.values())
    work.results.facts |= facts
    frame = pd.DataFrame({"estimate": values}).rename_axis("parameter")
    work.results.add("estimates", "Parameters, not estimated since mode_compute=0", frame)
    return loglik._about.hooks.model(values, loglik.data), values


def _mode_file(work: Work, model: md.Model, names: list[str]) -> dict[str, float]:
    """Dynare saves the values as xparam1: standard deviations, correlations, then parameters."""
    import scipy.io

    blueprint, name = structure_of(model).blueprint, str(work.options["mode_file"])
    path = work.session.folder / (name.removesuffix(".mat") + ".mat")

    def rank(name: str) -> tuple[int, bool]:
        moment = moment_named(blueprint, name)
        return (moment.row != moment.column, moment.kind != EXOGENOUS) if moment else (2, False)

    def named(label: str) -> str:
        label = label if label in names or " " in label else f"stderr {label.removeprefix('SE_')}"
        return getattr(moment_named(blueprint, label), "name", label)

    wanted = ["xparam1", "parameter_names"]
    try:
        if not path.is_file():
            raise OSError("there is no such file")
        saved = scipy.io.loadmat(path, simplify_cells=True, variable_names=wanted)
        values = np.ravel(saved["xparam1"]).astype(float)
        labels = [named(str(x).strip()) for x in np.ravel(saved.get("parameter_names", []))]
    except Exception as error:  # SciPy raises all kinds for a damaged file.
        raise work.step.error(f"Cannot read xparam1 from {path}: {error}", "mode_file") from None
    labels = labels or sorted(names, key=rank)
    if sorted(labels) != sorted(names) or len(values) != len(names):
        raise work.step.error(f"{path} is not for the parameters of estimated_params.", "mode_file")
    return dict(zip(labels, values, strict=True))


def _dated(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename_axis("period")
