"""Carry out a file's commands, for plain results. Nothing here prints or writes.

session = Session(Script(path), path.parent)
results = [carry_out(session, step) for step in session.script]
responses = results[-1]["irf"].loc["e"]
"""

from collections.abc import Callable

from macrodiff.cli.run import deterministic, estimation, stochastic
from macrodiff.cli.run.work import Results, Session, Work
from macrodiff.dynare import keywords
from macrodiff.dynare.script import Step
from macrodiff.errors import MacrodiffError, ModFileError

COMMANDS: dict[str, Callable[[Work], None]] = {
    "resid": deterministic.resid,
    "steady": deterministic.steady,
    "check": deterministic.check,
    **dict.fromkeys(keywords.SETUPS, deterministic.set_up_path),
    **dict.fromkeys(keywords.SOLVERS, deterministic.solve_path),
    "extended_path": deterministic.extended_path,
    "rplot": deterministic.rplot,
    "stoch_simul": stochastic.stoch_simul,
    "ramsey_policy": stochastic.stoch_simul,
    "osr": stochastic.osr,
    "forecast": stochastic.forecast,
    "estimation": estimation.estimation,
    "shock_decomposition": estimation.shock_decomposition,
}


def carry_out(session: Session, step: Step, results: Results | None = None) -> Results:
    """Call this on each step before asking for the next. An error names the command's line.

    Pass `results` to keep what was done before an error. An unsupported command is skipped with a
    warning: the script makes unknown whatever it would change, so that no later command uses it.
    """
    work = Work(session, step, Results() if results is None else results)
    try:
        COMMANDS.get(step.keyword, _skip)(work)
    except ModFileError as error:
        if session.sampled_at != error.line or error.line == step.line:
            raise
        raise step.error(
            f"{step.keyword} would use the posterior means of the estimation in line {error.line}, "
            "which need MCMC. To go on from the mode, give that command mh_replic=0."
        ) from error
    except MacrodiffError as error:
        raise step.error(f"{step.keyword} failed. {error}") from error
    return work.results


def _skip(work: Work) -> None:
    work.results.skipped = True
    if work.step.keyword not in keywords.PASSIVE_COMMANDS | keywords.PASSIVE_BLOCKS:
        work.session.last_path = None  # It might have made another, which rplot would mean.
    work.warn(f"{work.step.keyword} is not supported, and was skipped.")
