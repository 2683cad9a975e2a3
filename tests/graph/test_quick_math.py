import itertools

import jax
import numpy as np

from macrodiff.graph.quick_math import quick_log, quick_power


def test_they_equal_numpy_s_at_all_sizes_and_at_the_edges():
    random = np.random.default_rng(0)
    values = np.concatenate(
        [np.exp(random.uniform(-700, 700, 5000)), 1 + random.normal(0, 1e-6, 1000), [1, 2**0.5]]
    )
    edges = [0, -1.5, -1, 1, 0.3, np.inf, np.nan]
    pairs = [*itertools.product(edges, [0, 1, 2, 3, -1, -2, 0.5, -0.5])]
    bases, exponents = np.concatenate([pairs, random.uniform([0, -8], [50, 8], (5000, 2))]).T
    with np.errstate(all="ignore"):
        values = np.append(values, edges)
        np.testing.assert_allclose(jax.jit(quick_log)(values), np.log(values), rtol=1e-15)
        found = jax.jit(quick_power)(bases, exponents)
        np.testing.assert_allclose(found, bases**exponents, rtol=3e-14)
