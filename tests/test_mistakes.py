"""A new user's slips get a message that says what to write."""

import pytest

import macrodiff as md


@pytest.mark.parametrize("power", [lambda y, p: y.k ^ 2, lambda y, p: 2.0 ^ p.a])
def test_a_caret_is_no_power(power):
    with pytest.raises(md.ModelError, match=r"test_mistakes.py, line \d+\) uses \^.*\*\*"):
        md.discrete(variables={"k": 1.0}, params={"a": 0.3})(lambda y, x, p: [y.k - power(y, p)])


def test_a_list_of_names_is_shown_its_dict():
    with pytest.raises(md.InputError, match=r"Write \{'c': VALUE, ...\}"):
        md.discrete(variables=["c", "k"])(lambda y, x, p: [y.c, y.k])


def test_a_method_that_is_still_a_class():
    with pytest.raises(md.InputError, match=r"Call it first: FairTaylor\(\)"):
        md.simulate(md.load("growth"), method=md.FairTaylor)


@pytest.mark.parametrize("study", [md.sweep, md.morris, md.elasticities])
def test_a_result_that_needs_more_than_the_model(study):
    vary = ["rho"] if study is md.elasticities else {"rho": (0.1, 0.9)}
    with pytest.raises(md.InputError, match=r"the model alone.*'shock'"):
        study(md.load("growth"), vary, md.irf)
