"""Needs Dynare under Octave, its examples, and MACRODIFF_MMB: a checkout of IMFS-MMB/mmb-rep."""

import os
from pathlib import Path

import jax
import numpy as np
import pytest

import macrodiff as md
from benchmarks import cases, dynare_peer

pytestmark = [
    pytest.mark.external,
    pytest.mark.skipif(not dynare_peer.available(), reason="Dynare is not installed"),
]
EXAMPLES = Path(os.environ.get("DYNARE_EXAMPLES", "/usr/share/doc/dynare/examples"))


def assert_same_path(file, defines=None, mode="bytecode", methods=("auto",)):
    text = dynare_peer.with_solver_options(file.read_text(encoding="latin-1"))
    peer = dynare_peer.run_dynare(dynare_peer.with_mode(text, mode), defines)
    for method in methods:
        path = md.simulate(md.load(file, defines=defines), method=method).to_pandas()
        assert path.columns.tolist() == peer.names
        np.testing.assert_allclose(path, peer.path, rtol=0, atol=1e-7)


@pytest.mark.parametrize(("countries", "periods"), [(1, 200), (5, 200), (50, 280)])
def test_world(countries, periods):
    methods = ("auto", "lbj") if countries < 50 else ("auto",)
    assert_same_path(cases.WORLD, {"N": countries, "T": periods}, methods=methods)


def test_ramst():
    assert_same_path(EXAMPLES / "ramst.mod", methods=("auto", "lbj"))


@pytest.mark.skipif("MACRODIFF_MMB" not in os.environ, reason="MACRODIFF_MMB is not set")
def test_ea_pv17():
    file = Path(os.environ["MACRODIFF_MMB"]) / cases.EA_PV17
    assert_same_path(file, mode="use_dll", methods=("auto", "lbj"))


@pytest.mark.skipif("MACRODIFF_MMB" not in os.environ, reason="MACRODIFF_MMB is not set")
def test_the_gradient_on_ea_pv17_matches_finite_differences():
    model = md.load(Path(os.environ["MACRODIFF_MMB"]) / cases.EA_PV17)

    def loss(params):
        return ((md.simulate(model.with_params(params), tol=1e-12)["ea_y"] - 1) ** 2).sum()

    gradient = jax.grad(loss)(model.params)
    for name in ("EA_gamb", "ea_gamp", "ea_hab"):
        value = float(model.params[name])
        # Fourth order allows a step that is long enough for rounding not to matter.
        step = 2e-3 * value
        near, far = (
            loss({name: value + k * step}) - loss({name: value - k * step}) for k in (1, 2)
        )
        numeric = float(8 * near - far) / (12 * step)
        assert float(gradient[name]) == pytest.approx(numeric, rel=1e-6)


def test_roots_responses_and_moments_with_correlated_shocks():
    file = EXAMPLES / "example1.mod"
    text = file.read_text(encoding="latin-1").replace("stoch_simul", "stoch_simul(order = 1)")
    peer, model = dynare_peer.run_dynare(text), md.load(file)
    finite = np.sort(abs(peer.roots[(abs(peer.roots) > 1e-7) & (abs(peer.roots) < 1e7)]))
    np.testing.assert_allclose(abs(md.check(model).roots), finite, atol=1e-7)
    np.testing.assert_allclose(md.steady_state(model).to_pandas(), peer.steady, atol=1e-7)
    np.testing.assert_allclose(md.moments(model).covariance.values, peer.variance, atol=1e-7)
    np.testing.assert_allclose(
        100 * md.variance_decomposition(model).values, peer.shares, atol=1e-5
    )
    assert len(peer.irfs) == 12
    for key, response in peer.irfs.items():
        variable, shock = key.split("_")
        np.testing.assert_allclose(md.irf(model, shock)[variable], response, atol=1e-8)


@pytest.mark.parametrize("countries", [1, 5])
def test_the_extended_path_on_world(countries):
    defines = {"N": countries, "STOCHASTIC": 1, "T": 60, "BYTECODE": 1}
    model = md.load(cases.WORLD, defines=defines)
    shocks = cases.drawn_shocks(model, 15)
    settings = [(60, 1e-10), (300, 1e-10)]
    short, long = dynare_peer.extended_paths(cases.WORLD.read_text(), defines, shocks, settings)
    like_dynare = md.stochastic(model, shocks=shocks, lookahead=60, terminal="steady_state")
    np.testing.assert_allclose(like_dynare.to_xarray()[0], short[0], rtol=0, atol=1e-6)
    by_default = md.stochastic(model, shocks=shocks)
    np.testing.assert_allclose(by_default.to_xarray()[0], long[0], rtol=0, atol=1e-6)


def test_the_extended_path_with_a_floor_long_lags_and_leads(mod):
    text = """var gap pi i r; varexo e u;
    model; gap = gap(+1) - (i - pi(+1) - r) + 0.1*u(-1);
    pi = 0.35*pi(+1) + 0.35*pi(+2) + 0.25*pi(-2) + 0.05*(exp(gap) - 1) + u + u(+1);
    i = max(0, 0.01 + 1.5*pi + 0.5*gap); r = 0.003 + 0.7*r(-1) + e; end;
    initval; r = 0.01; i = 0.01; end; steady; shocks; var e; stderr 0.001; end;
    extended_path(periods = 1, solver_periods = 50);"""
    shocks = np.random.default_rng(3).normal([-0.002, 0], [0.008, 0.001], (30, 2))
    [(peer, _)] = dynare_peer.extended_paths(text, None, shocks, [(150, 1e-11)])
    assert 3 < (peer[:, 2] < 1e-9).sum() < 27
    ours = md.stochastic(mod(text), shocks=shocks).to_xarray()[0]
    np.testing.assert_allclose(ours, peer, rtol=0, atol=1e-6)
