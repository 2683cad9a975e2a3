"""Every verb on every built-in model gives finite results, or the refusal that is listed."""

import json
import re

import jax
import numpy as np
import pytest
from typer.testing import CliRunner

import macrodiff as md
from macrodiff import cli
from macrodiff.estimation.methods import METHODS
from tests.interface import SNAPSHOT
from tests.verbs.cases import MODELS, Case
from tests.verbs.refusals import REFUSED, UNBALANCED
from tests.verbs.rows import ROWS

pytestmark = pytest.mark.filterwarnings("ignore::macrodiff.MacrodiffWarning")


def test_every_built_in_model_has_a_column():
    listed = CliRunner().invoke(cli.app, ["models", "--json"])
    assert set(json.loads(listed.stdout)) == set(MODELS)


def test_every_public_verb_has_a_row():
    def find(pattern):
        return re.findall(pattern, SNAPSHOT.read_text(), re.MULTILINE)

    functions = find(r"^(?:\w+\.)?(\w+)\(model\b")
    methods = find(r"^(?:Model\.(?=with)|Baseline\.(?=scenario|bootstrap))(\w+)\(")
    solvers = find(r"^(\w+)\.damping$")
    commands = [f"{name} command" for name in find(r"^\$ macrodiff (\w+) [A-Z]+$")]
    estimators = {row for row in ROWS if row.partition(" ")[2] in METHODS}
    assert {row.split()[1] for row in estimators} == set(METHODS)
    assert {*functions, *methods, *solvers, *commands} == {
        row.split()[0] if row in estimators else row for row in ROWS
    }
    assert set(REFUSED) <= set(ROWS)


@pytest.fixture(scope="module", params=MODELS)
def case(request, tmp_path_factory):
    """One model's cells run together, and share its compiled code."""
    yield Case(request.param, tmp_path_factory.mktemp("verbs"))
    jax.clear_caches()  # The code of all the models would take many gigabytes.


@pytest.mark.slow
@pytest.mark.parametrize("verb", ROWS)
def test_cell(verb, case):
    reasons = [why for why, names in REFUSED.get(verb, {}).items() if case.name in names]
    if reasons:
        with pytest.raises(md.MacrodiffError, match=reasons[0]):
            ROWS[verb](case)
    elif (verb, case.name) in UNBALANCED:
        with pytest.warns(md.MacrodiffWarning, match="balanced"):
            assert np.isnan(ROWS[verb](case)).all()
    else:
        assert np.isfinite(np.asarray(ROWS[verb](case), complex)).all()
