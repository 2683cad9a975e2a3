"""Tests of whether expectations are rational or learnt (Hall and Symansky, 1999, section 5)."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from macrodiff.data.reading import Dataset
from macrodiff.errors import InputError, MacrodiffWarning, listing, unknown_name
from macrodiff.model.arguments import whole_number
from macrodiff.model.blueprint import MAX_SHIFT
from macrodiff.model.names import Names
from macrodiff.results.path import Path
from macrodiff.results.table import Table

_COLUMNS = [
    "rational", "rational_stderr", "rational_pvalue", "learnt", "learnt_stderr", "learnt_pvalue",
    "wald", "pvalue", "observations",
]  # fmt: skip


class _Weights(NamedTuple):
    values: np.ndarray
    influence: np.ndarray  # Each period's part in their error.


def rationality_tests(
    data: Any,
    variable: str,
    *,
    learnt: str,
    implied: str | None = None,
    consistent: str | None = None,
    instruments: Sequence[str] = (),
    lead: int = 1,
    lags: int | None = None,
) -> Table:
    """Weigh a rational forecast against a learnt one. Rationality means the weights (1, 0).

    A row is given for each test that the arguments allow, all on one sample and with no constant:

    - `weak` regresses `implied` on the outcome, which is instrumented, and on `learnt`.
    - `strong` regresses `implied` on `consistent` and `learnt`.
    - `encompassing` regresses the outcome on `consistent` and `learnt`.
    - `difference` holds the weak test's weights less the strong test's.

    The columns are each weight with its Newey-West standard error and the p-value of its being
    zero, and the Wald statistic and p-value of rationality, or of no difference.

    Args:
        data: A `Path`, or anything that `read_data` takes. The other arguments name its columns.
            A forecast stands in the row of the period in which it is made.
        variable: What is forecast. The outcome is its value `lead` rows later.
        learnt: The forecast of a learning rule.
        implied: The expectation that behaviour reveals, such as the exchange rate less the
            interest differential, or a survey.
        consistent: The model-consistent forecast.
        instruments: What agents knew, besides `learnt`. A constant is added.
        lags: Those of the Newey-West covariance. By default 4 (n / 100)^(2/9), and at least `lead`.
    """
    instruments = [instruments] if isinstance(instruments, str) else list(instruments)
    if consistent is None and not instruments:
        raise InputError(
            "The weak test needs `implied` and `instruments`; the others `consistent`."
        )
    if instruments and implied is None:
        raise InputError("The instruments are for the weak test, which also needs `implied`.")
    lead = whole_number(lead, "lead", 1, MAX_SHIFT)
    named = [name for name in (learnt, implied, consistent, *instruments) if name is not None]
    outcome, series = _sample(data, variable, named, lead, least=len(instruments) + 5)
    count = len(outcome)
    if lags is None:
        lags = min(max(int(4 * (count / 100) ** (2 / 9)), lead), count - 1)
    lags = whole_number(lags, "lags", 0, count - 1)

    found: dict[str, _Weights] = {}
    if instruments:
        known = np.column_stack([np.ones(count), *(series[n] for n in (learnt, *instruments))])
        forecast = _first_stage(outcome, known)
        found["weak"] = _weights("weak", series[implied], outcome, series[learnt], forecast)
    if consistent is not None:
        for test, target in (("strong", series.get(implied)), ("encompassing", outcome)):
            if target is not None:
                rational = series[consistent]
                found[test] = _weights(test, target, rational, series[learnt], rational)
    if instruments and consistent is not None:
        found["difference"] = _Weights(*map(np.subtract, found["weak"], found["strong"]))
    rows = [_row(each, [test != "difference", 0], lags) for test, each in found.items()]
    columns = Names.of_scalars("column", _COLUMNS)
    return Table(Names.of_scalars("test", found), np.array(rows), "test", columns)


def _sample(
    data: Any, variable: str, names: list[str], lead: int, least: int
) -> tuple[np.ndarray, dict[Any, np.ndarray]]:
    """The outcome and the series, from the first complete row to the last."""
    source = Dataset(data.to_pandas() if isinstance(data, Path) else data)
    for name in (variable, *names):
        if not isinstance(name, str) or name not in source.names:
            raise unknown_name("column", name, source.names)
    frame = source.frame({name: name for name in (variable, *names)})
    labels = [f"{variable}({lead:+d})", *names]
    table = np.column_stack([frame[variable].shift(-lead), frame[names]])
    complete = np.flatnonzero(np.isfinite(table).all(axis=1))
    if len(complete) < least:
        raise InputError(f"The tests need {least} complete periods, but have {len(complete)}.")
    if len(gaps := complete[:-1][np.diff(complete) > 1] + 1):
        missing = listing(np.array(labels)[~np.isfinite(table[gaps[0]])])
        raise InputError(f"{missing} is missing within the sample, at {frame.index[gaps[0]]}.")
    return table[complete, 0], dict(zip(names, table[complete, 1:].T, strict=True))


def _first_stage(outcome: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The fitted outcome. The first two columns are the constant and the learnt forecast."""
    known = _unit_columns(known)
    (narrow, before), (wide, rank) = (
        (columns @ fit[0], fit[2])
        for columns in (known[:, :2], known)
        for fit in [np.linalg.lstsq(columns, outcome)]
    )
    gained, left = np.sum((wide - narrow) ** 2), np.sum((outcome - wide) ** 2)
    if rank == before:
        raise InputError("The instruments add nothing to a constant and the learnt forecast.")
    if (strength := gained * (len(outcome) - rank) / (rank - before)) < 10 * left:
        warnings.warn(
            f"The instruments are weak (first-stage F = {strength / left:.3g}), so the weak test "
            "is unreliable. Add some that predict the outcome.",
            MacrodiffWarning,
            stacklevel=3,
        )
    return wide


def _weights(
    test: str, target: np.ndarray, rational: np.ndarray, learnt: np.ndarray, fitted: np.ndarray
) -> _Weights:
    """Two-stage least squares, which is least squares if `fitted` is `rational` itself."""
    projected = np.column_stack([fitted, learnt])
    if np.linalg.svd(_unit_columns(projected), compute_uv=False)[-1] < 1e-9:
        raise InputError(f"In the {test} test the two forecasts cannot be told apart.")
    inverse = np.linalg.pinv(projected)
    values = inverse @ target
    errors = target - np.column_stack([rational, learnt]) @ values
    if np.linalg.norm(errors) <= 1e-9 * np.linalg.norm(target):
        message = f"The {test} regression fits exactly, so its weights have no standard errors."
        warnings.warn(message, MacrodiffWarning, stacklevel=3)
        errors = errors * np.nan
    return _Weights(values, inverse.T * errors[:, None])


def _row(weights: _Weights, null: list[int], lags: int) -> list[float]:
    from scipy.special import chdtrc

    values, influence = weights
    covariance = influence.T @ influence
    for lag in range(1, lags + 1):
        cross = influence[lag:].T @ influence[:-lag]
        covariance += (1 - lag / (lags + 1)) * (cross + cross.T)
    stderr, gap = np.sqrt(covariance.diagonal()), values - null
    wald = gap @ np.linalg.solve(covariance, gap) if (stderr > 0).all() else np.nan
    each = np.column_stack([values, stderr, chdtrc(1, (values / stderr) ** 2)])
    return [*each.ravel(), wald, chdtrc(2, wald), len(influence)]


def _unit_columns(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
