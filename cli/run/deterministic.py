"""The commands that need no perturbation: resid, steady, check, the paths and their plots."""

import functools
from typing import Any

import numpy as np
import pandas as pd

import macrodiff as md
from macrodiff.cli.run.charts import add_charts
from macrodiff.cli.run.work import Work, by_period
from macrodiff.errors import listing
from macrodiff.linear.saddle import UNIT_CIRCLE
from macrodiff.linear.shocks import shock_covariance
from macrodiff.model.model import param_values, structure_of
from macrodiff.model.system import Point
from macrodiff.montecarlo.truncation import MAX_LOOKAHEAD
from macrodiff.steady.problem import SteadyProblem

_IDLE = (
    "maxit", "tolx", "solve_algo", "stack_solve_algo", "markowitz", "no_homotopy",
    "minimal_solving_periods", "robust_lin_solve",
)  # fmt: skip


def resid(work: Work) -> None:
    work.sort_options(["non_zero", *filter(str.isdigit, work.options)])  # Once resid(1).
    model, values = work.step.model, work.step.values
    levels = (np.array([values[x] for x in names]) for names in (model.exogenous, model.variables))
    point = Point(param_values(model), *levels)
    residuals = structure_of(model).part(SteadyProblem).residual(point)
    frame = pd.DataFrame({"residual": residuals}, pd.Index(model.equations, name="equation"))
    work.results.facts["largest"] = abs(residuals).max()
    if work.flag("non_zero"):
        frame = frame[~(frame.residual.abs() < 1e-12)]
    work.results.add("residuals", "Residuals of the static equations", frame)


def steady(work: Work) -> None:
    work.sort_options(work.options, _IDLE)  # The reader has checked them.
    found = md.steady_state(work.step.model)
    frame = found.to_pandas().to_frame().loc[list(work.session.script.variables)]
    work.results.add("steady_state", "Steady state", frame)
    if found.undetermined:
        work.results.notes.append(f"Unit roots leave {listing(found.undetermined)} at the guess.")


def check(work: Work) -> None:
    """As in Dynare, the run goes on whatever the verdict."""
    from macrodiff.results.root_chart import draw_roots

    work.sort_options(["qz_criterium"], ["qz_zero_threshold", "solve_algo"])
    require_usual_circle(work, work.step.model)
    found, results = md.check(work.step.model), work.results
    frame = found.to_pandas().set_axis(pd.RangeIndex(1, len(found.roots) + 1, name="root"))
    results.add("roots", "Roots that are finite and not zero", frame)
    results.facts |= {x: getattr(found, x) for x in ("verdict", "unstable", "forward_looking")}
    near = found.roots[abs(found.roots) < 3]
    results.charts["roots"] = functools.partial(draw_roots, near, False, "Roots of modulus below 3")
    if found.verdict != "unique":
        work.warn(found.summary().splitlines()[-1])


def require_usual_circle(work: Work, model: md.Model) -> None:
    """Another qz_criterium is harmless if it sorts the roots as ours does."""
    if "qz_criterium" not in work.options:
        return
    limit, moduli = work.number("qz_criterium", UNIT_CIRCLE), abs(md.check(model).roots)
    for modulus in moduli[(moduli > limit) != (moduli > UNIT_CIRCLE)]:
        message = f"qz_criterium={limit} is not supported where it decides about a root"
        raise work.step.error(f"{message}, here one of modulus {modulus:.9g}.", "qz_criterium")


def set_up_path(work: Work) -> None:
    """The solver's step holds all of the set-up."""


def solve_path(work: Work) -> None:
    work.sort_options(work.options, _IDLE)  # The reader has checked them.
    model = work.step.model
    path = md.simulate(model)
    facts = {"method": path.method, "iterations": path.iterations, "residual": path.residual}
    work.results.facts |= {"periods": path.periods, **facts}
    initial = dict(zip(model.variables, np.asarray(path._initial), strict=True))
    record_path(work, "Perfect-foresight path", path.to_pandas(exogenous=True), initial)


def extended_path(work: Work) -> None:
    work.sort_options(
        ["periods", "solver_periods", "order", "lmmcp"],
        [*_IDLE, "tolf", "use_first_order_solution", "hybrid"],
    )
    if work.whole("order", 0):
        raise work.step.error("The stochastic extended path is not supported.", "order")
    if "periods" not in work.options:
        raise work.step.error("extended_path needs the option periods.")
    model, periods = work.step.model, work.whole("periods", 0, 1)
    names, lookahead = (
        [*model.variables, *model.exogenous],
        work.whole("solver_periods", 200, 1, MAX_LOOKAHEAD),
    )
    if not np.any(shock_covariance(model)):
        raise work.step.error("extended_path needs a shock with a variance.")
    draws = md.stochastic(
        model, 1, periods, seed=work.session.seed, lookahead=lookahead, terminal="steady_state",
        variables=names,
    )  # fmt: skip
    frame = by_period(np.transpose([draws[name][0] for name in names]), names)
    work.results.facts |= {"periods": periods, "seed": work.session.seed}
    record_path(work, "Extended path", frame.dropna())
    for failure in draws.failures.itertuples():
        raise work.step.error(
            f"The extended path failed in period {failure.period}: {failure.cause}"
        )


def record_path(
    work: Work, title: str, frame: pd.DataFrame, levels: Any = None, summary: bool = True
) -> None:
    """`frame` holds the variables and the exogenous series. Auxiliary variables are dropped."""
    declared = list(work.session.script.variables)
    frame = work.session.last_path = frame[[*declared, *work.step.model.exogenous]]
    work.results.add("path", title, frame, printed=False)
    if len(frame):
        shown = frame[work.variables()]
        rows = {
            "first": shown.iloc[0],
            "last": shown.iloc[-1],
            "min": shown.min(),
            "max": shown.max(),
        }
        if summary:
            work.results.add("path_summary", title, pd.DataFrame(rows).rename_axis("variable"))
        add_charts(work, "path", title, shown, levels)


def rplot(work: Work) -> None:
    work.sort_options(())
    frame = work.session.last_path
    if frame is None:
        work.results.skipped = True
        return work.warn("rplot was skipped, because no command before it has simulated a path.")
    names = work.known(work.step.variables, frame.columns, "variable")
    add_charts(work, "path", "Simulated path", frame[names])
