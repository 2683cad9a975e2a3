"""Endorsement values, choice, dropping and retrieval."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from macrodiff.agents import Endorsements, retrieval_odds

FIRST = np.array([True, False, False])
START = Endorsements([True, True, False])
endorse = jax.jit(Endorsements.endorse)


@settings(max_examples=30)
@given(st.lists(st.booleans(), max_size=12))
def test_a_value_follows_the_last_five_uses_until_it_is_negative(outcomes):
    rules, held, value = START, True, 1.5
    for count, outcome in enumerate(outcomes, 1):
        rules, recent = endorse(rules, FIRST, outcome), outcomes[:count][-5:]
        good, bad = recent.count(True), recent.count(False)
        value = 1.5 + good - bad + 2 * (good >= 4) - 2 * (bad >= 4)
        held &= value >= 0
    assert np.asarray(rules.values).tolist() == [value * held, 1.5, 0]
    assert np.asarray(rules.held).tolist() == [held, True, False]


def test_a_dropped_rule_starts_afresh_and_a_held_one_keeps_its_record():
    rules = START
    for _ in range(2):
        rules = endorse(rules, np.ones(3, bool), np.array([False, True, True]))
    assert np.asarray(rules.adopt(True).values).tolist() == [1.5, 3.5, 1.5]


@pytest.mark.slow
def test_choice_is_in_proportion_to_value_and_needs_a_rule():
    many = Endorsements(np.tile([True, True, False], (20_000, 1))).endorse(FIRST[None], True)
    assert np.asarray(many.probabilities[0]) == pytest.approx([2.5 / 4, 1.5 / 4, 0])
    chosen = np.asarray(many.choose(jax.random.key(0)))
    assert chosen.mean(axis=0) == pytest.approx([0.625, 0.375, 0], abs=0.01)
    assert (chosen.sum(axis=1) == 1).all()
    assert not Endorsements([False, False]).choose(jax.random.key(0)).any()


def test_retrieval_odds():
    assert float(retrieval_odds([1, 4, 9, 0])) == pytest.approx(1 + 1 / 2 + 1 / 3)
    assert float(retrieval_odds([1, 4, 9, 0], 2, 1)) == pytest.approx(2 * (1 + 1 / 4 + 1 / 9))


@pytest.mark.parametrize(
    "call",
    [
        lambda: Endorsements([1, 0]),
        lambda: Endorsements([True], failure=-1),
        lambda: START.endorse(1, True),
        lambda: START.adopt([True, False]),
        lambda: retrieval_odds([-1]),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(md.InputError):
        call()
