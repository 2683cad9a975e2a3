"""The comparison with Dynare must be able to tell each class from the others."""

import numpy as np
import pytest

from benchmarks import compare_folder, dynare_peer
from benchmarks.comparison import classes
from benchmarks.comparison.dynare_side import Recording
from benchmarks.comparison.our_side import OPEN_LEVELS, Outcome, gap, root_gap

GROWTH = """var c k; varexo e; parameters alpha; alpha = 0.3;
model; 1/c = 0.96/c(+1)*alpha*exp(e(+1))*k^(alpha - 1); k = exp(e)*k(-1)^alpha - c; end;
initval; c = 0.4; k = 0.2; end; steady; check;
"""
PATH = "shocks; var e; periods 2; values 0.1; end; simul(periods = 30);"
NOISE = "shocks; var e; stderr 0.05; end; stoch_simul(order = {});"


def test_roots_are_compared_whatever_rounding_does_to_repeated_ones():
    roots = np.array([0.5, 0.9, 0.9, 0.9, 2.0])
    split = np.array([0.5, *(0.9 + 1e-5 * np.exp(2j * np.pi * np.arange(3) / 3)), 2, 0, np.inf])
    assert root_gap(roots, split) < 1e-12
    for at in range(len(roots)):
        assert root_gap(roots, roots + 1e-5 * (np.arange(5) == at)) > 1e-6
    assert gap(np.array([np.nan]), np.zeros(1)) == gap(np.zeros(2), np.zeros(1)) == np.inf


@pytest.mark.parametrize(
    ("ending", "external", "ours", "wanted"),
    [
        ("end", "", Outcome({}), classes.NOTHING),
        ("end", "", Outcome({"roots": 0.0}, refusal="No."), classes.REFUSED),
        ("end", "", Outcome({OPEN_LEVELS: 1.0}), classes.OPEN),
        ("end", "helper", Outcome({"path": 2e-6}, refusal="No."), classes.DIFFERS),
        ("command", "", Outcome({"roots": 1.0}), classes.DIFFERS),
        ("limit", "", Outcome({"roots": 0.0}), classes.FAILS),
        ("matlab", "", Outcome({"roots": 0.0}), classes.AGREES),
    ],
)
def test_a_difference_outranks_every_excuse(ending, external, ours, wanted):
    assert classes.classify(Recording([{}], ending, "", external), ours)[0] == wanted


@pytest.mark.external
@pytest.mark.skipif(not dynare_peer.available(), reason="Dynare is not installed")
def test_a_folder_is_classed_and_a_planted_difference_is_found(tmp_path, capsys):
    folder = tmp_path / "files"
    folder.mkdir()
    texts = {
        "foresight": GROWTH + PATH,
        "second": GROWTH + NOISE.format(2),
        "third": GROWTH + NOISE.format(3),
        "broken": GROWTH + "stoch_simul(",
    }
    for name, text in texts.items():
        (folder / f"{name}.mod").write_text(text + "\n")
    command = [str(folder), "--cache", str(tmp_path / "cache"), "--all"]
    compare_folder.main(command)
    shown = capsys.readouterr().out
    assert "Agrees: files/foresight.mod: steady state, roots, verdict, path\n" in shown
    assert "responses, second order\n" in shown and "Dynare fails: files/broken.mod" in shown
    assert "Refused: files/third.mod" in shown and "| 66.7% |" in shown

    (folder / "foresight.mod").write_text(texts["foresight"].replace("0.1;", "0.10001;"))
    compare_folder.main([*command, "--redo", "ours"])
    assert "DIFFERS silently: files/foresight.mod: path " in capsys.readouterr().out
