"""The MATLAB functions that the reader knows. Each takes the algebra, then its arguments."""

import functools
import itertools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from macrodiff.dynare.evaluation import FUNCTIONS, built_in
from macrodiff.dynare.matlab_syntax import Unsupported
from macrodiff.dynare.matlab_values import Algebra, Value, check_shape, matrix, scalar, text
from macrodiff.graph.operations import OPERATIONS

Function = Callable[..., Value]


def _elementwise(name: str) -> Function:
    if name in OPERATIONS:
        return lambda algebra, value: algebra.apply(name, value)

    def composite(algebra: Algebra, *values: Value) -> Value:
        if len(values) not in FUNCTIONS[name]:
            raise TypeError
        return algebra.each(lambda *nodes: built_in(algebra.graph, name, nodes), *values)

    return composite


def _running(operation: str, keeps_all: bool) -> Function:
    def run(algebra: Algebra, value: Value, dimension: Value = None) -> Value:
        axis = int(len(matrix(value)) == 1) if dimension is None else _axis(algebra, dimension)
        algebra.charge(value.shape[axis])
        slices = np.split(value, value.shape[axis], axis)
        totals = list(itertools.accumulate(slices, functools.partial(algebra.apply, operation)))
        return algebra.joined(totals, axis) if keeps_all else totals[-1]

    return run


def _axis(algebra: Algebra, dimension: Value) -> int:
    return {1.0: 0, 2.0: 1}[algebra.number(dimension)]


def _mean(algebra: Algebra, value: Value, dimension: Value = None) -> Value:
    total = _running("add", keeps_all=False)(algebra, value, dimension)
    return algebra.apply("div", total, scalar(value.size / total.size))


def _extreme(name: str) -> Function:
    def choose(algebra: Algebra, value: Value, other: Value = None) -> Value:
        if other is None:
            return _running(name, keeps_all=False)(algebra, value)
        return algebra.apply(name, value, other)

    return choose


def _numeric(function: Callable[..., Any], order: int = 1) -> Function:
    """A function of plain numbers, whose work grows with this power of their longest side."""

    def call(algebra: Algebra, *values: Value) -> Value:
        algebra.charge(sum(max(matrix(x).shape) ** order / 1e4 + x.size / 100 for x in values))
        result = np.atleast_2d(function(*map(algebra.numbers, values)))
        return result if result.dtype.kind in "bc" else result.astype(float)

    return call


def _by_column(function: Callable[..., Any], **options: Any) -> Function:
    return _numeric(lambda x: function(x, axis=int(len(x) == 1), keepdims=True, **options))


def _lengths(algebra: Algebra, sizes: tuple[Value, ...]) -> tuple[int, int]:
    lengths = [length for size in sizes for length in algebra.whole_numbers(size)] or [1]
    rows, columns = lengths * 2 if len(lengths) == 1 else lengths
    rows, columns = check_shape(rows, columns)
    return rows, columns


def _filled(value: float) -> Function:
    return lambda algebra, *sizes: np.full(_lengths(algebra, sizes), value)


def _repmat(algebra: Algebra, value: Value, *sizes: Value) -> Value:
    copies = _lengths(algebra, sizes)
    check_shape(*matrix(value).shape, *copies)
    return np.tile(value, copies)


def _diag(_: Algebra, value: Value) -> Value:
    if 1 not in matrix(value).shape:
        return value.diagonal()[:, None]
    check_shape(value.size, value.size)
    return np.diag(value.ravel())


def _linspace(algebra: Algebra, start: Value, stop: Value, count: Value = None) -> Value:
    [points] = check_shape(100 if count is None else algebra.number(count))
    shares = np.linspace(1, 0, points)[None, ::-1]
    ends = algebra.apply("mul", start, 1 - shares), algebra.apply("mul", stop, shares)
    return algebra.apply("add", *ends)


def _size(algebra: Algebra, value: Value, dimension: Value = None) -> Value:
    shape = matrix(value).shape
    return (
        np.array([shape], float) if dimension is None else scalar(shape[_axis(algebra, dimension)])
    )


def count_of(value: Value) -> int:
    return len(value) if isinstance(value, str | list) else matrix(value).size


def _length(_: Algebra, value: Value) -> Value:
    return scalar(
        max(value.shape) * bool(value.size) if isinstance(value, np.ndarray) else count_of(value)
    )


def _find(values: np.ndarray) -> np.ndarray:
    found = np.flatnonzero(values.ravel("F")) + 1
    return found[None] if len(values) == 1 else found[:, None]


def _strings(value: Value) -> list[str]:
    return list(map(text, value)) if isinstance(value, list) else [text(value)]


def _strmatch(_: Algebra, wanted: Value, names: Value, exact: Value = None) -> Value:
    matches = str.startswith if exact is None else str.__eq__
    found = [i for i, name in enumerate(_strings(names), 1) if matches(name, text(wanted))]
    return np.array(found, float).reshape(-1, 1)


def _strcmp(_: Algebra, *pair: Value) -> Value:
    left, right = (np.array(_strings(value), object) for value in pair)
    return (left == right)[:, None]


def _digits(algebra: Algebra, value: Value) -> str:
    [whole] = [value] if isinstance(value, str) else algebra.whole_numbers(value)
    return str(whole)


def _sprintf(algebra: Algebra, form: Value, *values: Value) -> str:
    pieces = re.split("%[sdui]", text(form))
    if any("%" in piece or "\\" in piece for piece in pieces):
        raise Unsupported("sprintf is known only with %s and %d")
    filled = zip(pieces, [*(_digits(algebra, value) for value in values), ""], strict=True)
    return algebra.joined([part for pair in filled for part in pair], 1)


def _norminv(share: float, mean: float = 0, deviation: float = 1) -> float:
    from statistics import NormalDist

    return NormalDist(mean, deviation).inv_cdf(share)


def _root(algebra: Algebra, function: Function, start: Value, _options: Value = None) -> Value:
    """The root near a start, to full precision."""
    import scipy.optimize

    guess = algebra.numbers(start)
    algebra.charge(guess.size**3 / 1000)

    def residuals(point: np.ndarray) -> np.ndarray:
        return algebra.numbers(function(np.reshape(point, guess.shape))).ravel()

    found = scipy.optimize.root(residuals, guess.ravel(), tol=1e-14)
    if not abs(found.fun).max() < 1e-9:
        raise Unsupported("no root was found")
    return found.x.reshape(guess.shape)


def _fzero(algebra: Algebra, function: Function, start: Value, _options: Value = None) -> Value:
    import scipy.optimize

    if matrix(start).size != 2:
        return _root(algebra, function, start)
    ends = algebra.numbers(start).ravel()
    root, report = scipy.optimize.brentq(
        lambda x: algebra.number(function(scalar(x))),
        *ends,
        xtol=1e-15,
        full_output=True,
        disp=False,
    )
    if not report.converged:
        raise Unsupported("no root was found")
    return scalar(root)


_CONSTANTS = {"pi": math.pi, "eps": 2.0**-52, "true": True, "false": False}
_FILLINGS = {"zeros": 0.0, "ones": 1.0, "NaN": np.nan, "nan": np.nan, "Inf": np.inf, "inf": np.inf}
MATLAB_FUNCTIONS: dict[str, Function] = {
    **{name: _elementwise(name) for name in (*FUNCTIONS, "floor", "ceil", "log1p", "expm1")},
    **{name: (lambda _, *, x=value: scalar(x)) for name, value in _CONSTANTS.items()},
    **{name: _filled(value) for name, value in _FILLINGS.items()},
    "max": _extreme("max"),
    "min": _extreme("min"),
    "sum": _running("add", keeps_all=False),
    "prod": _running("mul", keeps_all=False),
    "cumsum": _running("add", keeps_all=True),
    "cumprod": _running("mul", keeps_all=True),
    "mean": _mean,
    "std": _by_column(np.std, ddof=1),
    "var": _by_column(np.var, ddof=1),
    "any": _by_column(np.any),
    "all": _by_column(np.all),
    "round": _numeric(lambda x: np.trunc(x + np.copysign(0.5, x))),
    "fix": _numeric(lambda x: np.trunc(x)),
    "mod": _numeric(lambda x, y: np.mod(x, y.item()) if y.item() else x),
    "real": _numeric(lambda x: x.real),
    "imag": _numeric(lambda x: x.imag),
    "isnan": _numeric(lambda x: np.isnan(x)),
    "find": _numeric(_find),
    "gamma": _numeric(lambda x: np.vectorize(math.gamma)(x)),
    "norminv": _numeric(lambda x, *rest: np.vectorize(_norminv)(x, *(y.item() for y in rest))),
    "inv": _numeric(np.linalg.inv, 3),
    "det": _numeric(np.linalg.det, 3),
    "chol": _numeric(lambda x: np.linalg.cholesky(x.T).T, 3),
    "roots": _numeric(lambda x: np.roots(x.squeeze())[:, None], 3),
    "fsolve": _root,
    "fzero": _fzero,
    "optimset": lambda *_: {},
    "eye": lambda algebra, *sizes: np.eye(*_lengths(algebra, sizes)),
    "diag": _diag,
    "repmat": _repmat,
    "reshape": lambda algebra, x, *sizes: matrix(x).reshape(_lengths(algebra, sizes), order="F"),
    "linspace": _linspace,
    "size": _size,
    "length": _length,
    "numel": lambda _, value: scalar(count_of(value)),
    "isempty": lambda _, value: scalar(not count_of(value)),
    "isfield": lambda _, struct, name: scalar(text(name) in dict.keys(struct)),
    "fieldnames": lambda _, struct: list(dict.keys(struct)),
    "strmatch": _strmatch,
    "varlist_indices": lambda algebra, name, names: _strmatch(algebra, name, names, "exact"),
    "strcmp": _strcmp,
    "char": lambda _, value: text(value),
    "deblank": lambda _, value: text(value).rstrip(),
    "strtrim": lambda _, value: text(value).strip(),
    "num2str": _digits,
    "int2str": _digits,
    "sprintf": _sprintf,
    "filesep": lambda _: "/",
}
