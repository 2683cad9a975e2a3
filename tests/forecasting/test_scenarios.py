import jax.numpy as jnp
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import macrodiff as md
from macrodiff.runtime.sheets import write_frames
from tests.forecasting import cases
from tests.forecasting.cases import close, forward_response, klein_by_hand, klein_data, pulse


@pytest.fixture(scope="module")
def klein():
    return cases.klein_baseline()


@pytest.fixture(scope="module")
def ahead():
    return md.baseline(cases.forward, cases.forward_data())


@pytest.fixture(scope="module")
def curved():
    return md.baseline(cases.curved, cases.curved_data())


def test_levels_additions_and_parameters(klein):
    data = klein_data().copy()
    data.loc["1930":"1932", "G"] += 1
    data.loc["1935":, "T"] = 9.0
    found = klein.scenario(
        additions={"G": {(1930, 1932): 1}}, levels={"T": {(1935, None): 9}, "a1": 0.1}
    )
    wanted = klein_by_hand(data, 1921, 1941, klein.residuals(), a1=0.1)
    close(found, wanted)
    close(found.deviations(), wanted - klein.to_pandas())
    mixed = found.deviations(percent="X")
    close(mixed["X"], 100 * (wanted.X / klein["X"] - 1))
    close(mixed["G"], (data.G - klein_data().G)["1921":])


def test_announcements_surprises_and_news_in_order(ahead):
    dates, change = ahead.dates, {"g": {"2001Q4": [1.0, 2.0]}}
    g = pulse(4) + pulse(5, 2)
    close(ahead.scenario(additions=change).deviations(), forward_response(g=g))
    later = ahead.scenario(additions=change, announced=dates[2])
    close(later.deviations(), forward_response(g=g, first=2))
    surprises = forward_response(g=pulse(4), first=4) + forward_response(g=pulse(5, 2), first=5)
    close(ahead.scenario(additions=change, announced=False).deviations(), surprises)
    both = later.scenario(additions={"u": {dates[7]: 1}}, announced=False)
    close(both.deviations(), later.deviations().to_pandas() + forward_response(pulse(7), first=7))
    with pytest.raises(md.InputError, match="already has news from 2002Q3"):
        both.scenario(additions=change, announced=dates[0])
    with pytest.raises(md.InputError, match="2001Q4 lies outside 2002Q1 to"):
        ahead.scenario(additions=change, announced="2002Q1")


def test_a_change_for_good_reaches_the_leads_and_derived_parameters_follow(ahead):
    close(ahead.scenario(additions={"g": 1}).deviations(), forward_response(v=1.5))
    half = ahead.scenario(levels={"half": {("2001Q4", None): 0.1}})
    close(half, ahead.scenario(additions={"lag": {("2001Q4", None): -0.2}}).to_pandas())
    assert abs(half.deviations()["p"]).max() > 0.01


def test_an_exogenised_variable_stays_fixed_and_its_add_factor_explains_it(klein):
    fixed = klein.scenario(exogenize={"I": (1930, 1935), "Wp": {1940: 50.0}})
    found = fixed.scenario(additions={"G": 1})
    frame = found.to_pandas(exogenous=True)
    close(frame.I["1930":"1935"], klein_data().I["1930":"1935"])
    assert frame.Wp["1940"] == 50
    close(
        found, klein_by_hand(klein_data().eval("G = G + 1"), 1921, 1941, frame[cases.KLEIN_SHOCKS])
    )


@pytest.mark.parametrize("announced", [True, False])
def test_exogenising_is_targeting_with_the_own_add_factor(ahead, announced):
    path = {"q": {"2001Q2": [1.0, 0.5, 0.0]}}
    fixed = ahead.scenario(exogenize=path, announced=announced)
    aimed = ahead.scenario(targets=path, instruments=["v"], announced=announced)
    close(fixed.to_pandas(exogenous=True), aimed.to_pandas(exogenous=True))


def test_instruments_may_act_at_other_dates(klein, ahead):
    found = klein.scenario(targets={"X": {1935: [60.0, 62.0]}}, instruments={"G": (1933, 1934)})
    moved = found.deviations().to_pandas(exogenous=True).G
    assert list(moved[moved != 0].index.year) == [1933, 1934]
    data = klein_data().assign(G=found.to_pandas(exogenous=True).G)
    close(klein_by_hand(data, 1921, 1941, klein.residuals()).X["1935":"1936"], [60, 62], 1e-7)
    found = ahead.scenario(targets={"p": {"2001Q1": 3.0}}, instruments={"g": "2002Q1"})
    effect = forward_response(g=pulse(5))[1, 0]
    close(found.deviations()["g"], pulse(5, (3 - ahead["p"][1]) / effect))


@pytest.mark.parametrize("announced", [True, False])
def test_a_conditional_forecast_is_the_conditional_mean(ahead, announced):
    found = ahead.scenario(targets={"p": {"2001Q2": 1.0, "2002Q1": -1.0}}, announced=announced)
    effects = np.array(
        [
            forward_response(**{name: pulse(at, std)}, first=0 if announced else at)
            for name, std in (("u", 1), ("v", 2))
            for at in range(6)
        ]
    )
    moves = np.linalg.pinv(effects[:, [2, 5], 0].T) @ ([1, -1] - np.asarray(ahead["p"])[[2, 5]])
    close(found.deviations(), np.tensordot(moves, effects, 1))


def test_by_default_a_forecast_s_history_is_not_revised():
    data = cases.forward_data()
    data.loc["2001Q3":"2003Q1", ["p", "q"]] = np.nan
    base = md.baseline(cases.forward, data)
    moved = base.scenario(additions={"u": {"2002Q1": 1}}).deviations()
    close(moved, forward_response(pulse(5), first=3))
    moved = base.scenario(additions={"u": {"2001Q1": 1}}).deviations()
    close(moved, forward_response(pulse(1)))
    moved = base.scenario(targets={"p": {"2002Q1": 1.0}}).deviations()
    assert list(np.flatnonzero(moved["u"])) == [3, 4, 5] and not moved["p"][:3].any()
    bands = base.bootstrap(2, {"u": [-1.0, 1.0]}, variables=["p", "u"])
    again = base.scenario(levels={"u": {"2001Q3": bands["u"][1]}}, announced=False)
    close(bands["p"][1], again["p"][3:])
    assert again.bootstrap(2, {"u": [-1.0, 1.0]}, start="2003Q1").periods == 1


def test_correlated_shocks_move_together(klein):
    found = klein.scenario(targets={"X": {1921: 50.0}}).deviations().to_pandas(exogenous=True)
    calm = klein_by_hand(klein_data(), 1921, 1921).X.item()
    effects = np.array([klein_by_hand(klein_data(), 1921, 1921, [e]).X.item() for e in np.eye(3)])
    std = np.array([1.0218, 1.1761, 0.6902])
    correlation = [[1, 0.3643, -0.5462], [0.3643, 1, 0.2373], [-0.5462, 0.2373, 1]]
    gain = np.outer(std, std) * correlation @ (effects - calm)
    close(found[cases.KLEIN_SHOCKS].iloc[0], gain * (50 - 45.6) / (gain @ (effects - calm)))


def test_a_nonlinear_conditional_forecast_has_the_least_norm(curved):
    dates = tuple(curved.dates[:2])
    found = curved.scenario(targets={"out": {dates[1]: 1.6}}, std={"e": 0.1, "g": 0.2})

    def gap(z):
        moves = {"e": {dates: 0.1 * z[:2]}, "g": {dates: 0.2 * z[2:]}}
        return float(curved.scenario(additions=moves)["out"][1]) - 1.6

    best = minimize(lambda z: z @ z, np.ones(4), constraints={"type": "eq", "fun": gap}, tol=1e-10)
    moved = found.deviations()
    close(np.concatenate([moved["e"][:2] / 0.1, moved["g"][:2] / 0.2]), best.x, 1e-5)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"targets": {"X": {1930: 60}}, "instruments": {"G": 1931}}, "G in 1931.*move X in 1930"),
        ({"targets": {"C": {1930: 60}}, "instruments": ["a_K"]}, "cannot move C in 1930"),
        ({"targets": {"W": {1930: 9}, "Wp": {1930: 9}}, "instruments": ["G", "T"]}, "independent"),
    ],
)
def test_an_instrument_that_cannot_move_its_target_is_named(klein, asked, message):
    with pytest.raises(md.SolveError, match=message):
        klein.scenario(**asked)
    assert klein.scenario(**asked, throw=False).status == md.Status.SINGULAR


def test_a_surprise_cannot_move_the_past(ahead):
    with pytest.raises(md.SolveError, match="cannot move p in 2001Q1"):
        ahead.scenario(targets={"p": {"2001Q1": 3.0}}, instruments={"g": "2002Q1"}, announced=False)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"levels": {"C": 1}}, "add-factor e_C"),
        ({"additions": {"G": {1950: 1}}}, "1950 lies outside 1921 to 1941"),
        ({"additions": {"G": {(1935, 1930): 1}}}, "run backwards"),
        ({"additions": {"G": np.nan}}, "must be finite"),
        ({"exogenize": {"C": 1930}}, "a date or a value"),
        ({"exogenize": "G"}, "takes variables"),
        ({"exogenize": "C", "additions": {"e_C": 1}}, "would do nothing"),
        ({"exogenize": "C", "targets": "C", "instruments": "G"}, "cannot be a target"),
        ({"targets": ["C", "I"], "instruments": "G"}, "42 targets but only 21"),
        ({"targets": "C", "instruments": "X"}, "not X"),
        ({"targets": "C", "instruments": ["G", "e_C"]}, "G has none"),
        ({"instruments": "G"}, "need targets"),
    ],
)
def test_bad_scenarios_are_refused(klein, asked, message):
    with pytest.raises(md.InputError, match=message):
        klein.scenario(**asked)


@settings(max_examples=15)
@given(st.lists(st.floats(-2.5, 2.5), min_size=11, max_size=11))
def test_large_shocks_are_solved_and_can_be_undone(curved, shocks):
    found = curved.scenario(additions={"e": shocks})
    assert abs(cases.curved_residuals(found, cases.curved_data())).max() < 1e-10
    close(found.scenario(additions={"e": -np.array(shocks)}), curved.to_pandas(), 1e-10)


def test_a_failure_names_its_equation_and_date(curved, mod):
    with pytest.raises(md.SolveError, match=r"in 2010-07.*homotopy") as error:
        curved.scenario(additions={"a_k": {"2010-06": -10}})
    assert error.value.last_iterate["k"][4] < 0
    model = mod("var a b; varexo x; model; a + b = x; x*a + b = 1; end;")
    base = md.baseline(model, {"a": [1.0, 1.0], "b": [1.0, 1.0], "x": [2.0, 2.0]})
    with pytest.raises(md.SolveError, match=r"Nothing determines (a, b|b, a) in 2\."):
        base.scenario(levels={"x": {2: 1.0}})


def test_files_hold_the_numbers_and_no_formulas(tmp_path):
    @md.discrete(variables={"y": 0.0}, exogenous={"x": 0.0})
    def plain(y, x, p):
        return {"y": y.y - jnp.exp(x.x)}

    data = pd.DataFrame({"y": [1.0, 0.0], "x": 0.0}, cases.DATES[:2])
    found = md.baseline(plain, data).scenario(additions={"x": 1})
    found.save(tmp_path / "s.csv")
    found.save(tmp_path / "s.xlsx", ["y", "x"])
    close(md.read_data(tmp_path / "s.csv").y, [np.e, np.e - 1])
    close(md.read_data(tmp_path / "s.xlsx", sheet="differences").x, [1, 1])
    close(md.read_data(tmp_path / "s.xlsx", sheet="percent").y, [100 * (np.e - 1), np.nan])
    with pytest.raises(md.InputError, match=r"\.csv or \.xlsx"):
        found.save(tmp_path / "s.txt")

    for name in ("f.csv", "f.xlsx"):
        write_frames(tmp_path / name, {"one": data.rename(columns={"y": "=1+1"})})
    assert (tmp_path / "f.csv").read_text().startswith("index,'=1+1,x")
    assert openpyxl.load_workbook(tmp_path / "f.xlsx")["one"]["B1"].data_type == "s"


def test_charts_show_the_scenario_beside_the_baseline(klein):
    found = klein.scenario(additions={"G": 1})
    lines = found.plot("X").axes[0].lines
    close([line.get_ydata() for line in lines], [klein["X"], found["X"]])
    assert len(found.deviations().plot().axes) == 7
