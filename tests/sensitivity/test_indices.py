import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import macrodiff as md
from tests.sensitivity.subjects import carrier, of_params, solow

UNIT = dict.fromkeys("abc", (0, 1))


def test_sobol_indices_of_the_ishigami_function():
    ishigami = of_params(lambda a, b, c: jnp.sin(a) * (1 + 0.1 * c**4) + 7 * jnp.sin(b) ** 2)
    found = md.sobol(carrier, dict.fromkeys("abc", (-np.pi, np.pi)), ishigami, points=8192)
    of_a, of_b = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8
    of_a_and_c = 0.1**2 * np.pi**8 * (1 / 18 - 1 / 50)
    variance = of_a + of_b + of_a_and_c
    exact = {"first_order": [of_a, of_b, 0], "total": [of_a + of_a_and_c, of_b, of_a_and_c]}
    for measure, parts in exact.items():
        shares = np.array(parts) / variance
        assert np.asarray(getattr(found, measure)["value"]) == pytest.approx(shares, abs=5e-3)
        low, high = (np.asarray(end["value"]) for end in found.interval(measure))
        assert ((low < shares) & (shares < high) & (high - low < 0.08)).all()
    assert (found.sample.batched, found.sample.status.size) == (True, 5 * 8192)
    assert found["value", "b"] == found.to_pandas().loc[("value", "b"), "total"]
    bars = [bar.get_width() for bar in found.plot().axes[0].patches]
    assert bars == [*found.total["value"], *found.first_order["value"]]


def test_sobol_with_distributions_a_constant_and_an_undefined_output():
    def outputs(a, b, c):
        return {"sum": a + b, "one": (a + 1) - a, "none": np.nan, "word": "text"}

    vary = {"a": scipy.stats.norm(0, 1), "b": scipy.stats.norm(0, 2)}
    found = md.sobol(carrier, vary, of_params(outputs), points=256)
    assert np.asarray(found["sum"]) == pytest.approx([0.2, 0.8], abs=0.02)
    assert found["one"].tolist() == [0, 0]
    assert np.isnan(found["none"]).all()
    alone = md.sobol(carrier, {"a": (0, 1)}, of_params(lambda a, b, c: a), points=128)
    assert float(alone["value", "a"]) == pytest.approx(1, abs=0.02)


def test_morris_effects_of_a_known_function():
    def outputs(a, b, c):
        return {"linear": 3 * a - 2 * b, "square": (c - 0.5) ** 2, "product": a * c}

    found = md.morris(carrier, UNIT | {"b": (0, 10)}, of_params(outputs), points=200)
    assert np.asarray(found.mu["linear"]) == pytest.approx([3, -20, 0])
    assert np.asarray(found["linear"]) == pytest.approx([3, 20, 0])
    assert np.asarray(found.sigma["linear"]) == pytest.approx([0, 0, 0], abs=1e-12)
    # From 0 to 2/3 the slope of the square is -1/3, and from 1/3 to 1 it is 1/3.
    assert float(found.mu_star["square", "c"]) == pytest.approx(1 / 3)
    assert float(found.sigma["square", "c"]) == pytest.approx(1 / 3, abs=0.01)
    # The effect of a is c, which takes its four levels equally often.
    low, high = (end["product", "a"] for end in found.interval("mu_star"))
    assert low < 0.5 < high
    assert float(found.sigma["product", "a"]) == pytest.approx(np.std(np.arange(4) / 3), abs=0.04)
    assert found.summary().splitlines()[3].split()[:3] == ["linear", "b", "20"]
    with pytest.raises(AttributeError, match="Unknown measure 'total'"):
        found.total  # noqa: B018


@pytest.mark.parametrize("method", [md.sobol, md.morris])
def test_failed_points_never_bias_indices_quietly(method):
    vary = {"s": (-0.05, 0.4), "delta": (0.05, 0.1)}
    with pytest.raises(md.SolveError, match=r"points failed.*would be biased"):
        method(solow, vary, points=8)
    with pytest.warns(md.MacrodiffWarning, match=r"use \d+% of the sample, and are biased"):
        found = method(solow, vary, points=8, skip_failed=True)
    assert found["k", "s"] > 0
    assert "biased" in found.summary()


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (md.sobol, {"points": 1000}, "power of two, like 512 or 1024"),
        (md.sobol, {"points": 2**23}, "the limit is 10,000,000"),
        (md.morris, {"levels": 5}, "levels must be even"),
        (md.morris, {"vary": {"a": [0, 1]}}, "A range is a tuple"),
    ],
)
def test_bad_input_is_refused(method, options, message):
    with pytest.raises(md.InputError, match=message):
        method(carrier, **{"vary": UNIT} | options, result=lambda model: pytest.fail("It ran."))
