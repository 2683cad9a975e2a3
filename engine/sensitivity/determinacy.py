"""Where in the parameter space a model has a unique stable solution."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from macrodiff.errors import SolveError
from macrodiff.linear.roots import check
from macrodiff.linear.solution import first_order
from macrodiff.model.model import Model
from macrodiff.runtime.staging import Array, namespace
from macrodiff.sensitivity.designs import design_for, factors_of
from macrodiff.sensitivity.evaluation import evaluate
from macrodiff.sensitivity.ledger import Findings
from macrodiff.sensitivity.outputs import Outputs
from macrodiff.sensitivity.reports import failure_note
from macrodiff.sensitivity.sweeps import Sweep, warn
from macrodiff.status import OK, Status
from macrodiff.steady.solution import steady_state

VERDICTS = ("unique", "indeterminate", "unstable", "no steady state", "")


def determinacy_map(
    model: Model,
    vary: Mapping[str, Any],
    *,
    design: str | None = None,
    points: int | Mapping[str, int] | None = None,
    seed: int = 0,
    batch: bool | int | None = None,
) -> Sweep:
    """The verdict of `check` at many values of some parameters: `result["verdict"]`.

    It is "unique", "indeterminate", "unstable", or "no steady state" if none was found. The last
    are listed in `failures` with their cause. So is any point at which the model cannot be
    linearised, whose verdict is empty. The arguments are those of `sweep`.
    """
    plan = design_for(factors_of(model, vary), design, points, seed)
    found, batched = evaluate(model, plan, _verdict, None, batch, stand_in=_verdict_if_proven)
    codes = np.where(found.status == OK, found.values.get("value", 0), VERDICTS.index(""))
    missing = found.status == Status.NO_STEADY_STATE
    codes[missing] = VERDICTS.index("no steady state")
    if (codes == VERDICTS.index("")).any():
        warn(failure_note(plan, found._replace(status=np.where(missing, OK, found.status))))
    verdicts = {"verdict": np.array(VERDICTS)[codes.astype(int)]}
    outputs = Outputs({"verdict": ()}, {"verdict": None})
    findings = Findings(outputs, verdicts, found.status, found.causes)
    return Sweep(f"Determinacy of {model.name}", plan, findings, batched)


def _verdict(model: Model) -> int:
    try:
        return VERDICTS.index(check(model).verdict)
    except SolveError as error:
        if steady_state(model, throw=False).converged:
            raise
        raise SolveError(str(error), Status.NO_STEADY_STATE) from error


def _verdict_if_proven(model: Model) -> Array:
    """A stable solution proves a verdict, but failing to find one proves nothing: that is NaN."""
    solution = first_order(model)
    proven = [solution.status == OK, solution.status == Status.INDETERMINATE]
    return namespace(solution).select(proven, [0.0, 1.0], np.nan)
