"""Any result of a model, over a grid or a sample of its parameters."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from macrodiff.errors import MacrodiffWarning, SolveError
from macrodiff.model.model import Model
from macrodiff.results.base import Shown
from macrodiff.runtime.devices import is_leader
from macrodiff.sensitivity import exports, reports
from macrodiff.sensitivity.batches import Function
from macrodiff.sensitivity.designs import Design, design_for, factors_of
from macrodiff.sensitivity.evaluation import evaluate
from macrodiff.sensitivity.ledger import Findings
from macrodiff.status import OK, Status
from macrodiff.steady.solution import steady_state


class Sweep(Shown):
    """Outputs by name, as NumPy arrays: `result["k"]`.

    Their first axes are those of the grid, or the one of a sample. A failed point holds NaN.
    """

    def __init__(self, title: str, design: Design, findings: Findings, batched: bool) -> None:
        self._title, self._design, self._findings = title, design, findings
        self.batched = batched
        """Whether the points were evaluated in compiled batches."""

    @property
    def design(self) -> str:
        return self._design.kind

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The value of each varied parameter at each point."""
        columns = map(self._shaped, self._design.points.T)
        return dict(zip(self._design.names, columns, strict=True))

    @property
    def status(self) -> np.ndarray:
        """A code for each point."""
        return self._shaped(self._findings.status)

    @property
    def converged(self) -> np.ndarray:
        return self.status == OK

    @property
    def failures(self) -> Any:
        """A DataFrame with a row for each failed point: its parameters, status and cause."""
        return exports.failures(self._design, self._findings)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self and name in self._design.names:
            return self.params[name]
        return self._shaped(self._findings.output(name))

    def __contains__(self, name: object) -> bool:
        return name in self._findings.values or name in self._findings.outputs

    def __iter__(self) -> Iterator[str]:
        return iter(self._findings.values)

    def __len__(self) -> int:
        return len(self._findings.values)

    def keys(self) -> list[str]:
        return list(self)

    def items(self) -> list[tuple[str, np.ndarray]]:
        return [(name, self[name]) for name in self]

    def to_xarray(self) -> Any:
        """A Dataset with a dimension for each parameter of a grid, or `point` for a sample."""
        return exports.dataset(self._title, self._design, self._findings)

    def to_pandas(self) -> Any:
        """A DataFrame indexed by the parameters, and for paths by the period too."""
        return exports.frame(self._design, self._findings)

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """A matplotlib figure; by default of the outputs that move most."""
        from macrodiff.sensitivity.charts import draw_sweep

        return draw_sweep(self._title, self._design, self._findings, variables)

    def summary(self, most: int | None = 40) -> str:
        return reports.summary(self._title, self._design, self._findings, most)

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        view = values.reshape(self._design.shape + values.shape[1:])
        view.flags.writeable = False
        return view


def sweep(
    model: Model,
    vary: Mapping[str, Any],
    result: Function = steady_state,
    *,
    design: str | None = None,
    points: int | Mapping[str, int] | None = None,
    seed: int = 0,
    variables: str | Sequence[str] | None = None,
    batch: bool | int | None = None,
) -> Sweep:
    """Evaluate `result(model)` at many values of some parameters.

    A point that fails holds NaN, and is listed with its cause in `failures`, with a warning. If all
    fail, this raises `SolveError`.

    Args:
        vary: For each parameter a range `(low, high)`, a list of values, or a scipy.stats
            distribution.
        result: A function of a model, such as `simulate`, `moments`, `check` or your own. It
            returns a result, a number, an array, or a dict of those.
        design: "grid", the quasi-random "sobol", "halton" or "latin", or "given" for lists that
            hold one value a point. The default is a grid for lists or up to three ranges, and
            otherwise "sobol".
        points: On a grid, the number along each axis, or a dict of them by parameter. Otherwise
            the number in all; 256 by default.
        seed: Scrambles a quasi-random design.
        variables: The outputs to keep; by default all.
        batch: False calls the function once a point. True traces it and runs compiled batches, and
            a number also sets their size. By default, batches are used where they repay compiling.
    """
    plan = design_for(factors_of(model, vary), design, points, seed)
    found = run_sweep(model, plan, result, variables, batch)
    if not found.converged.all():
        warn(f"{reports.failure_note(plan, found._findings)} They hold NaN; see `failures`.")
    return found


def run_sweep(model: Model, design: Design, result: Function, variables: Any, batch: Any) -> Sweep:
    findings, batched = evaluate(model, design, result, variables, batch)
    if (findings.status != OK).all():
        raise SolveError(reports.failure_note(design, findings), Status(int(findings.status[0])))
    return Sweep(f"Sweep of {model.name}", design, findings, batched)


def warn(message: str, depth: int = 1) -> None:
    """`depth` counts the calls from the public function to this one."""
    if is_leader():
        warnings.warn(message, MacrodiffWarning, stacklevel=2 + depth)
