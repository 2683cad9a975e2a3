"""The continuous-time economies, and Klein's Model I."""

from collections.abc import Iterator
from importlib.resources import files

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import macrodiff as md
from benchmarks.replication import published
from benchmarks.replication.rows import Row, numbers, roots, same
from macrodiff import estimation


def bhp() -> Iterator[Row]:
    model = md.load("bhp")
    steady = md.steady_state(model.with_guess(dict.fromkeys("CYKL", 1000.0)))
    for names in ("CYKL", "SIPW"):
        levels = [published.BHP_STEADY[name] for name in names]
        figure = f"Steady {', '.join(names)}"
        yield numbers(figure, levels, [steady[name] for name in names], 1e-3)
    for b4, levels in published.BHP_AT_120.items():
        end = md.simulate(model.with_params(b4=b4)).to_pandas().iloc[-1]
        yield numbers(f"Y, L, K, I at t = 120, `b4` = {b4}", levels, end[[*"YLKI"]], 0.1)

    path = md.simulate(model)
    yield numbers("Inflation at t = 2, %", 2.43, 100 * path["p"][1], 0.005)
    remark = "A remark in section 4, which the model does not bear out"
    rise = path["Y"][5] / path["L"][5] / (steady["Y"] / steady["L"]) - 1
    row = numbers("Rise in output per worker by t = 6, %", 7.8, 100 * rise, 0.05)
    yield row.known_to_differ(remark)
    change = path["S"][1] / path["S"][0] - 1
    row = numbers("Change in stocks in the second quarter, %", -3, 100 * change, 0.5)
    yield row.known_to_differ(remark)


def kirkpatrick_sensitivities(linear: md.Linearization) -> pd.DataFrame:
    """Our derivatives, laid out as Table VII."""
    ours = linear.sensitivity().to_pandas()
    for name, angle in published.KIRKPATRICK_ANGLES.items():
        ours.loc[name] *= np.sin(2 * angle)
    table = published.kirkpatrick_sensitivities()
    for label in table:
        at = abs(linear.roots - published.KIRKPATRICK_NUMBERED[int(label[:2])]).argmin()
        part = np.imag if label.endswith("im") else np.real
        table[label] = part(ours.iloc[:, at][table.index].to_numpy())
    return table


def kirkpatrick() -> Iterator[Row]:
    balanced = md.load("kirkpatrick", defines={"baseline": "balanced"}).with_params(l5=0.003)
    rates = published.kirkpatrick_growth(balanced.params)
    growth = md.steady_state(balanced).growth.to_pandas()[[*rates]]
    row = numbers("Table III, growth rates", [*rates.values()], growth, 1e-10)
    yield row.noting("The table's formulas, at assumed trends")

    linear = md.linearize(md.load("kirkpatrick"))
    row = roots("Table VI, Basic roots", published.KIRKPATRICK_BASIC, linear.roots, 5e-5)
    yield row.noting("In sample: 19 numbers are fitted to these 21 roots")
    modified = md.check(md.load("kirkpatrick", defines={"variant": "modified"}))
    row = roots("Table VI, Modified roots", published.KIRKPATRICK_MODIFIED, modified.roots, 0.006)
    yield row.noting("Held out. The parameters have three digits")
    yield same("Unstable roots of the Modified model", 3, modified.unstable)

    printed = published.kirkpatrick_sensitivities().stack()
    ours, misread = kirkpatrick_sensitivities(linear).stack(), sorted(published.KIRKPATRICK_MISREAD)
    figure = "Table VII, derivatives of roots 9 to 20"
    row = numbers(figure, printed.drop(misread), ours.drop(misread), 0.002)
    yield row.noting("Held out, but (2), (13a) and (14a) were corrected with its help")
    row = numbers("Table VII, root 20 in `a` and `a13`", printed[misread], ours[misread], 0.002)
    yield row.known_to_differ("Probably misread in the scan")


def rba82() -> Iterator[Row]:
    rates = published.by_name(published.RBA82_GROWTH)
    growth = md.steady_state(md.load("rba82")).growth.to_pandas()
    row = numbers(
        "Imposed growth rates but that of `Pg`", [*rates.values()], growth[[*rates]], 1e-10
    )
    yield row.noting("After [two repairs](rba82.md#repairs)")
    row = numbers("Imposed growth rate of `Pg`", 0.0165, growth["Pg"], 1e-10)
    yield row.known_to_differ("At that rate, government spending outgrows the rest of (23)")
    printed = md.steady_state(md.load("rba82", defines={"variant": "printed"}), throw=False)
    found = "exists" if printed.converged else "does not exist"
    row = same("A growth path of the printed equations", "exists", found)
    yield row.known_to_differ("The imposed rates break (9), (10), (12), (16) and (23)")


def _stability(name: str, **params: float) -> str:
    return "unstable" if md.check(md.load(name).with_params(params)).unstable else "stable"


def keynes() -> Iterator[Row]:
    goodwin = md.load("keynes-goodwin")
    edge = brentq(lambda v: md.check(goodwin.with_params(beta_wu=v)).roots.real.max(), 0.01, 1)
    condition = goodwin.params["beta_we"] * goodwin.params["e_0"]
    yield numbers("Proposition 7.1: stable above `beta_wu` = `beta_we e_0`", condition, edge, 1e-8)
    yield same("Proposition 7.5: the housing system", "stable", _stability("keynes-housing"))
    found = _stability("keynes-budget", i_o=0.08)
    row = same("Proposition 7.6: the budget, at `i_o` = 0.08", "stable", found)
    yield row.known_to_differ("The proposition is false: stability needs `i_o` < `gamma`")

    def dornbusch(speed: float) -> dict[str, float]:
        return dict.fromkeys(["beta_pb", "beta_s", "beta_pibs", "beta_eps"], speed)

    found = _stability("keynes-dornbusch", **dornbusch(0.1))
    yield same("Proposition 7.7: the Dornbusch system, all speeds 0.1", "stable", found)
    unproved = "A counterexample to a claim made without proof"
    found = _stability("keynes-dornbusch", **dornbusch(0.5))
    yield same("That system with `beta_s` < 1: all speeds 0.5", "stable", found).known_to_differ(
        unproved
    )
    fast = md.check(md.load("keynes-dornbusch").with_params(dornbusch(20))).roots.real
    found = "a source" if fast.min() > 0 else "a saddle" if fast.max() > 0 else "stable"
    yield same("That system with high speeds: all 20", "a saddle", found).known_to_differ(unproved)
    found = _stability("keynes18", beta_pi=1e5, alpha_pi=0.3)
    row = same("18D with a large `beta_pi`: 100,000, at `alpha_pi` = 0.3", "unstable", found)
    yield row.known_to_differ(unproved)


def klein() -> Iterator[Row]:
    model, data = md.load("klein"), md.read_data(files("macrodiff.models") / "klein.csv")
    zeros = model.with_params(dict.fromkeys(model.params, 0.0))
    for method, expected in published.KLEIN_BY_GRETL.items():
        options = {"covariance": "information"} if method == "fiml" else {}
        fit = estimation.estimate(zeros, data, method=method, **options)
        if method == "fiml":
            yield numbers("FIML log-likelihood", -83.3238, fit.loglik, 5e-5)
        found = [[*fit.params.values()], [*fit.stderr.values()]]
        figure = f"{method.upper()} coefficients and standard errors"
        yield numbers(figure, expected, found, 1e-4 if method == "fiml" else 1e-6)
