"""A repeated unit root that rounding splits is told from distinct roots, also when traced."""

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag

from macrodiff.linear.repeated import straddles


def pair(root):
    return np.array([[root.real, root.imag], [-root.imag, root.real]])


@pytest.mark.parametrize("centre", [1.0, -1.0])
@pytest.mark.parametrize("gap", [2e-6, 1e-5, 1e-4])
def test_only_a_ring_straddles_the_unit_circle(gap, centre):
    def judged(stable):
        forward = np.diag([1 / (1 + gap), 0.0])
        return jax.jit(straddles)(centre * block_diag(stable, 0.5), centre * forward)

    assert judged(pair(1 + gap * np.exp(2j * np.pi / 3)))
    for distinct in ([1, 1], [1, 1 - gap], [1 - gap / 2] * 2, [1 / (1 + gap), 0.9]):
        assert not judged(np.diag(np.array(distinct, float)))
