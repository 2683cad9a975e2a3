import numpy as np
import pytest

import macrodiff as md
from tests.montecarlo.models import drifting


def test_a_model_with_no_steady_state_is_solved_period_by_period():
    shocks = np.random.default_rng(0).normal(0, 0.02, (20, 30))
    shocks[2, 5], shocks[4, 9] = 5.0, -3.0  # One far from the path of the others, one impossible.
    with pytest.warns(md.MacrodiffWarning, match="(?s)draw 4, in period 10: .*'root'"):
        result = md.stochastic(drifting, shocks={"e": shocks})
    assert result.method == "periodwise"
    level = np.exp(np.cumsum(0.02 + shocks, axis=1))
    level[4, 9:] = np.nan
    np.testing.assert_allclose(result["level"], level, rtol=1e-8)
    np.testing.assert_allclose(result["paid"], np.maximum(level, 1.2), rtol=1e-8)
    assert result.failures.index.tolist() == [4]


def test_summaries_alone_give_the_statistics_of_the_paths_even_at_a_bound():
    events = {"rises": lambda y: (y.level[:, 1:] > y.level[:, :-1]).all(axis=1)}
    kept = md.stochastic(drifting, 3000, 12, events=events)
    binned = md.stochastic(drifting, 3000, 12, events=events, keep=False, memory=6e6)
    exact, found = kept.to_pandas(), binned.to_pandas()
    np.testing.assert_allclose(found[["mean", "std"]], exact[["mean", "std"]], atol=1e-10)
    for column in ("q5", "q50", "q95"):
        share_of_error = abs(found[column] - exact[column]) / (exact[f"{column}_error"] + 1e-8)
        assert share_of_error.max() < 1
        assert share_of_error.mean() < 0.2
    assert binned.quantile("paid", 0.16).value[8] == pytest.approx(1.2, abs=1e-9)
    probability, error = binned.probability("rises")
    assert probability == kept.probability("rises").value
    assert probability == pytest.approx(0.841345**11, abs=3 * error)
    with pytest.raises(md.InputError, match="only summaries"):
        binned["level"]


def test_a_run_in_which_every_draw_fails_raises():
    with pytest.raises(md.SolveError, match="20 of 20 draws failed"):
        md.stochastic(drifting, 20, 30, history={"level": 0.1})
