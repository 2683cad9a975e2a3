import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from macrodiff import Status
from macrodiff.numerics import doubling, recurrence
from macrodiff.numerics.anderson import anderson
from macrodiff.numerics.gmres import gmres
from macrodiff.numerics.homotopy import homotopy
from macrodiff.numerics.newton import Linearised, newton
from macrodiff.numerics.tolerance import Scale

seeds = st.integers(0, 10_000)


def with_radius(rng, size, radius):
    matrix = rng.standard_normal((size, size))
    return matrix * radius / abs(np.linalg.eigvals(matrix)).max()


stein, partial_stein = jax.jit(doubling.stein), jax.jit(doubling.partial_stein)
powers_vanish = jax.jit(doubling.powers_vanish)


@given(seeds, st.floats(0.1, 0.9999), st.integers(0, 40))
def test_doubling_sums(seed, radius, terms):
    rng = np.random.default_rng(seed)
    a, q = with_radius(rng, 4, radius), np.cov(rng.standard_normal((4, 9)))
    expected = scipy.linalg.solve_discrete_lyapunov(a, q)
    np.testing.assert_allclose(stein(a, a.T, q), expected, atol=1e-8 * abs(expected).max())
    powers = [np.linalg.matrix_power(a, k) for k in range(terms)]
    np.testing.assert_allclose(
        partial_stein(a, a.T, q, terms), sum(p @ q @ p.T for p in powers), atol=1e-8
    )


@given(seeds, st.sampled_from([0.2, 0.999999, 1.000001, 30.0]))
def test_stability_is_told_apart_close_to_the_unit_circle(seed, radius):
    assert powers_vanish(with_radius(np.random.default_rng(seed), 4, radius)) == (radius < 1)


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    ("size", "periods"), [(3, 17), (12, 1), (12, 17), (recurrence.SMALL + 1, 37)]
)
def test_the_recurrence_equals_a_plain_loop(size, periods, reverse):
    rng = np.random.default_rng(0)
    matrix, inputs = with_radius(rng, size, 0.99), rng.standard_normal((size, periods))
    expected, state = np.zeros_like(inputs), np.zeros(size)
    for t in range(periods)[:: -1 if reverse else 1]:
        state = expected[:, t] = matrix @ state + inputs[:, t]
    run = jax.jit(lambda m, u: recurrence.recur(recurrence.powers(m, periods), u, reverse))
    np.testing.assert_allclose(run(matrix, inputs), expected, atol=1e-10)


@jax.jit
def solve_by_gmres(matrix, target):
    return gmres(lambda v: matrix @ v, lambda v: v, target, jnp.ones(80), 1e-12, True)


@settings(max_examples=15)
@given(seeds, st.floats(0, 0.8))
def test_gmres_reaches_double_precision_across_restarts(seed, radius):
    rng = np.random.default_rng(seed)
    matrix, target = np.eye(80) + with_radius(rng, 80, radius), rng.standard_normal(80)
    solution, error = solve_by_gmres(matrix, target)
    assert error < 1e-11
    np.testing.assert_allclose(solution, np.linalg.solve(matrix, target), atol=1e-9)


def test_gmres_reports_a_system_that_it_cannot_solve():
    assert not solve_by_gmres(np.roll(np.eye(80), 1, axis=0), np.eye(80)[0])[1] < 1e-3


def linearised(slope):
    return Linearised(
        Scale(jnp.ones(1), jnp.zeros(1)), jnp.isfinite(slope).all(), lambda r: r / slope
    )


@pytest.mark.parametrize(
    ("function", "start", "root"),
    [(jnp.log, 50.0, 1.0), (jnp.arctan, 20.0, 0.0)],
    ids=["domain", "overshoot"],
)
def test_the_line_search_rescues_newton(function, start, root):
    slope = jax.vmap(jax.grad(function))
    outcome = newton(function, lambda y: linearised(slope(y)), jnp.array([start]), 1e-12, 50)
    assert outcome.status == Status.OK
    assert outcome.values[0] == pytest.approx(root, abs=1e-11)


@pytest.mark.parametrize(
    ("shift", "start", "options", "ending"),
    [
        (1.0, 20.0, {}, Status.OK),
        (1.0, 4.0, {"rises": 2}, Status.OK),
        (1.0, 20.0, {"shortest": 1.0}, Status.NOT_CONVERGED),
        (2.0, 1.0, {}, Status.NOT_CONVERGED),
        (1.0, np.nan, {}, Status.NOT_FINITE),
        (1.0, 1e200, {}, Status.SINGULAR),
    ],
)
def test_newton_takes_the_same_steps_in_numpy_as_staged(shift, start, options, ending):
    def solve(xp):
        def linearise(y):
            return Linearised(Scale(np.ones(1), np.zeros(1)), np.True_, lambda r: r * (1 + y * y))

        begin = np.array([start])
        return newton(lambda y: xp.arctan(y) - shift, linearise, begin, 1e-12, 50, **options, xp=xp)

    with np.errstate(all="ignore"):
        known, staged = solve(np), solve(jnp)
    assert not any(isinstance(part, jax.Array) for part in known)
    assert (known.status, known.iterations) == (ending, staged.iterations)
    assert staged.status == ending
    np.testing.assert_allclose(known.values, staged.values, rtol=1e-9)
    if ending == Status.OK:
        assert known.values[0] == pytest.approx(np.tan(shift))


def test_the_homotopy_takes_over_when_the_start_is_outside_the_domain():
    def residual(y, shift):
        return jnp.log(y - shift)

    def linearise(y, shift):
        return linearised(1 / (y - shift))

    direct = newton(lambda y: residual(y, 5.0), lambda y: linearise(y, 5.0), jnp.ones(1), 1e-12, 50)
    walked = homotopy(residual, linearise, jnp.ones(1), 0.0, 5.0, 1e-12, 50)
    assert direct.status == Status.NOT_FINITE
    assert (walked.status, walked.values[0]) == (Status.OK, pytest.approx(6))


def test_anderson_steps_back_into_the_domain():
    one = jnp.ones(1)
    outcome = anderson(
        lambda y: jnp.log(y) + 3, lambda r: r.astype(np.float32), one, 1e-12 * one, one, 1e-12, 80
    )
    assert (outcome.status, outcome.values[0]) == (Status.OK, pytest.approx(np.exp(-3)))
