import jax
import jax.numpy as jnp
import numpy as np
import pytest

import macrodiff as md


@md.discrete(variables={"total": 0.0, "cell": np.zeros((2, 2))}, shocks={"e": [1.0, 1.0]})
def grid(y, x, p):
    return {"cell": y.cell - 0.5 * y[-1].cell - jnp.diag(x.e), "total": y.total - y.cell.sum()}


@pytest.fixture(scope="module")
def path():
    return md.simulate(grid, 3, shocks={"e": {1: [1, 2]}, "e[1]": {3: 4}})


def test_arrays_keep_their_shape_and_elements_have_labels(path):
    assert isinstance(path["cell"], jax.Array)
    assert path["cell"].shape == (3, 2, 2)
    np.testing.assert_allclose(path["cell[1,1]"], [2, 1, 4.5])
    assert list(path) == ["total", "cell"]
    with pytest.raises(KeyError, match="Did you mean 'total'"):
        path["totl"]


def test_pandas_export(path):
    frame = path.to_pandas(exogenous=True)
    assert frame.index.tolist() == [1, 2, 3]
    assert frame.columns.tolist() == [
        "total",
        "cell[0,0]",
        "cell[0,1]",
        "cell[1,0]",
        "cell[1,1]",
        "e[0]",
        "e[1]",
    ]
    assert frame.loc[3, "total"] == pytest.approx(4.75)
    assert md.steady_state(grid).to_pandas()["cell[0,1]"] == 0


def test_the_chart_shows_the_path(path):
    figure = path.plot()
    assert [axes.get_title() for axes in figure.axes] == ["total", "cell"]
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata(), [[1, 3], [2, 1.5], [3, 4.75]])


def test_the_summary(path):
    assert repr(path).splitlines()[2].split() == ["total", "0", "3", "1.5", "4.75", "1.5", "4.75"]
    assert path.summary(most=2).endswith("... and 3 more")


def test_a_response_needs_a_single_shock():
    with pytest.raises(md.InputError, match=r"Name one of e\[0\], e\[1\]"):
        md.irf(grid, "e")
