import jax
import numpy as np
from jax.test_util import check_grads

from macrodiff.estimation.sampled.elimination import eliminate


def test_elimination_equals_lapack_where_pivots_are_needed():
    random = np.random.default_rng(0)
    matrices, targets = (
        random.normal(size=(5, 4, 4)) * (1 - np.eye(4)),
        random.normal(size=(1, 4, 2)),
    )
    solutions, logs = jax.jit(eliminate)(matrices, targets)
    np.testing.assert_allclose(solutions, np.linalg.solve(matrices, targets))
    np.testing.assert_allclose(logs, np.linalg.slogdet(matrices)[1])


def test_two_derivatives_match_differences():
    random = np.random.default_rng(1)
    arguments = random.normal(size=(2, 3, 3)) + 3 * np.eye(3), random.normal(size=(2, 3, 1))
    check_grads(jax.jit(eliminate), arguments, order=2, modes=["rev"])
