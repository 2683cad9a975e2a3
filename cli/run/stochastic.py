"""The commands that use the decision rule: stoch_simul, osr and forecast."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from macrodiff.cli.run import moments
from macrodiff.cli.run.charts import add_charts
from macrodiff.cli.run.rules import Solution, order_of
from macrodiff.cli.run.work import Work, by_period
from macrodiff.growth.stationary import rest_of
from macrodiff.linear.saddle import Saddle
from macrodiff.model.blueprint import EXOGENOUS
from macrodiff.model.model import structure_of
from macrodiff.numerics.sparse import Pattern

_USED = """
    order irf irf_shocks relative_irf irf_plot_threshold ar periods drop pruning hp_filter loglinear
    nomoments nocorr nofunctions nodecomposition contemporaneous_correlation qz_criterium
    conditional_variance_decomposition
""".split()  # noqa: SIM905
SOLVER_OPTIONS = """
    k_order_solver aim_solver solve_algo qz_zero_threshold dr dr_cycle_reduction_tol
    dr_logarithmic_reduction_tol dr_logarithmic_reduction_maxiter sylvester lyapunov
    sylvester_fixed_point_tol lyapunov_fixed_point_tol lyapunov_doubling_tol
    lyapunov_complex_threshold
""".split()  # noqa: SIM905
_IDLE = (*SOLVER_OPTIONS, "replic", "hp_ngrid", "filtered_theoretical_moments_grid")
_FILTERS = ("one_sided_hp_filter", "bandpass_filter")
_REPORTS = (*_FILTERS, "tex", "spectral_density", "simul_replic", "dr_display_tol")
_PLANNER = ("planner_discount", "planner_discount_latex_name", "instruments")
_SEARCH = (
    "opt_algo", "optim", "maxit", "tolf", "silent_optimizer", "huge_number", "analytic_derivation",
    "analytic_derivation_mode",
)  # fmt: skip


def stoch_simul(work: Work) -> None:
    planner = _PLANNER if work.step.keyword == "ramsey_policy" else ()
    work.sort_options([*_USED, *planner], _IDLE, _REPORTS)
    work.variables()
    _report(work, Solution(work, work.step.model, order_of(work, work.step.model)))


def osr(work: Work) -> None:
    from macrodiff.policy import optimal_rule

    work.sort_options(_USED, [*_IDLE, *_SEARCH], _REPORTS)
    if work.flag("loglinear"):
        raise work.step.error("The option loglinear of osr is not supported.", "loglinear")
    work.variables()
    problem, model = work.step.osr, work.step.model
    found = optimal_rule(model, problem.params, problem.weights, bounds=problem.bounds)
    start, best = model.params | model.derived, {x: float(found.params[x]) for x in problem.params}
    frame = pd.DataFrame({"start": {x: float(start[x]) for x in best}, "optimum": best})
    work.results.add("optimal_rule", "Optimal simple rule", frame.rename_axis("parameter"))
    work.results.facts |= {x: getattr(found, x) for x in ("initial_loss", "loss", "verdict")}
    work.session.script.assign(best)
    _report(work, Solution(work, found.model, 1))


def _report(work: Work, solution: Solution) -> None:
    results, names = work.results, work.variables()
    shocks = moments.stochastic_shocks(work, solution.model)
    results.facts |= {"order": solution.order, "states": len(solution.found.states)}
    labels = pd.Index(solution.model.exogenous, name="shock")
    covariance = pd.DataFrame(solution.factor @ solution.factor.T, labels, list(labels))
    results.add(
        "shock_covariance", "Covariance of the shocks", covariance.loc[shocks, shocks], False
    )
    title = f"Decision rules{' in logs' * solution.logged}"
    results.add("decision_rules", title, solution.table()[names], not work.flag("nofunctions"))

    with_moments = not work.flag("nomoments")
    if with_moments and (other := next(filter(work.flag, _FILTERS), None)):
        with_moments = False
        work.warn(f"The moments are left out, because {other} is in force.")
    if work.whole("periods", 0):
        moments.simulated(work, solution, with_moments)
    elif with_moments and solution.factor.any():
        moments.theoretical(work, solution)
    elif with_moments:
        results.notes.append("No shock has a variance, so there are no moments or responses.")
    if periods := work.whole("irf", 40):
        _responses(work, solution, periods, shocks)


def _responses(work: Work, solution: Solution, periods: int, shocks: list[str]) -> None:
    """To each shock that has a variance, orthogonalised in the order of declaration."""
    threshold, responses = work.number("irf_plot_threshold", 1e-10), {}
    for shock in work.known(work.items("irf_shocks"), shocks, "shock", "irf_shocks") or shocks:
        at = solution.model.exogenous.index(shock)
        if not solution.factor[at].any():
            if "irf_shocks" in work.options:
                work.warn(f"{shock} has no variance, and so no responses.", "irf_shocks")
            continue
        impulse = solution.factor[:, at]
        if work.flag("relative_irf") and impulse[at]:
            impulse = impulse / impulse[at] * (100 if solution.order == 1 else 0.01)
        frame = responses[shock] = solution.response(impulse, periods)[work.variables()]
        title, moved = f"Responses to {shock}", frame.loc[:, frame.abs().max() >= threshold]
        add_charts(work, f"irf_{at + 1}_{shock}", title, moved, dict.fromkeys(frame, 0.0))
    if responses:
        work.results.add("irf", "Impulse responses", pd.concat(responses, names=["shock"]), False)
    if responses and solution.order == 2:
        work.results.notes.append("The responses are the exact averages of the pruned solution.")


def forecast(work: Work) -> None:
    """At first order, from histval or the steady state. Agents foresee varexo_det."""
    work.sort_options(["periods", "conf_sig", "order", "loglinear"], reports=["tex"])
    model, names, periods = work.step.model, work.variables(), work.whole("periods", 0) or 5
    paths = {k: x for k, x in work.step.shocks.items() if k in work.session.script.deterministic}
    if work.session.script.deterministic and order_of(work, model) > 1:
        raise work.step.error("A forecast with varexo_det needs order=1 in stoch_simul before it.")
    solution, level = Solution(work, model, 1), work.number("conf_sig", 0.9, 0, 1)
    solution.check_size(periods)
    mean = solution.path(np.zeros((periods, len(solution.factor))), solution.start())
    mean = mean + solution.levels + (_foreseen(solution, paths, periods) if paths else 0)
    variance = 0 * mean
    for impulse in filter(np.any, solution.factor.T):
        variance += (solution.response(impulse, periods) ** 2).cumsum()
    add_forecast(work, mean[names], variance[names] ** 0.5, level)


def add_forecast(work: Work, mean: pd.DataFrame, std: pd.DataFrame, level: float) -> None:
    half = NormalDist().inv_cdf(0.5 + level / 2) * std
    work.results.add("forecast", "Forecast", mean)
    for name, edge in (("lower", mean - half), ("upper", mean + half)):
        work.results.add(
            f"forecast_{name}", f"The {name} edge of the {level:.0%} band", edge, False
        )
    numbered = (by_period(frame, frame.columns) for frame in (mean, half))
    title = f"Forecast, with {level:.0%} bands"
    add_charts(work, "forecast", title, next(numbered), bands=next(numbered))


def _foreseen(solution: Solution, paths: dict[str, dict[int, float]], periods: int) -> pd.DataFrame:
    """The first-order effect of exogenous paths that are known from period 1."""
    system, point = solution.system, rest_of(solution.model, throw=True).point
    saddle, leads = structure_of(solution.model).part(Saddle), range(system.exogenous_lead + 1)
    horizon = max(periods, *(max(path) for path in paths.values()))
    solution.check_size(horizon)
    changes = pd.DataFrame(paths, range(1, horizon + len(leads)), solution.baseline.index, float)
    changes = (changes - solution.baseline).fillna(0).to_numpy().T
    program, triples = system.residual.partials(frozenset((EXOGENOUS, lead) for lead in leads))
    slopes, shape = program(system.inputs_at(point)), (system.size, len(changes))
    forcing = sum(
        Pattern.of(shape, triples[EXOGENOUS, lead]).times(slopes, changes[:, lead:][:, :horizon])
        for lead in leads
    )
    on_states, on_led, effects = saddle.responses(saddle.factors(point).rule, point, forcing)
    for period in reversed(range(horizon - 1)):
        effects[:, period] += on_led @ effects[system.led, period + 1]
    for period in range(1, periods):
        effects[:, period] += on_states @ effects[system.lagged, period - 1]
    return by_period(effects[: system.declared, :periods].T, solution.units.index) / solution.units
