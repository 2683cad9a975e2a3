"""Small models, and solutions of them that owe nothing to the engine."""

import functools
import warnings
from importlib.resources import files

import jax.numpy as jnp
import numpy as np
import pandas as pd

import macrodiff as md

KLEIN_FILE = files("macrodiff.models") / "klein.csv"
KLEIN_SHOCKS = ["e_C", "e_I", "e_Wp"]


@functools.cache
def klein_data():
    return md.read_data(KLEIN_FILE).eval("W = Wp + Wg")


@functools.cache
def klein_baseline():
    return md.baseline(md.load("klein"), klein_data())


def klein_by_hand(data, first, last, errors=None, **params):
    """A dynamic simulation. `errors` has a row a year and a column a behavioural equation."""
    p, out = {k: float(v) for k, v in md.load("klein").params.items()} | params, data.copy()
    names = ["C", "I", "Wp", "X", "P", "K", "W"]
    matrix = np.eye(7) - [
        [0, 0, 0, 0, p["a1"], 0, p["a3"]],
        [0, 0, 0, 0, p["b1"], 0, 0],
        [0, 0, 0, p["c1"], 0, 0, 0],
        [1, 1, 0, 0, 0, 0, 0],
        [0, 0, -1, 1, 0, 0, 0],
        [0, 1, 0, 0, 0, 0, 0],
        [0, 0, 1, 0, 0, 0, 0],
    ]
    for at, year in enumerate(range(first, last + 1)):
        now, old = out.loc[str(year)], out.loc[str(year - 1)]
        e = np.zeros(3) if errors is None else np.asarray(errors)[at]
        right = [
            p["a0"] + p["a2"] * old.P + e[0],
            p["b0"] + p["b2"] * old.P + p["b3"] * old.K + e[1],
            p["c0"] + p["c2"] * old.X + p["c3"] * (year - 1931) + e[2],
            *(now["G"], -now["T"], old.K, now.Wg),
        ]
        out.loc[pd.Period(str(year), "Y"), names] = np.linalg.solve(matrix, right)
    return out.loc[str(first) : str(last), names]


@md.discrete(
    variables={"p": 0.0, "q": 0.0},
    shocks={"u": 1.0, "v": 2.0},
    exogenous={"g": 0.0},
    params={"lead": 0.3, "half": 0.2},
    derived={"lag": lambda p: 2 * p.half},
)
def forward(y, x, p):
    return {
        "p": y.p - p.lead * y[+2].p - p.lag * y[-1].p - 0.5 * y.q - x.u,
        "q": y.q - 0.4 * y[+1].q + 0.3 * y[-3].p - x.g - 0.5 * x[+1].g - x.v,
    }


DATES = pd.period_range("2000Q1", periods=15, freq="Q")
T = 10
"""`forward` is solved from 2000Q4 to 2003Q1, with three lags before and two leads after."""


def forward_data():
    values = np.random.default_rng(1).normal(size=(15, 3))
    return pd.DataFrame(values, DATES, ["p", "q", "g"])


def forward_response(u=0.0, v=0.0, g=0.0, first=0):
    """The change in (p, q) by date, with fixed ends, for changes that become known in `first`."""
    size = T - first
    shift = functools.partial(np.eye, size, size)
    matrix = np.block(
        [
            [shift(0) - 0.3 * shift(2) - 0.4 * shift(-1), -0.5 * shift(0)],
            [0.3 * shift(-3), shift(0) - 0.4 * shift(1)],
        ]
    )
    u, v, g = (np.broadcast_to(series, T)[first:] for series in (u, v, g))
    change = np.linalg.solve(matrix, np.concatenate([u, v + g + 0.5 * shift(1) @ g]))
    return np.pad(change.reshape(2, size).T, ((first, 0), (0, 0)))


def pulse(at, size=1.0):
    return size * np.eye(T)[at]


@md.discrete(
    variables={"c": 1.0, "k": 1.0, "out": 1.0, "r": 1.0},
    shocks={"e": 0.1},
    exogenous={"g": 0.2},
    params={"alpha": 0.4},
)
def curved(y, x, p):
    """Nonlinear and backward-looking, with a loop, a bound and no formula for `out`."""
    return {
        "c": jnp.log(y.c) - 0.5 * jnp.log(y.out) - 0.3 * jnp.log(y[-1].c) + 0.05 * y.r - x.e,
        "k": y.k - 0.9 * y[-1].k - 0.2 * y.out,
        "out": y.out + 0.1 * y.out**3 - y.c - x.g - 0.3 * y[-1].k ** p.alpha,
        "r": y.r - jnp.maximum(0.0, 3 * (y.out - 1.2)),
    }


def curved_data(rows=12):
    noise = np.random.default_rng(2).uniform(-0.05, 0.05, (rows, 5))
    frame = pd.DataFrame(noise + np.array([1, 2, 1.25, 0.2, 0.2]), columns=[*curved.variables, "g"])
    return frame.set_axis(pd.period_range("2010-01", periods=rows, freq="M"))


def curved_residuals(result, data):
    """Of the equations with their add-factors, at each date of a result."""
    new = result if isinstance(result, pd.DataFrame) else result.to_pandas(exogenous=True)
    old = new.combine_first(data).shift().loc[new.index]
    return np.array(
        [
            np.log(new.c) - 0.5 * np.log(new.out) - 0.3 * np.log(old.c) + 0.05 * new.r - new.e,
            new.k - 0.9 * old.k - 0.2 * new.out - new.a_k,
            new.out + 0.1 * new.out**3 - new.c - new.g - 0.3 * old.k**0.4 - new.a_out,
            new.r - np.maximum(0, 3 * (new.out - 1.2)) - new.a_r,
        ]
    )


def quietly(function, *arguments, **named):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", md.MacrodiffWarning)
        return function(*arguments, **named)


def close(found, wanted, tol=1e-9):
    found = found.to_pandas() if hasattr(found, "to_pandas") else found
    np.testing.assert_allclose(np.asarray(found), np.asarray(wanted), rtol=0, atol=tol)
