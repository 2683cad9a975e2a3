"""A cheap use of each verb. A row is named by the verb, and then by any method."""

import numpy as np

import macrodiff as md
from macrodiff import estimation as est
from macrodiff import policy
from tests.verbs.cases import CONTINUOUS


def response(c):
    return lambda model: md.irf(model, c.x, 2)[c.y][0] * model.params[c.p]


def classical(solver):
    def row(c):
        scenario = {"history": {c.y: float(c.steady[c.y]) + 1e-3}, "shocks": {}}
        path = md.simulate(c.model, 4, method=solver, **scenario).to_pandas()
        newton = md.simulate(c.model, 4, **scenario).to_pandas()
        np.testing.assert_allclose(path, newton, rtol=1e-6, atol=1e-6)
        return path

    return row


def at_rest(variant):
    """A variant that must keep the steady state."""

    def row(c):
        found = md.steady_state(variant(c))[c.y]
        np.testing.assert_allclose(found, c.steady[c.y], atol=1e-6)
        return found

    return row


def frozen(c):
    return c.model.with_frozen(c.y, equations=c.equations)


def pegged(c):
    """The equation that freezing would drop gives way to a fixed level, or a fixed growth rate."""
    old, new = (list(m.incidence.items()) for m in (c.model, frozen(c)))
    (own,) = (number for number, equation in enumerate(old, 1) if equation not in new)
    rate = float(c.steady.growth[c.y])

    def peg(y, x, p):
        if abs(rate) < 1e-12:
            return {own: y[c.y] - p.peg}
        if c.name in CONTINUOUS:
            return {own: md.Dln(y[c.y]) - rate}
        return {own: y[c.y] - np.exp(rate) * y[-1][c.y]}

    return c.model.with_equations(peg, params={"peg": c.steady[c.y]})


def discretize(c):
    discrete = md.discretize(c.model, order=1)
    np.testing.assert_allclose(
        md.steady_state(discrete).growth[c.y], c.steady.growth[c.y], atol=1e-9
    )
    return md.linearize(discrete).roots


def learner(c):
    uses = [use for equation in c.model.incidence.values() for use in equation.items()]
    led = next((name for name, shifts in uses if max(shifts) > 0), c.y)
    return c.model.with_expectations({led: md.Adaptive(0.5)})


def forecast_command(c):
    series = "".join(f" --override {name}@2001:2024={value}" for name, value in c.series.items())
    scenario = f"--start 2010 --end 2013 --add {c.x}@2011=1e-4"
    return c.command(f"forecast --data {c.file(c.trend)} {scenario}{series}")


def bootstrap(c):
    residuals = {c.x: [1e-4, -1e-4, 2e-4]}
    return c.baseline.bootstrap(2, residuals)[c.y]


def optimal_rule(c):
    value = float(c.model.params[c.feedback])
    bounds = {c.feedback: tuple(sorted((0.99 * value, value)))}
    return policy.optimal_rule(c.model, c.feedback, {c.y: 1.0}, bounds=bounds).loss


def likelihood(method):
    return lambda c: est.likelihood(c.model, c.observed(method), method=method, params=c.p)()


def least_squares(method):
    return lambda c: est.estimate(c.model, c.sample, method=method, params=c.p).params[c.p]


def smooth(c):
    noise = 1e-3 * np.random.default_rng(0).normal(size=(len(c.trend), 1))
    return est.smooth(c.model, c.trend[[c.y]] + noise)[c.y]


ROWS = {
    "steady_state": lambda c: md.steady_state(c.model).to_pandas(),
    "check": lambda c: md.check(c.model).roots,
    "linearize": lambda c: md.linearize(c.model).roots,
    "first_order": lambda c: md.first_order(c.model).transition,
    "irf": lambda c: md.irf(c.model, c.x, 4).to_pandas(),
    "moments": lambda c: md.moments(c.model).std[c.y],
    "variance_decomposition": lambda c: md.variance_decomposition(c.model, horizon=4)[c.y],
    "second_order": lambda c: md.second_order(c.model).hessian,
    "hierarchy": lambda c: len(md.hierarchy(c.model).to_pandas()),
    "sweep": lambda c: md.sweep(c.model, c.vary, points=2)[c.y],
    "determinacy_map": lambda c: md.determinacy_map(c.model, c.vary, points=2).status,
    "stability_map": lambda c: md.stability_map(c.model, c.vary, points=2)["rate"],
    "morris": lambda c: md.morris(c.model, c.vary, response(c), points=2).mu_star.values,
    "long_run_multipliers": lambda c: policy.long_run_multipliers(c.model, c.x)[c.y],
    "linear_system": lambda c: policy.linear_system(c.model, c.x).A,
    "stable_manifold": lambda c: policy.stable_manifold(c.model, 4)[c.y],
    "track": lambda c: policy.track(c.model, c.x, weights=c.weights, periods=4)[c.y],
    "time_consistent": lambda c: policy.time_consistent(c.model, c.x, weights=c.weights, periods=4)[
        c.y
    ],
    "with_expectations": lambda c: md.check(learner(c)).roots,
    "calibrate": lambda c: md.calibrate(
        c.model, unknowns=[c.p], targets={"own": (lambda y, x, p: p[c.p], c.range[0])}
    ).params[c.p],
    "discretize": discretize,
    "sobol": lambda c: md.sobol(c.model, c.vary, points=4, variables=c.y).total.values,
    "feedback_rule": lambda c: (
        md.check(policy.feedback_rule(c.model, c.x, c.y, proportional=-1e-3, throw=False)).roots
    ),
    "smooth": smooth,
    "run command": lambda c: c.command("run"),
    "baseline": lambda c: c.baseline.to_pandas(),
    "steady command": lambda c: c.command("steady"),
    "check command": lambda c: c.command("check"),
    "irf command": lambda c: c.command(f"irf --shock {c.x} --periods 4"),
    "sweep command": lambda c: c.command(f"sweep --vary {c.span}:2"),
    "continuation": lambda c: md.continuation(c.model, c.vary, points=3)[c.y],
    "simulate": lambda c: md.simulate(c.model).to_pandas(),
    "multipliers": lambda c: md.multipliers(c.model, c.x, 4, scenario={"shocks": {}})[c.y],
    "simulate command": lambda c: c.command("simulate"),
    "terminal_report": lambda c: (
        md.terminal_report(
            c.model, 25, terminals=["saddle_path", "steady_state"], horizons=[25]
        ).largest.values
    ),
    "stochastic": lambda c: md.stochastic(c.model, 2, 3)[c.y],
    "stochsim command": lambda c: c.command("stochsim --draws 2 --periods 3"),
    "elasticities": lambda c: md.elasticities(c.model, c.p, kind="derivative")[c.y, c.p],
    "scenario": lambda c: c.baseline.scenario(additions={c.x: {2011: 1e-4}}).to_pandas(),
    "bootstrap": bootstrap,
    "forecast command": forecast_command,
    "with_params": lambda c: md.steady_state(c.model.with_params({c.p: c.range[0]}))[c.y],
    "with_guess": at_rest(lambda c: c.model.with_guess({c.y: c.steady[c.y]})),
    "with_frozen": at_rest(frozen),
    "with_equations": lambda c: md.steady_state(pegged(c))[c.y],
    "without_lag": lambda c: md.steady_state(c.model.without_lag(c.adjusting))[c.y],
    "fiscal_closure": at_rest(
        lambda c: policy.fiscal_closure(c.model, "debt_target", **c.fiscal, throw=False)
    ),
    "monetary_closure": at_rest(
        lambda c: policy.monetary_closure(
            c.model, "inflation", **c.monetary, feedback=1.5, throw=False
        )
    ),
    "frontier": lambda c: (
        policy.frontier(
            c.model,
            c.x,
            between=c.weights,
            weights={c.x: 1.0},
            targets=c.target,
            periods=4,
            points=3,
        ).loss
    ),
    "control_under_uncertainty": lambda c: policy.control_under_uncertainty(
        c.model, c.x, weights=c.weights, targets=c.target, uncertainty=0.1, periods=3, draws=4
    ).to_pandas(),
    "FairTaylor": classical(md.FairTaylor()),
    "Relaxation": classical(md.Relaxation()),
    "Shooting": classical(md.Shooting()),
    "optimal_path": lambda c: policy.optimal_path(c.model, c.x, c.weights, 4, targets=c.target)[
        c.y
    ],
    "optimal_rule": optimal_rule,
    "limit_cycle": lambda c: md.limit_cycle(c.model).period,
    **{
        f"likelihood {method}": likelihood(method)
        for method in ("fiml", "kalman", "exact", "wymer", "trapezoid", "trajectory")
    },
    **{f"estimate {method}": least_squares(method) for method in ("ols", "2sls", "3sls")},
    "estimate": lambda c: est.estimate(c.model, c.observed(), params=c.p, bounds=c.vary).loglik,
    "estimate command": lambda c: c.command(
        f"estimate --data {c.file(c.observed())} --param {c.p} --bounds {c.span}"
    ),
}
