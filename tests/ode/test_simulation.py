import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from macrodiff import D, Dln
from macrodiff.ode.field import Field, Point, Shapes
from macrodiff.ode.series import given_series
from macrodiff.ode.steppers import STEPPERS
from tests.ode.systems import ball, cubic, lag

TIMES = np.arange(1, 4)


def from_start(start, **params):
    return md.simulate(lag.with_params(params), 3, history={"y": start})


@settings(max_examples=25)
@given(st.floats(0.1, 1.9), st.floats(-2, 3))
def test_logistic_growth_equals_its_closed_form(start, speed):
    """Dy = -speed y - y^2."""
    decay = np.exp(-speed * TIMES)
    area = -np.expm1(-speed * TIMES) / speed if abs(speed) > 1e-12 else TIMES
    path = from_start(start, speed=speed, square=-1.0)
    np.testing.assert_allclose(path["y"], start * decay / (1 + start * area), rtol=3e-7)
    assert (path.method, path.reached) == ("tsit5", 3)


@pytest.mark.parametrize(
    ("method", "steps", "order"), [("tsit5", 32, 5), ("dopri8", 3, 8), ("kvaerno5", 32, 5)]
)
def test_the_order_of_each_integrator(method, steps, order, record_property):
    """With fixed steps on Dy = y cos t, in one lane for each of two sizes."""
    field, stepper = WAVE._structure.part(Field, Shapes(), ()), STEPPERS[method]
    counts = np.array([steps, 2 * steps])
    point = Point(np.zeros((1, 1)), np.zeros(2), np.ones((1, 2)), np.zeros((0, 2)))

    def step(number, states):
        at = point._replace(elapsed=number * 2 / counts, states=states)
        trial, _ = stepper.step(field, at, 2 / counts, 1e-13, stepper.start(field, at), True)
        return jnp.where(number < counts, trial.states, states)

    errors = abs(jax.lax.fori_loop(0, 2 * steps, step, point.states)[0] - np.exp(np.sin(2)))
    measured = float(np.log2(errors[0] / errors[1]))
    record_property("order", measured)
    assert order - 0.3 < measured < order + 1


WAVE = md.continuous(variables={"y": 1.0})(lambda y, x, p, t: [Dln(y.y) - jnp.cos(t)])


def test_a_stiff_model_changes_method():
    path = from_start(1.0, speed=1e7, drain=-2e7)
    np.testing.assert_allclose(path["y"], 2, rtol=1e-8)
    assert path.method == "kvaerno5"
    assert path.iterations < 300


def test_a_step_is_the_limit_of_a_ramp_where_its_derivative_appears():
    model, times = lag.with_params(pass_through=0.25), [0, 1, 1.5, 3]
    path = md.simulate(model, times=times, shocks={"u": {1: 1.0}})
    at_one = 1 - 0.75 / np.e
    wanted = [0.25, at_one, *((at_one - 0.25) * np.exp([-0.5, -2]))]
    np.testing.assert_allclose(path["y"], wanted, rtol=1e-7)
    np.testing.assert_array_equal(path["u"], [1, 1, 0, 0])
    assert path.to_pandas().index.tolist() == times
    assert "4 times. Reached t = 3" in path.summary()


def test_data_are_joined_by_lines_and_a_repeated_time_is_a_step():
    series = pd.Series([0.0, 1.5, 3.0, 3.0], [0, 1.5, 1.5, 4])
    path = md.simulate(lag.with_params(pass_through=0.5), 3, exogenous={"u": series})
    ramp = lambda t: t - 0.5 + 0.5 * np.exp(-t)  # noqa: E731
    after = 3 + (ramp(1.5) + 0.75 - 3) * np.exp([-0.5, -1.5])
    np.testing.assert_allclose(path["y"], [ramp(1), *after], rtol=1e-7)
    np.testing.assert_allclose(path["u"], [1, 3, 3])


def test_trends_bend_with_their_parameters_and_a_shock_is_a_plain_level():
    model = md.continuous(
        variables={"area": 0.0, "both": 2.0},
        exogenous={"a": 1.0, "b": 1.0},
        params={"n": 0.1},
        growth={"a": lambda p: p.n, "b": lambda p: p.n},
    )(lambda y, x, p: [D(y.area) - x.b, y.both - x.a - x.b])
    path = md.simulate(
        model,
        3,
        history={"area": 0.0},
        param_changes={"n": {3: 0.3}},
        permanent={"b": {2: 2.0}},
        shocks={"a": {2: 7.0}},
    )
    trend = np.exp([0.1, 0.2, 0.5])
    np.testing.assert_allclose(path["both"], [2 * trend[0], 7 + 2 * trend[1], 3 * trend[2]])
    areas = np.diff([1, *trend]) * [1 / 0.1, 2 / 0.1, 2 / 0.3]
    np.testing.assert_allclose(path["area"], np.cumsum(areas), rtol=1e-7)


def test_a_loop_follows_a_variable_that_grows_by_many_orders():
    path = md.simulate(cubic, times=[100.0], history={"k": 2.0})
    np.testing.assert_allclose(path["z"], (2 * np.exp(50)) ** (1 / 3), rtol=1e-6)


def test_a_trajectory_that_blows_up_reports_the_time_and_the_equation():
    with pytest.raises(md.SolveError, match=r"blows up at t = 2\.5: y .* equation 'law'") as caught:
        from_start(0.4, speed=0.0, square=1.0)
    assert caught.value.status == md.Status.BREAKDOWN
    np.testing.assert_allclose(caught.value.last_iterate["y"], [2 / 3, 2, np.nan], rtol=1e-6)


def test_a_trajectory_that_leaves_its_domain_reports_the_time_and_the_equation():
    with pytest.raises(md.SolveError, match=r"domain at t = 1\.25: equation 'law' takes the log"):
        from_start(0.0, speed=0.0, drain=4.0)
    failing = lag.with_params(speed=0.0, drain=4.0)
    path = md.simulate(failing, 3, history={"y": 0.0}, throw=False)
    assert np.isnan(path["y"]).all() and not path.converged
    assert path.reached == pytest.approx(1.25)


def test_a_loop_that_is_not_solved_is_named():
    with pytest.raises(md.SolveError, match=r"t = 0: equation 'loop' cannot be solved for z"):
        md.simulate(cubic.with_guess(z=1e100), times=[100.0], history={"k": 2.0})


def test_a_function_that_may_hide_a_step_gets_a_warning():
    series = {"u": lambda t: jnp.where(t > 1, 1.0, 0.0)}
    with pytest.warns(md.MacrodiffWarning, match="may have a step"):
        given_series(lag._structure, series, 3.0)


def test_a_phase_plot():
    path = from_start(1.0)
    (axes,) = path.plot_phase("u", "y").axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), path["y"])
    with pytest.raises(md.InputError, match="two different"):
        path.plot_phase("y", "y")


SMOOTH = md.continuous(variables={"a": 0.0, "b": 0.0}, exogenous={"u": 0.0, "v": 0.0})(
    lambda y, x, p: [D(y.a) - jnp.exp(D(x.u)), D(y.b) - D(x.v, 2)]
)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (lag, {"times": [2, 1]}, "rising"),
        (lag, {"times": [4.0]}, "beyond the 3 periods"),
        (lag, {"method": "euler"}, "Unknown method"),
        (lag, {"method": "lbj"}, "needs a discrete one"),
        (lag, {"tol": 1e-20}, "at least"),
        (lag, {"terminal": "steady_state"}, "model with jumps"),
        (lag, {"history": {"y": {-1: 1.0}}}, "one value, at t = 0"),
        (lag, {"history": {"x": 1.0}}, "Unknown state 'x'"),
        (lag, {"exogenous": {"u": ([0, 2], [0, 1])}}, "covers t = 0 to 2"),
        (lag, {"exogenous": {"u": ([0, 3], [0, np.nan])}}, "finite"),
        (lag, {"exogenous": {"u": 1.0}}, "use permanent"),
        (lag, {"exogenous": {"u": np.sin}}, "using jax.numpy"),
        (lag, {"exogenous": {"u": jnp.sin}, "permanent": {"u": 1.0}}, "no other change"),
        (cubic, {"history": {"z": 1.0}}, "determines it at t = 0.*are: k"),
        (SMOOTH, {"permanent": {"u": 1.0}}, "not linear in the derivative of u"),
        (SMOOTH, {"exogenous": {"v": ([0, 3], [0, 1])}}, "second derivative of v"),
        (ball, {"events": [len]}, "list of macrodiff.Event"),
        (ball, {"events": [md.Event(lambda y, x, p: [y.h, y.h])]}, "one number"),
        (ball, {"events": [md.Event(lambda y, x, p: D(y.h, 3))]}, r"uses D\(h, 3\)"),
        (ball, {"events": [md.Event(lambda y, x, p: y.h, then=lambda *_: {"v": 0})]}, r"D\(h\)"),
        (md.load("growth"), {"times": [1.0]}, "is discrete"),
    ],
)
def test_bad_arguments_are_refused(model, arguments, message):
    with pytest.raises(md.InputError, match=message):
        md.simulate(model, 3, **arguments)
