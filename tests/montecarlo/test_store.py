import functools
import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import macrodiff as md
from macrodiff.montecarlo.store import Store
from tests.montecarlo.models import asset

EVENTS = {"high": lambda y: y.price > 0.2}


def run(out=None, model=asset, **changes):
    options = {"draws": 300, "periods": 40, "method": "first_order", "events": EVENTS}
    return md.stochastic(model, out=out, **options | {"memory": 2.5e6} | changes)


@pytest.mark.parametrize("keep", [True, False])
def test_a_run_that_stops_before_a_checkpoint_resumes_with_other_chunks(
    tmp_path, monkeypatch, keep
):
    save, saved = Store.save_totals, []

    def save_twice(store, totals, labels):
        if len(saved) == 2:
            raise KeyboardInterrupt
        saved.append(save(store, totals, labels))

    with monkeypatch.context() as patch:
        patch.setattr(Store, "save_totals", save_twice)
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path, keep=keep, memory=2.5e6 if keep else 3e6)
    with pytest.raises(md.InputError, match=r"has \d+ of its 300 draws"):
        md.open_draws(tmp_path)
    run(tmp_path, keep=keep, memory=None)
    resumed, unbroken = md.open_draws(tmp_path), run(keep=keep, memory=None)
    np.testing.assert_allclose(resumed.to_pandas(), unbroken.to_pandas(), rtol=0, atol=1e-13)
    np.testing.assert_array_equal(resumed.probability("high"), unbroken.probability("high"))
    if keep:
        xr.testing.assert_identical(resumed.to_xarray(), unbroken.to_xarray())


def test_a_folder_of_another_run_is_refused_and_left_alone(tmp_path):
    run(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    for changes, difference in [
        ({"seed": 1}, r"seed \(0 there, 1 here\)"),
        ({"model": asset.with_params(rho=0.6)}, "params rho"),
        ({"shocks": md.Gaussian({"e": 0.1, "u": 0.05})}, "shocks factor"),
        ({"events": {"high": lambda y: y.price > 0.3}}, "events high"),
        ({"history": {"a": 1.0}}, "initial"),
    ]:
        with pytest.raises(md.InputError, match=f"another run, which differs in {difference}"):
            run(tmp_path, **changes)
    assert before == {file: file.read_bytes() for file in tmp_path.rglob("*.*")}


def test_a_folder_with_another_trend_is_refused_unless_it_does_not_record_one(tmp_path):
    def growing(rate):
        declare = md.discrete(
            variables={"y": 1.0},
            shocks={"e": 0.1},
            exogenous={"A": 1.0},
            growth={"A": rate, "y": rate},
        )
        return declare(lambda y, x, p: [y.y - x.A * jnp.exp(x.e)])

    options = {"draws": 4, "periods": 2, "events": None}
    first = run(tmp_path, growing(0.02), **options)["y"]
    with pytest.raises(md.InputError, match="differs in trend"):
        run(tmp_path, growing(0.03), **options)
    stored = json.loads((tmp_path / "run.json").read_text())
    del stored["run"]["trend"]
    (tmp_path / "run.json").write_text(json.dumps(stored))
    np.testing.assert_array_equal(run(tmp_path, growing(0.02), **options)["y"], first)


def above(y, limit):
    return y.price > limit


def reading(holder, read):
    return lambda y: y.price > read(holder)


def through_a_helper(limit):
    def level():
        return limit

    return lambda y: y.price > level()


@pytest.mark.parametrize(
    "event_at",
    [
        lambda limit: functools.partial(above, limit=limit),
        lambda limit: lambda y, *, at=limit: y.price > at,
        lambda limit: lambda y, at={"price": [limit]}: y.price > at["price"][0],
        lambda limit: reading(jnp.array(limit), lambda at: at),
        lambda limit: reading(SimpleNamespace(level=limit), lambda at: at.level),
        through_a_helper,
    ],
)
def test_a_folder_is_refused_wherever_an_event_keeps_its_changed_limit(tmp_path, event_at):
    for _ in range(2):
        run(tmp_path, draws=4, periods=2, events={"high": event_at(0.2)})
    with pytest.raises(md.InputError, match="differs in events high"):
        run(tmp_path, draws=4, periods=2, events={"high": event_at(0.3)})


def test_unusable_folders_are_refused(tmp_path):
    with pytest.raises(md.InputError, match=r"needs about .* GB in .*new"):
        run(tmp_path / "new", draws=2 * 10**9, periods=10_000, memory=None)
    assert not (tmp_path / "new").exists()
    (tmp_path / "draws").write_text("mine")
    with pytest.raises(md.InputError, match="holds draws from something else"):
        run(tmp_path)
    with pytest.raises(md.InputError, match="not a folder"):
        run(tmp_path / "draws")
    run(tmp_path / "busy")
    store = Store(tmp_path / "busy")
    with store.writing(store.description()), pytest.raises(md.InputError, match="Another process"):
        run(tmp_path / "busy")


def test_damage_and_later_formats_are_named(tmp_path):
    run(tmp_path)
    chunks = sorted((tmp_path / "draws").iterdir())
    chunks[-1].write_bytes(chunks[-1].read_bytes()[:500])
    with pytest.raises(md.InputError, match=chunks[-1].name):
        md.open_draws(tmp_path)["a"]
    chunks[1].unlink()
    with pytest.raises(md.InputError, match="lacks the file"):
        md.open_draws(tmp_path)
    header = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(header | {"version": 99}))
    with pytest.raises(md.InputError, match="format version 99"):
        md.open_draws(tmp_path)


@pytest.mark.parametrize("kind", ["paths", "summaries"])
def test_runs_of_format_version_1_open_whole(tmp_path, kind):
    """These folders were written by the first release, and must never be written again."""
    shutil.copytree(Path(__file__).parent / "version_1" / kind, tmp_path / "run")
    stored = md.open_draws(tmp_path / "run")
    assert stored.failures.status.to_dict() == {1: "UNSTABLE"}
    assert "Blanchard-Kahn" in stored.failures.cause[1]
    dividends = [[0.1, 0.22], [0.3, 0.61]]
    np.testing.assert_allclose(stored.mean("a").value, np.mean(dividends, axis=0))
    np.testing.assert_allclose(stored.probability("high").value, [0.5, 1])
    np.testing.assert_allclose(stored.quantile("a", 0.99).value, dividends[1], atol=0.005)
    if kind == "paths":
        np.testing.assert_allclose(stored["a"][::2], dividends)
        np.testing.assert_allclose(stored.params["rho"], [0.2, 1.05, 0.7])
