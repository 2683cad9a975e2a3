"""Needs Dynare under Octave."""

import pytest

import macrodiff as md
from benchmarks import dynare_peer
from macrodiff.policy import optimal_rule

pytestmark = [
    pytest.mark.external,
    pytest.mark.skipif(not dynare_peer.available(), reason="Dynare is not installed"),
]
MODEL = """
var y pie r u;
varexo demand cost;
parameters on_pie on_y;
on_pie = 1.5; on_y = 0.5;
model;
log(y) = 0.6*log(y(-1)) + 0.4*log(y(+1)) - 0.2*(r - pie(+1) - 0.01) + demand;
pie = 0.5*pie(-1) + 0.49*pie(+1) + 0.1*(y - 1) + u;
r = 0.01 + on_pie*pie(-1) + on_y*(y(-1) - 1);
u = 0.4*u(-1) + cost;
end;
initval; y = 1; r = 0.01; end;
shocks; var demand; stderr 1; var cost; stderr 0.5; corr demand, cost = 0.3; end;
"""
COMMANDS = """
optim_weights; pie 1; y 0.5; r 0.3; y, pie 0.2; end;
osr_params on_pie on_y;
osr(opt_algo = 4, tolf = 1e-14, irf = 0, noprint);
"""
REPORT = "found = [M_.params; oo_.osr.objective_function]; save -v6 report.mat found"


def test_it_agrees_with_osr(mod):
    saved, _ = dynare_peer.run_script(MODEL + COMMANDS, None, REPORT)
    *coefficients, loss = saved["found"].ravel()
    weights = {"pie": 1, "y": 0.5, "r": 0.3, ("y", "pie"): 0.2}
    rule = optimal_rule(mod(MODEL), ["on_pie", "on_y"], weights)
    assert [*rule.params.values()] == pytest.approx(coefficients, rel=1e-5)
    assert rule.loss == pytest.approx(loss, rel=1e-8)
    assert md.check(rule.model).verdict == "unique"
