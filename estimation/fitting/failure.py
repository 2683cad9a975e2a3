"""Say why a fit failed, and what to try."""

import numpy as np

from macrodiff.errors import SolveError, listing
from macrodiff.estimation.fitting.fit import Fit
from macrodiff.estimation.fitting.likelihood import Likelihood, Params
from macrodiff.runtime.staging import on_host
from macrodiff.status import Status


def check_finite(likelihood: Likelihood, start: Params) -> None:
    if likelihood._about.hooks.explain is not None:
        likelihood._about.hooks.explain(on_host(start), likelihood.data)
    terms = np.asarray(likelihood.contributions(start))
    if len(bad := np.flatnonzero(~np.isfinite(terms))):
        dates = range(1, len(terms) + 1) if likelihood.dates is None else likelihood.dates
        where = f" for {listing(str(dates[at]) for at in bad)}" * (len(bad) < len(terms))
        raise _bad_start(f"The log-likelihood is not finite{where}", start)


def _bad_start(cause: str, start: Params) -> SolveError:
    message = f"{cause} at the starting values. Give a start at which the model has a solution."
    return SolveError(message, Status.NOT_FINITE, start)


def failure(fit: Fit, max_iterations: int) -> SolveError:
    likelihood, last, found, layout = fit.likelihood, fit.last_iterate, fit._found, fit._layout
    maximand = "log posterior" if fit._posterior else "log-likelihood"
    if found.status == Status.NOT_FINITE:
        check_finite(likelihood, last)
        if fit._posterior and not np.isfinite(fit._posterior.log_prior(fit._values)):
            message = "A prior has no density at the starting values. Start inside its support."
            return SolveError(message, Status.NOT_FINITE, last)
        steep = (layout.labels[at] for at in np.flatnonzero(~np.isfinite(found.local.gradient)))
        return _bad_start(f"The gradient is not finite for {listing(steep)}", last)
    remaining = np.nan_to_num(found.remaining, nan=np.inf, posinf=np.inf)
    worst = [at for at in np.argsort(-remaining)[:5] if remaining[at] >= 0.2 * remaining.max()]
    values = layout.expand(found.point, np.zeros(layout.names.size))[layout.leaders]
    moving = listing(f"{layout.labels[at]} = {values[at]:.6g}" for at in worst)
    if found.runaway:
        return SolveError(
            f"The fit did not converge. The search ran off along a ridge, to {moving}, where the "
            f"{maximand} is {-found.local.loss:.8g}. There may be no finite maximum. Try other "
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
        f"The fit did not converge. After {found.iterations} iterations the {maximand} is "
        f"{-found.local.loss:.8g}, and the scaled gradient is {found.distance:.2g}, mostly in "
        f"{moving}. {advice}",
        Status.NOT_CONVERGED,
        last,
    )
