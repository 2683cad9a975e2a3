"""Say why a fit failed, and what to try."""

import numpy as np

from macrodiff.errors import SolveError, listing
from macrodiff.estimation.fitting.fit import Fit
from macrodiff.runtime.staging import on_host
from macrodiff.status import Status


def failure(fit: Fit, max_iterations: int) -> SolveError:
    likelihood, last, found, layout = fit.likelihood, fit.last_iterate, fit._found, fit._layout
    if found.status == Status.NOT_FINITE:
        if likelihood._about.hooks.explain is not None:
            likelihood._about.hooks.explain(on_host(last), likelihood.data)
        terms = np.asarray(likelihood.contributions(last))
        bad = np.flatnonzero(~np.isfinite(terms))
        if len(bad):
            dates = range(1, len(terms) + 1) if likelihood.dates is None else likelihood.dates
            where = f" for {listing(str(dates[at]) for at in bad)}" * (len(bad) < len(terms))
            cause = f"The log-likelihood is not finite{where}"
        else:
            steep = np.flatnonzero(~np.isfinite(found.local.gradient))
            cause = f"The gradient is not finite for {listing(layout.labels[at] for at in steep)}"
        message = f"{cause} at the starting values. Give a start at which the model has a solution."
        return SolveError(message, Status.NOT_FINITE, last)
    remaining = np.nan_to_num(found.remaining, nan=np.inf, posinf=np.inf)
    worst = [at for at in np.argsort(-remaining)[:5] if remaining[at] >= 0.2 * remaining.max()]
    values = layout.expand(found.point, np.zeros(layout.names.size))[layout.leaders]
    moving = listing(f"{layout.labels[at]} = {values[at]:.6g}" for at in worst)
    if found.runaway:
        return SolveError(
            f"The fit did not converge. The search ran off along a ridge, to {moving}, where the "
            f"log-likelihood is {-found.local.loss:.8g}. There may be no finite maximum. Try other "
            "starts or bounds, or fix a parameter.",
            Status.NOT_CONVERGED,
            last,
        )
    if found.blocked:
        advice = (
            "The likelihood rises towards parameters at which it does not exist, such as those "
            "with no stable solution. Give bounds that exclude them, or try more starts."
        )
    elif found.iterations >= max_iterations:
        advice = "Raise max_iterations or give a better start. The likelihood may have no maximum."
    else:
        advice = (
            "No step improves it. The likelihood may have a kink there, no maximum, or too much "
            "numerical noise for tol. Try other starts, bounds or a larger tol."
        )
    return SolveError(
        f"The fit did not converge. After {found.iterations} iterations the log-likelihood is "
        f"{-found.local.loss:.8g}, and the scaled gradient is {found.distance:.2g}, mostly in "
        f"{moving}. {advice}",
        Status.NOT_CONVERGED,
        last,
    )
