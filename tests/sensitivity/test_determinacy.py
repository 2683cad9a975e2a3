import numpy as np
import pytest

import macrodiff as md
from tests.sensitivity.subjects import BETA, KAPPA, taylor


@pytest.mark.parametrize("batch", [False, 8])
def test_the_map_shows_the_taylor_principle_and_all_four_verdicts(batch):
    vary = {"phi_pi": (0.13, 1.9), "phi_gap": (0, 2), "rho": [0.5, 1.1], "level": [1, -1]}
    found = md.determinacy_map(taylor, vary, points={"phi_pi": 6, "phi_gap": 4}, batch=batch)
    principle = KAPPA * (found["phi_pi"] - 1) + (1 - BETA) * found["phi_gap"] > 0
    verdicts, settled = found["verdict"], (..., 0, 0)
    assert found.batched == bool(batch)
    assert 5 < principle[settled].sum() < 20
    assert (verdicts == np.where(principle, "unique", "indeterminate"))[settled].all()
    assert (verdicts[..., 1, 0] == "unstable").all()  # Nothing can offset an explosive shock.
    assert (verdicts[..., 1] == "no steady state").all()
    assert set(found.failures["level"]) == {-1}
    for at in np.ndindex(6, 4, 2):
        model = taylor.with_params({name: found[name][(*at, 0)] for name in vary})
        assert md.check(model).verdict == verdicts[(*at, 0)]


def test_a_map_of_two_parameters_as_text_and_as_a_chart():
    found = md.determinacy_map(taylor, {"phi_pi": [0.2, 0.9, 1.5], "phi_gap": [0, 1]})
    assert [line.split() for line in found.summary().splitlines()[2:4]] == [
        ["1", "I", ".", "."],
        ["0", "I", "I", "."],
    ]
    figure = found.plot()
    assert [text.get_text() for text in figure.legends[0].texts] == ["indeterminate", "unique"]
    assert figure.axes[0].collections[0].get_array().tolist() == [[0, 0, 1], [0, 1, 1]]


def test_a_fine_map_of_one_parameter_gives_the_boundary():
    found = md.determinacy_map(taylor.with_params(phi_gap=0.01), {"phi_pi": (0, 1.3)}, points=131)
    assert found.summary().splitlines()[1:3] == [
        "phi_pi=0 to 0.99: indeterminate",
        "phi_pi=1 to 1.3: unique",
    ]


def test_a_map_may_have_no_steady_state_anywhere():
    assert set(md.determinacy_map(taylor, {"level": [-2, -1]})["verdict"]) == {"no steady state"}


def test_a_point_that_cannot_be_linearised_has_no_verdict(mod):
    model = mod("var y; parameters a; a = 1; model; y = sqrt(y(-1) - y + a); end;"
                "steady_state_model; y = sqrt(a); end;")  # fmt: skip
    with pytest.warns(md.MacrodiffWarning, match="1 of 2 points failed.*cannot be linearised"):
        assert md.determinacy_map(model, {"a": [0, 1]})["verdict"].tolist() == ["", "unique"]
