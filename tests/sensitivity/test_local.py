import numpy as np
import pytest

import macrodiff as md
from macrodiff.sensitivity.perturbation import Perturbation
from tests.sensitivity.subjects import carrier, of_params, solow, solow_capital, solow_path, taylor


def test_elasticities_of_the_solow_steady_state():
    found = md.elasticities(solow)
    exact = [1 / 0.7, 0.3 * np.log(2) / 0.7**2, -1 / 0.7]
    assert np.asarray(found["k"]) == pytest.approx(exact, rel=1e-12)
    assert found.to_pandas().loc["y", "s"] == pytest.approx(0.3 / 0.7, rel=1e-12)
    assert [bar.get_width() for bar in found.plot("k").axes[0].patches] == pytest.approx(exact)
    for kind, factor in {"semi": 1, "derivative": 1 / 0.2}.items():
        slope = float(md.elasticities(solow, kind=kind)["k", "s"])
        assert slope == pytest.approx(factor * solow_capital(0.2) / 0.7, rel=1e-12)


def test_an_elasticity_does_not_depend_on_which_others_are_asked_for():
    def capital(model):
        p = model.params | model.derived
        return {"k": solow_capital(p["s"], delta=1 - p["survival"])}

    found = md.elasticities(solow, ["survival", "delta", "s"], capital)
    exact = [0.9 / 0.1 / 0.7, -1 / 0.7, 1 / 0.7]  # delta acts only through the derived survival.
    assert np.asarray(found["k"]) == pytest.approx(exact, rel=1e-12)


def test_elements_of_an_array_and_outputs_of_zero():
    def outputs(model):
        v = model.params["v"]
        return {"powers": v[0] * v[1] ** np.arange(3.0), "zero": v[0] - 1}

    found = md.elasticities(carrier, "v", outputs)
    assert np.asarray(found["powers", "v[1]"]) == pytest.approx([0, 1, 2])
    assert np.isnan(found["zero"]).all()
    assert "finite differences" not in found.summary()


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (lambda m: md.check(m).roots[0].real, 1),
        (lambda m: m.params["rho"] * md.check(m).roots[0].real, 2),
        (lambda m: np.exp(m.params["rho"]), 0.5),
    ],
)
def test_what_jax_cannot_differentiate_gets_finite_differences_and_a_warning(function, exact):
    with pytest.warns(md.MacrodiffWarning, match="finite differences"):
        found = md.elasticities(taylor, "rho", function)
    assert float(found["value", "rho"]) == pytest.approx(exact, rel=1e-8)


def test_a_kink_nearby_leaves_the_derivative_exact():
    function = of_params(lambda a, b, c: abs(a - 1 + 1e-6))
    found = md.elasticities(carrier.with_params(a=1.0), "a", function, kind="derivative")
    assert found["value", "a"] == 1


OWN = np.array([0.3] + [0.0] * 11)
STEPS = {"permanent": {"e": {2: 0.1, 7: -0.1}}, "shocks": {"e": {(4, 5): 0.2, 1: 0.3}}}


@pytest.mark.parametrize(
    ("options", "baseline", "periods"),
    [
        ({}, OWN, [1]),
        ({"start": 2, "duration": 3, "scenario": {"shocks": {}}}, 0 * OWN, [2, 3, 4]),
        (
            {"permanent": True, "start": 3, "scenario": STEPS},
            np.array([0.3, 0.1, 0.1, 0.2, 0.2, 0.1] + [-0.1] * 6),
            range(3, 13),
        ),
    ],
)
def test_multipliers_are_the_derivatives_of_the_nonlinear_path(options, baseline, periods):
    found = md.multipliers(solow, "e", **options)
    direction = np.isin(np.arange(1, 13), periods)
    exact = np.imag(solow_path(baseline + 1e-30j * direction)) / 1e-30  # The complex step.
    assert np.asarray(found["k"]) == pytest.approx(exact, abs=1e-8)
    first = periods[0] - 1
    assert float(found.impact["k"]) == pytest.approx(exact[first])
    sums = exact.cumsum()[first:] / direction.cumsum()[first:]
    assert np.asarray(found.cumulative["k"])[first:] == pytest.approx(sums)
    assert found.to_pandas().loc[12, "k"] == found["k"][-1]


def test_multipliers_look_ahead_and_follow_a_files_own_shocks(mod):
    model = mod(
        "var p; varexo m; model; p = 0.5*p(+1) + m^2; end; initval; m = 1; end;"
        "steady_state_model; p = 2*m^2; end; steady;"
        "shocks; var m; periods 3; values 4; end; simul(periods = 5);"
    )
    found = md.multipliers(model, "m", start=3)
    assert np.asarray(found["p"]) == pytest.approx([2, 4, 8, 0, 0], abs=1e-9)
    assert found.summary().splitlines()[-1].split()[:2] == ["p", "8"]
    assert found.plot().axes[0].lines[-1].get_ydata() == pytest.approx([2, 4, 8, 0, 0], abs=1e-9)
    # The path is quadratic in the change, so a central difference is exact.
    lasting = Perturbation(model, "m", None, True, 3, 1, None)
    up, down = (np.asarray(md.simulate(model, **lasting.arguments(x))["p"]) for x in (0.5, -0.5))
    assert up - down == pytest.approx([2.5, 5, 10, 4, 4])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: md.elasticities(solow, ["ss"]), "Unknown parameter 'ss'"),
        (lambda: md.elasticities(solow, kind="log"), "Unknown kind 'log'"),
        (lambda: md.multipliers(solow, "s"), "s is a parameter"),
        (lambda: md.multipliers(solow, "e", start=13), "start must be from 1 to 12"),
        (lambda: md.multipliers(solow, "e", permanent=True, duration=2), "no duration"),
        (lambda: md.multipliers(solow, "e", permanent={"e": 1}), "True or False"),
        (lambda: md.multipliers(solow, "e", scenario={"shock": {}}), "Did you mean 'shocks'"),
        (lambda: md.multipliers(solow, "e", scenario={"surprises": {"e": [1]}}), "news about e"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(md.InputError, match=message):
        call()


def test_a_failed_solve_has_no_elasticities():
    with pytest.raises(md.SolveError, match="no derivatives"):
        md.elasticities(solow.with_params(s=-1), result=lambda m: md.steady_state(m, throw=False))
