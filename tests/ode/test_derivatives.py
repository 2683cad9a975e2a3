import jax
import jax.numpy as jnp
import numpy as np

import macrodiff as md
from macrodiff import D
from tests.ode.systems import ball, lag


def response(values, method="tsit5"):
    """To u = size * t from y = start, through a closed-over tracer."""
    speed, size, start = values
    path = md.simulate(
        lag.with_params(speed=speed),
        times=[0.05, 3.0],
        history={"y": start},
        exogenous={"u": lambda t: size * t},
        method=method,
    )
    return path["y"].sum()


def closed_form(values):
    (speed, size, start), t = values, np.array([0.05, 3.0])
    return (size * (t - 1 / speed) + (start + size / speed) * np.exp(-speed * t)).sum()


def exact_gradient(values):
    return np.array([closed_form(values + 1e-30j * step).imag * 1e30 for step in np.eye(3)])


def test_adjoint_gradients_of_a_batch_with_a_resting_case_a_long_one_and_a_failure():
    """At rest the trajectory needs no short steps, but its derivatives do. The third case takes
    more steps than the adjoint records at once."""
    cases = np.array([[1.5, 2.0, 1.0], [40.0, 0.0, 0.0], [900.0, 1.0, 1.0], [1.0, 1.0, -6.0]])
    values, found = jax.jit(jax.vmap(jax.value_and_grad(response)))(cases)
    for case, value, gradient in zip(cases[:3], values, found, strict=False):
        np.testing.assert_allclose(value, closed_form(case), rtol=1e-7, atol=1e-12)
        np.testing.assert_allclose(gradient, exact_gradient(case), rtol=1e-6, atol=1e-8)
    assert np.isnan(values[3]) and np.isnan(found[3]).all()


def test_forward_derivatives_of_the_implicit_method():
    case = np.array([50.0, 2.0, 1.0])
    found = jax.jit(jax.jacfwd(lambda values: response(values, "kvaerno5")))(case)
    np.testing.assert_allclose(found, exact_gradient(case), rtol=1e-6)


BOUNCE = md.Event(lambda y, x, p: -y.h, then=lambda y, x, p: {"D(h)": -p.bounce * D(y.h)})
LATE = md.Event(lambda y, x, p, t: t - 2.3, stop=True)


def test_events_reset_and_stop_and_their_times_have_derivatives():
    def bounced(gravity):
        model, start = ball.with_params(gravity=gravity), {"h": 1.0, "D(h)": 0.0}
        path = md.simulate(
            model, times=[1.25, 2.25, 3], history=start, events=[BOUNCE, LATE], method="tsit5"
        )
        return path["h"][0] + 10 * path.event_times[0], path

    slope, path = jax.jit(jax.grad(bounced, has_aux=True))(2.0)
    np.testing.assert_allclose(path["h"], [0.1875, 0.0625, np.nan], rtol=1e-9)
    np.testing.assert_allclose([*path.event_times, path.reached], [1, 2.3, 2.3], rtol=1e-10)
    assert path.converged and path.event_counts.tolist() == [2, 1]

    def by_hand(gravity):
        landing = jnp.sqrt(2 / gravity)
        since = 1.25 - landing
        return 0.5 * gravity * since * (landing - since) + 10 * landing

    np.testing.assert_allclose(slope, jax.jit(jax.grad(by_hand))(2.0), rtol=1e-8)
