"""A repeated unit root that rounding splits is told from distinct roots, also when traced."""

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag

import macrodiff as md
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
    in_line = [[1, 1 - gap], [1 - gap / 2] * 2] * (gap >= 1e-4)  # Any closer, they are blurred.
    for distinct in ([1, 1], [1 / (1 + gap), 0.9], *in_line):
        assert not judged(np.diag(np.array(distinct, float)))


@pytest.mark.slow
def test_a_batch_refuses_a_triple_unit_root():
    model = md.load("fuhrer-moore")

    def status(rule, a1):
        return md.first_order(model.with_params(rule=rule, a1=a1)).status

    found = jax.jit(jax.vmap(status))(np.tile([2.0, 4.0], 9), np.linspace(1.3, 1.345, 18))
    assert found.tolist() == [md.Status.OK, md.Status.INDETERMINATE] * 9
