import jax
import jax.numpy as jnp
import jax.scipy as jsp
import numpy as np
import pytest

from macrodiff.graph.expressions import Graph
from macrodiff.graph.program import Program
from macrodiff.graph.tracing import trace

WEIGHTS = np.array([[0.0, 1, 2, 0], [3, 0, 0, 0], [0, 0, 0, 0], [1, 1, 1, 1]])


@jax.custom_jvp
def steeper(x):
    return 2 * x


steeper.defjvp(lambda primals, tangents: (steeper(*primals), 7 * tangents[0]))


@jax.custom_vjp
def reverse_only(x):
    return x**2


reverse_only.defvjp(lambda x: (x**2, x), lambda x, cotangent: (2 * x * cotangent,))

TRANSPARENT = {
    "product": lambda x: jnp.concatenate([WEIGHTS @ x, x @ WEIGHTS, jnp.outer(x, x).ravel()]),
    "einsum": lambda x: jnp.einsum("bi,bj,i->bj", x.reshape(2, 2), x.reshape(2, 2).T, x[:2]),
    "moves": lambda x: jnp.roll(x, 1) * x[::-1] + x[np.array([0, 0, 3, -2])] + jnp.tile(x[:2], 2),
    "pad": lambda x: jnp.diff(jnp.pad(x, 1, constant_values=3.0)),
    "updates": lambda x: x.at[1].set(x[0] * 2).at[np.array([2, 2, 3])].add(x[1:] ** 2),
    "reductions": lambda x: jnp.stack([x.sum(), x.prod(), x.max(), x.min(), x.mean(), x.std()]),
    "axes": lambda x: jnp.outer(x, x[:3]).sum(axis=0) + jnp.trace(jnp.diag(x)),
    "running": lambda x: jnp.cumsum(x) * jnp.cumprod(x) + jax.lax.cumsum(x, reverse=True),
    "logic": lambda x: jnp.where((x > 0.5) & ~(x >= 1) | (x == 0.2), x**2, jnp.clip(x, 0.4, 1.2)),
    "powers": lambda x: x**-3 + x**0.5 + 2**x + x**x + jnp.square(x) + jax.lax.rsqrt(x) + x**12,
    "counting": lambda x: x * (x > 0.5).sum() + jnp.any(x > 1),
    "inner_gradient": lambda x: jax.grad(lambda c: jnp.log(c).sum() * c[0])(x),
}
OPAQUE = {
    "interp": lambda x: jnp.interp(x, np.linspace(0, 2, 5), np.array([1.0, 3, 2, 5, 4])),
    "special": lambda x: jsp.special.gammaln(x) + jax.nn.sigmoid(x) + jnp.arctan2(x, x[0] + 1),
    "normal": lambda x: jsp.stats.norm.cdf(x) + jax.nn.softplus(x) + jsp.special.logsumexp(x),
    "solve": lambda x: jnp.linalg.solve(np.eye(4) + jnp.outer(x, x), x),
    "scan": lambda x: jax.lax.scan(lambda c, v: (c * v + 1, c), x[0], x)[1],
    "cond": lambda x: jax.lax.cond(x[0] > 0.1, jnp.sin, jnp.cos, x),
    "sort": lambda x: jnp.sort(x) * x[jnp.argmax(x)] + (x * 3).astype(int) // 2,
    "complex": lambda x: jnp.abs(jnp.fft.fft(x)),
    "custom_jvp": lambda x: steeper(x) * x,
    "custom_vjp": lambda x: reverse_only(x) * x,
    "random": lambda x: x * jax.random.normal(jax.random.key(0), (4,)) + x.astype(np.float32),
    "stop_gradient": lambda x: x * jax.lax.stop_gradient(x) ** 2,
}


def traced(function):
    graph = Graph()
    leaves = np.array([graph.leaf("x", i) for i in range(4)])
    (nodes,) = trace(graph, jax.make_jaxpr(function)(np.zeros(4)), [leaves])
    return graph, nodes


@pytest.mark.parametrize("name", [*TRANSPARENT, *OPAQUE])
def test_any_jax_code_keeps_its_values_and_derivatives(name):
    function, x = (TRANSPARENT | OPAQUE)[name], jnp.array([0.3, 1.4, 0.7, 0.9])
    graph, nodes = traced(function)
    program = Program(graph, nodes.ravel().tolist())
    assert name in OPAQUE or "call" not in graph.operations

    def both(f):
        return jax.jit(lambda x: (f(x), jax.jacrev(f)(x)))(x)

    ours = both(lambda x: program.at({("x", 0): x}).reshape(nodes.shape))
    for got, expected in zip(ours, both(function), strict=True):
        np.testing.assert_allclose(got, expected, rtol=1e-11, atol=1e-12)


def test_zeros_of_a_constant_matrix_are_not_dependencies():
    graph, nodes = traced(lambda x: WEIGHTS @ jnp.log(x))
    used = [sorted(leaf.position for leaf in graph.leaves([node])) for node in nodes.tolist()]
    assert used == [[1, 2], [0], [], [0, 1, 2, 3]]


def test_second_derivatives_pass_through_opaque_code():
    function, x = OPAQUE["special"], jnp.array([0.3, 1.4, 0.7, 0.9])
    graph, nodes = traced(function)
    program = Program(graph, nodes.tolist())
    ours = jax.jit(jax.hessian(lambda x: program.at({("x", 0): x})))(x)
    np.testing.assert_allclose(ours, jax.jit(jax.hessian(function))(x), atol=1e-11)
