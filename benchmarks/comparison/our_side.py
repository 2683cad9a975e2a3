"""Repeat each command that Dynare recorded, and measure the differences."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import macrodiff as md
from macrodiff.dynare.script import Script
from macrodiff.linear.shocks import shock_covariance

Record = dict[str, Any]
Gaps = Iterator[tuple[str, float]]

TOLERANCE = 1e-6
OPEN_LEVELS = "values reported as undetermined"
ROUNDING = "Dynare's rounding"
_KINDS = {"simul": "path", "perfect_foresight_solver": "path"}
_SPLIT = 1.003
"""Roots beyond this modulus are inverted. It keeps clear of the unit roots."""


class Outcome(NamedTuple):
    gaps: dict[str, float]
    """For each kind of result, the largest difference, relative to max(|Dynare's|, 1)."""
    refusal: str = ""
    crash: str = ""


class Unsupported(md.MacrodiffError):
    """Dynare gave a result that has no counterpart here."""


def compare(file: Path, records: list[Record]) -> Outcome:
    gaps: dict[str, float] = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for record, model in _with_models(file, records):
                for name, size in _gaps(model, record):
                    gaps[name] = max(gaps.get(name, 0.0), size)
    except md.MacrodiffError as error:
        return Outcome(gaps, refusal=str(error))
    except Exception as error:
        return Outcome(gaps, crash=repr(error))
    return Outcome(gaps)


def gap(ours: Any, theirs: np.ndarray) -> float:
    if np.shape(ours) != theirs.shape:
        return np.inf
    relative = abs(np.asarray(ours) - theirs) / np.maximum(abs(theirs), 1)
    return float(np.nan_to_num(relative, nan=np.inf).max(initial=0))


def root_gap(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The difference in the sums of powers of the stable roots, and of the others' inverses.

    These determine the roots. Unlike the roots, they are accurate where a root is repeated, and
    take no notice of the zero and infinite roots that auxiliary variables add.
    """
    powers = np.arange(1, 21)

    def sums(roots: np.ndarray) -> np.ndarray:
        roots = roots[np.isfinite(roots)]
        parts = roots[abs(roots) <= _SPLIT], 1 / roots[abs(roots) > _SPLIT]
        return np.array([(part[:, None] ** powers).sum(axis=0) / powers for part in parts])

    return float(abs(sums(ours) - sums(theirs)).max())


def _with_models(file: Path, records: list[Record]) -> Iterator[tuple[Record, md.Model]]:
    """Each record, with the model as it stands when that command is first reached."""
    steps, seen = iter(Script(file) if records else ()), set()
    for record in records:
        kind = record["kind"].item()
        if kind == "extended_path_call":  # From MATLAB, so there is no command.
            yield record, md.load(file)
            continue
        for step in steps:
            if _KINDS.get(step.keyword, step.keyword) == kind and step._command.at not in seen:
                seen.add(step._command.at)
                yield record, step.model
                break
        else:
            raise LookupError(f"Dynare ran a command {kind} that was never reached.")


def _gaps(model: md.Model, record: Record) -> Gaps:
    kind = record["kind"].item()
    names = _texts(record["names"])
    if kind in ("occbin_solver", "method_of_moments"):
        raise Unsupported(f"{kind} is not supported.")
    if missing := [name for name in names if name not in model.variables]:
        raise Unsupported(f"Dynare has other variables: {missing}.")
    if "steady" in record:
        yield from _steady_gaps(model, record, names)
    if "roots" in record:
        roots = md.check(model)
        yield "roots", root_gap(roots.roots, record["roots"].ravel())
        determinate = record["determinate"].item() if "determinate" in record else True
        yield "verdict", float((roots.verdict == "unique") != determinate)
    if "responses" in record:
        yield from _perturbation_gaps(model, record, names)
    if kind == "path":
        yield from _path_gaps(model, record, names)
    if kind.startswith("extended_path"):
        yield "extended path", _extended_gap(model, record, names)


def _texts(cells: np.ndarray) -> list[str]:
    return [cell.item() for cell in cells.ravel()]


def _steady_gaps(model: md.Model, record: Record, names: list[str]) -> Gaps:
    steady, theirs = md.steady_state(model), record["steady"].ravel()
    theirs = np.exp(theirs) if record.get("loglinear", False) else theirs
    ours = np.array([steady[name] for name in names])
    size = gap(ours, theirs)
    if size > TOLERANCE and steady.undetermined and _is_at_rest(model, names, theirs):
        yield OPEN_LEVELS, size
    else:
        yield "steady state", size


def _is_at_rest(model: md.Model, names: list[str], values: np.ndarray) -> bool:
    """Whether we find Dynare's steady state too, once it is the guess."""
    steady = md.steady_state(model.with_guess(dict(zip(names, values, strict=True))))
    return gap(np.array([steady[name] for name in names]), values) <= TOLERANCE


def _path_gaps(model: md.Model, record: Record, names: list[str]) -> Gaps:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ours = md.simulate(model).to_pandas()[names].values.T
    named = re.findall(
        r"equations leave (.*?) undetermined", " ".join(str(w.message) for w in caught)
    )
    is_open = np.isin(names, ", ".join(named).split(", "))
    yield "path", gap(ours[~is_open], record["path"][~is_open])
    if (size := gap(ours[is_open], record["path"][is_open])) > TOLERANCE:
        yield OPEN_LEVELS, size


def _perturbation_gaps(model: md.Model, record: Record, names: list[str]) -> Gaps:
    rows, shocks = [model.variables.index(name) for name in names], _texts(record["shock_names"])
    columns = [model.exogenous.index(name) for name in shocks]
    solution = md.first_order(model)
    levels = np.array([solution.steady_state[name] for name in names])[:, None]
    units = levels if record["loglinear"].item() else 1.0
    covariance = shock_covariance(model)[np.ix_(columns, columns)]
    yield "covariance of shocks", gap(covariance, record["covariance"])
    ours = {"impact": np.asarray(solution.impact)[np.ix_(rows, columns)] / units}
    ours["responses"] = np.zeros((len(names), 40, len(shocks)))
    for at in np.flatnonzero(record["covariance"].diagonal() > 1e-13):
        ours["responses"][:, :, at] = md.irf(model, shocks[at]).to_pandas()[names].values.T / units
    for name, values in ours.items():
        theirs, refined = record[name], record.get(f"refined_{name}", record[name])
        size, refined_size = (gap(*np.atleast_3d(values, x)) for x in (theirs, refined))
        yield ROUNDING if size > TOLERANCE >= refined_size else name, size
    if "pruned" in record:
        if record["order"].item() > 2:
            raise Unsupported("Perturbation beyond the second order is not supported.")
        if record["loglinear"].item():
            raise Unsupported("The second order is not supported with loglinear.")
        impulses = np.zeros((len(record["shocks"]), len(model.exogenous)))
        impulses[:, columns] = record["shocks"]
        yield "second order", gap(levels + _pruned(model, impulses)[rows], record["pruned"])


def _pruned(model: md.Model, shocks: np.ndarray) -> np.ndarray:
    """The pruned second-order path from the steady state, in deviations."""
    rule = md.second_order(model)
    on_states, on_shocks, hessian, risk = map(
        np.asarray, (rule._on_states, rule._on_shocks, rule._hessian, rule._risk)
    )
    lagged, path = rule._system.lagged, []
    first = second = np.zeros(len(risk))
    for shock in shocks:
        both = np.concatenate([first[lagged], shock])
        first = on_states @ first[lagged] + on_shocks @ shock
        second = on_states @ second[lagged] + risk + hessian @ both @ both / 2
        path.append(first + second)
    return np.transpose(path)


def _extended_gap(model: md.Model, record: Record, names: list[str]) -> float:
    if record["order"].item():
        raise Unsupported("The stochastic extended path is not supported.")
    draws = md.stochastic(
        model,
        shocks=dict(zip(_texts(record["shock_names"]), record["shocks"].T, strict=True)),
        lookahead=int(record["lookahead"].item()),
        terminal="steady_state",
        tol=1e-9,
    )
    return gap(np.array([draws[name][0] for name in names]), record["path"])
