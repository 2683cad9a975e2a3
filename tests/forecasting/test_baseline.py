import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import macrodiff as md
from tests.forecasting import cases
from tests.forecasting.cases import KLEIN_SHOCKS, close, klein_by_hand, klein_data

KLEIN = md.load("klein")
NAMES = list(KLEIN.variables)


def cut(after, names=NAMES):
    data = klein_data().copy()
    data.loc[str(after + 1) :, names] = np.nan
    return data


def test_the_add_factors_make_a_simulation_reproduce_the_data():
    with pytest.warns(md.MacrodiffWarning, match="no data on W"):
        base = md.baseline(KLEIN, cases.KLEIN_FILE)
    assert [str(date) for date in base.dates[[0, -1]]] == ["1921", "1941"]
    assert base.add_factors["C"] == "e_C" and base.add_factors["X"] == "a_X"
    close(base, klein_data().loc["1921":, NAMES])
    errors = base.to_pandas(exogenous=True)[KLEIN_SHOCKS]
    close(klein_by_hand(klein_data(), 1921, 1941, errors), base.to_pandas())
    close(base.residuals(), errors)
    close(md.baseline(KLEIN, klein_data(), 1940).residuals(1925, 1930), errors["1925":"1930"])


@pytest.mark.parametrize(("future", "share"), [("zero", 0), ("hold", 1), (0.6, 0.6)])
@pytest.mark.parametrize("start", [1930, 1936])
def test_add_factors_past_the_data_follow_their_rule(future, share, start):
    found = md.baseline(KLEIN, cut(1935), start, future=future)
    last = cases.klein_baseline().residuals().loc["1935"].to_numpy()
    errors = share ** np.arange(1, 7)[:, None] * last
    close(found.to_pandas()["1936":], klein_by_hand(klein_data(), 1936, 1941, errors))
    assert "forecast starts in 1936" in found.summary()


def test_rules_by_name_and_given_add_factors():
    found = md.baseline(
        KLEIN, cut(1938), 1939, future={"e_*": 0.5, "e_I": "zero"}, overrides={"e_C": {1940: 2.0}}
    )
    last = cases.klein_baseline().residuals().loc["1938"]
    close(found["e_C"], [last.e_C / 2, 2, 1])
    close(found["e_I"], np.zeros(3))


def test_a_ragged_edge_keeps_the_data_that_there_are():
    found = md.baseline(KLEIN, cut(1939, [name for name in NAMES if name != "C"]), 1940)
    close(found["C"], klein_data().C["1940":])
    errors = found.to_pandas(exogenous=True)[KLEIN_SHOCKS]
    assert errors.e_C.all() and not errors.e_I.any()
    close(found, klein_by_hand(klein_data(), 1940, 1941, errors))


def test_overrides_reach_beyond_the_data():
    plans = {"G": [14, 15], "T": {(1942, None): 12}, "Wg": pd.Series({"1942": 9.0, "1943": 8.0})}
    found = md.baseline(KLEIN, klein_data(), 1942, 1943, overrides=plans)
    more = pd.DataFrame({"G": [14, 15], "T": 12, "Wg": [9, 8]}, found.dates, dtype=float)
    close(found, klein_by_hand(pd.concat([klein_data(), more]), 1942, 1943))


def test_a_nonlinear_forecast_satisfies_its_equations():
    data = cases.curved_data()
    found = md.baseline(cases.curved, data, end="2011-06", overrides={"g": 0.3}, future=0.8)
    assert abs(cases.curved_residuals(found, data)).max() < 1e-12 and found.converged


@pytest.mark.parametrize("terminal", ["constant_level", "constant_growth", "steady_state"])
def test_terminal_rules_in_a_forecast(mod, terminal):
    model = mod("var y; varexo x; model; y = 0.3*y(-1) + 0.2*y(+2) + x; end; initval; x=1; end;")
    x = 1.02 ** np.arange(9)
    data = {"y": [2.0, 2.1, *[np.nan] * 7], "x": x}
    base = md.baseline(model, data, terminal=terminal)
    y = np.concatenate([[2.0], base["y"]])
    growth = y[-1] / y[-2] if terminal == "constant_growth" else 1
    y = np.append(y, [2, 2] if terminal == "steady_state" else y[-1] * growth ** np.array([1, 2]))
    close(y[1:-2] - 0.3 * y[:-3] - 0.2 * y[3:] - x[1:], base["a_y"], 1e-12)
    assert y[1] == 2.1 and base["a_y"][0] and not base["a_y"][1:].any()


def test_own_add_factors_are_found_by_name_or_named(mod):
    model = mod(
        """var z y; varexo y_a a_z wedge; model;
        log(y) = 0.5*log(y(-1)) + y_a; z = y*exp(wedge) + a_z; end;"""
    )
    data = {"y": [1.0, 2.0, 3.0], "z": [1.0, 5.0, 4.0]}
    with pytest.raises(md.InputError, match=r"no series wedge\..*add_factors"):
        md.baseline(model, data)
    found = md.baseline(model, data, overrides={"wedge": 0})
    assert found.add_factors == {"z": "a_z", "y": "y_a"}
    close(found["a_z"], [3, 1])
    found = md.baseline(model, data | {"a_z": [0.0] * 3}, add_factors=["wedge", "*_a"])
    close(found["wedge"], np.log([2.5, 4 / 3]))
    found = md.baseline(model, data | {"a_z": [1.0] * 3, "wedge": [0.0] * 3})
    close([found["a_z"], found["a_z_"]], [[1, 1], [2, 0]])
    with pytest.raises(md.InputError, match=r"wedge cannot be an add-factor.*already has a_z"):
        md.baseline(model, data, add_factors=["a_z", "wedge"])


def test_arrays_the_steady_state_and_a_guess_that_must_grow():
    @md.discrete(variables={"k": jnp.ones(2), "z": 3.0}, params={"rate": jnp.array([1.0, 2.0])})
    def stocks(y, x, p):
        return {"k": y.k - 0.5 * y[-1].k - p.rate, "z": y.z - y.k.sum() + y.steady_state.k[0]}

    found = md.baseline(stocks, {"k[0]": [0.0], "k[1]": [0.0], "z": [0.0]}, 2, 3)
    close(found["k"], [[1, 2], [1.5, 3]])
    close(found["z"], [1, 2.5])
    moved = found.scenario(additions={"a_k": {2: [1.0, 0.0]}, "rate[1]": {3: 1}}).deviations()
    close(moved["k"], [[1, 0], [0.5, 1]])

    @md.discrete(variables={"k": 1.0})
    def rising(y, x, p):
        return {"k": jnp.log(y.k - y[-1].k) - jnp.log(0.1 * y[-1].k)}

    close(md.baseline(rising, {"k": [9.0, 10.0]}, 3, 5)["k"], [11, 12.1, 13.31])


def test_an_add_factor_does_not_move_a_complementarity_s_bounds():
    @md.discrete(variables={"i": 1.0}, exogenous={"rule": 1.0})
    def bounded(y, x, p):
        return {"i": md.complementary(y.i - x.rule, y.i, lower=0.0, upper=5.0)}

    data = {"i": [0.5, 2.0, 0.0, 0.0, 5.0], "rule": [-0.2, 3.0, -1.0, 1.0, 6.0]}
    base = md.baseline(bounded, data)
    close(base["a_i"], [0.7, -1, 0, -1, 0])
    close(base.scenario(additions={"rule": -3})["i"], [0, 0, 0, 0, 3])
    with pytest.raises(md.SolveError, match=r"No finite a_i.*in 2\. Check.*bounds"):
        md.baseline(bounded, data, overrides={"i": {2: -0.1}})


def holed(name, year):
    data = klein_data().copy()
    data.loc[pd.Period(str(year), "Y"), name] = np.nan
    return data


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (lambda: klein_data().drop(columns="C"), {}, "there is no series C"),
        (lambda: klein_data().rename(columns={"Wg": "Wgg"}), {}, "Wg. Did you mean 'Wgg'"),
        (lambda: klein_data().drop(columns="K"), {}, "missing for K in 1920.*needs these lags"),
        (klein_data, {"start": 1920}, "X in 1919, P in 1919. A start in 1920 needs these lags"),
        (klein_data, {"end": 1943}, "G in 1942 to 1943.*needs the exogenous series"),
        (lambda: holed("I", 1930), {}, "I in 1930.*no gap"),
        (lambda: holed("T", 1930), {}, "T in 1930.*exogenous"),
        (klein_data, {"start": "1930Q2"}, "'1930Q2' is not a date like the data's"),
        (klein_data, {"start": 1935, "end": 1930}, "end comes before its start"),
        (klein_data, {"overrides": {"GG": 1}}, "Did you mean 'G'"),
        (klein_data, {"overrides": {"a1": 1}}, "with_params"),
        (klein_data, {"overrides": {"e_C": {1930: 1}}}, "e_C in 1930, where it must track"),
        (klein_data, {"overrides": {"G": {(1930, 1932): [1, 2]}}}, "2 values.*needs 3"),
        (klein_data, {"future": 1.5}, "from 0 to 1"),
        (klein_data, {"future": {"G": "hold"}}, "not an add-factor"),
        (lambda: cut(1920), {"start": 1921, "future": "hold"}, "no value of e_C.*carry forward"),
        (klein_data, {"terminal": "level"}, "Unknown terminal"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(md.InputError, match=message):
        md.baseline(KLEIN, data(), **options)


def test_missing_terminal_values_and_continuous_time_are_refused():
    data = cases.forward_data()
    assert list(md.baseline(cases.forward, data).dates) == list(cases.DATES[3:13])
    with pytest.raises(md.InputError, match=r"p in 2003Q4\. An end in 2003Q2 needs these terminal"):
        md.baseline(cases.forward, data, end="2003Q2")
    with pytest.raises(md.InputError, match="discretize"):
        md.baseline(md.load("bhp"), data)


def test_data_outside_an_equation_s_domain_are_named():
    data = cases.curved_data()
    data.loc[pd.Period("2010-05", "M"), "out"] = -1
    with pytest.raises(md.SolveError, match=r"equation 'c', for c, in 2010-05"):
        md.baseline(cases.curved, data)
    failed = md.baseline(cases.curved, data, throw=False)
    assert failed.status == md.Status.NOT_FINITE and np.isnan(failed["k"]).all()
    with pytest.raises(md.InputError, match="failed solve"):
        failed.scenario()
