"""Singular stacked Jacobians: what is named, and what is solved all the same."""

import numpy as np
import pytest

import macrodiff as md


def test_a_singular_block_that_the_next_period_mends_is_not_blamed(mod):
    # In period 5 the first equation has no a, but it fixes the a of period 6, which has no
    # equation of its own there. Only c is truly lost, and in period 2.
    model = mod("""var a b c; varexo here ahead back on;
    model; [name='moved'] here*a + ahead*a(+1) + back*a(-1) = 1; b = 0.5*b(-1) + a;
    [name='lost'] on*c = b; end;
    initval; here = 1; on = 1; end; steady;
    shocks; var here; periods 5:6; values 0; var ahead; periods 5; values 1;
    var back; periods 6; values 2; var on; periods 2; values 0; end; simul(periods = 8);""")
    with pytest.raises(md.SolveError, match=r"singular in period 1 to period 2.*'lost'.*mine c in"):
        md.simulate(model)


def test_a_variable_that_a_dummy_switches_off_keeps_its_guess_with_a_warning(mod):
    model = mod("""var gap i slack; varexo natural on;
    model; gap = 0.5*gap(+1) - on*(i - natural) + 0.1*gap(-1); slack = -gap;
    0 = min(slack, i); end;
    initval; natural = 1; i = 1; end; steady;
    shocks; var natural; periods 1; values -1; var on; periods 1:2; values 1; end;
    simul(periods = 6);""")
    assert md.steady_state(model).undetermined == ("i",)
    with pytest.warns(md.MacrodiffWarning, match="leave i undetermined in period 3 to period 6"):
        path = md.simulate(model)
    np.testing.assert_allclose(path["gap"], [-1, 0, 0, 0, 0, 0], atol=1e-9)
    np.testing.assert_allclose(path["i"], [0, 0.9, 1, 1, 1, 1], atol=1e-9)
