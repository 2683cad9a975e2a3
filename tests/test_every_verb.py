"""Every verb on every built-in model gives finite results, or the refusal that is listed here."""

import functools
import json
import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import macrodiff as md
from macrodiff import cli, policy
from macrodiff import estimation as est

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::macrodiff.MacrodiffWarning")]

# For each model: a variable, a series that moves it, and a parameter.
DISCRETE = {
    "boucekkine": ("y1", "e", "b"),
    "dornbusch": ("Y", "UY", "a1"),
    "flsim": ("GNP", "ADD_GNP", "A"),
    "fuhrer-moore": ("y", "e_y", "a1"),
    "growth": ("C", "SHK", "beta"),
    "hall-taylor": ("Y", "G", "alpha"),
    "klein": ("C", "G", "a1"),
    "long-run": ("Y", "demand", "money_growth"),
    "money-demand": ("m", "e", "lambda"),
    "output-gap": ("Y", "EY", "c"),
    "small-open-economy": ("C", "e", "a"),
    "world": ("y_1", "eg_1", "h"),
}
CONTINUOUS = {
    "keynes-blanchard": ("p_b", "e_pb", "beta_pb"),
    "keynes-budget": ("b", "e_d", "i_o"),
    "keynes-dornbusch": ("s", "e_s", "beta_s"),
    "keynes-goodwin": ("omega", "e_w", "beta_we"),
    "keynes-housing": ("p_h", "e_ph", "c_h"),
    "keynes-import-tax": ("tau_m", "e_tm", "alpha_tm"),
    "keynes-metzler": ("y_e", "e_ye", "d_0"),
    "keynes-mundell-tobin": ("i", "e_i", "beta_pi"),
    "keynes-rose": ("omega", "e_w", "m"),
    "bhp": ("C", "eC", "b2"),
    "kirkpatrick": ("Y", "e_Y", "a1"),
    "rba82": ("y", "e_d", "a1"),
    "keynes18": ("y_e", "e_ye", "i_star"),
    "keynes34": ("y_e", "e_ye", "i_star"),
}
MODELS = DISCRETE | CONTINUOUS
SERIES = {
    "dornbusch": "G M MF",
    "flsim": "M RW ADD_M",
    "hall-taylor": "M G YN Pw",
    "klein": "Wg G T",
    "long-run": "labour world_demand money_target spending debt_target",
    "small-open-economy": "Y",
    "world": "ea_1 eg_1 ed_1 em_1",
}


class Case:
    def __init__(self, name):
        self.name, (self.y, self.x, self.p) = name, MODELS[name]
        self.model = md.load(name, defines={"N": 1} if name == "world" else None)
        self.value = float(self.model.params[self.p])
        self.range = tuple(sorted((0.99 * self.value, self.value)))
        self.vary = {self.p: self.range}
        self.weights = {self.y: 1.0, self.x: 1.0}

    def data(self):
        """The growth path of every variable, by year."""
        steady, t = md.steady_state(self.model), np.arange(1, 25)
        levels = {v: steady[v] * np.exp(steady.growth[v] * t) for v in self.model.variables}
        return pd.DataFrame(levels, pd.period_range("2001", periods=len(t), freq="Y"))

    def forecast(self):
        """The add-factors take up whatever values the other series are given."""
        series = dict.fromkeys(SERIES.get(self.name, "").split(), 0.5)
        base = md.baseline(self.model, self.data(), 2010, 2013, overrides=series)
        return base.scenario(additions={self.x: {2011: 1e-4}}).to_pandas()

    def learner(self):
        uses = [use for equation in self.model.incidence.values() for use in equation.items()]
        led = next((name for name, shifts in uses if max(shifts) > 0), self.y)
        return self.model.with_expectations({led: md.Adaptive(0.5)})

    def noisy(self):
        return self.data()[[self.y]] + 1e-3 * np.random.default_rng(0).normal(size=(24, 1))

    def response(self, model):
        return md.irf(model, self.x, 2)[self.y][0] * model.params[self.p]

    def command(self, line):
        verb, *options = line.format(c=self).split()
        defines = ["-D", "N=1"] * (self.name == "world")
        result = CliRunner().invoke(
            cli.app, [verb, self.name, *defines, *options], catch_exceptions=False
        )
        assert result.exit_code == 0 and result.stdout, result.output
        assert not re.search(r"\bnan\b", result.stdout) or verb == "stochsim", result.stdout
        return [float(n) for n in re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", result.stdout)]


case = functools.cache(Case)
VERBS = {
    "steady_state": lambda c: md.steady_state(c.model).to_pandas(),
    "check": lambda c: md.check(c.model).roots,
    "linearize": lambda c: md.linearize(c.model).roots,
    "first_order": lambda c: md.first_order(c.model).transition,
    "irf": lambda c: md.irf(c.model, c.x, 4).to_pandas(),
    "moments": lambda c: md.moments(c.model).std[c.y],
    "variance_decomposition": lambda c: md.variance_decomposition(c.model, horizon=4)[c.y],
    "second_order": lambda c: md.second_order(c.model).hessian,
    "hierarchy": lambda c: len(md.hierarchy(c.model).to_pandas()),
    "sweep": lambda c: md.sweep(c.model, c.vary, points=2)[c.y],
    "determinacy_map": lambda c: md.determinacy_map(c.model, c.vary, points=2).status,
    "stability_map": lambda c: md.stability_map(c.model, c.vary, points=2)["rate"],
    "morris": lambda c: md.morris(c.model, c.vary, c.response, points=2).mu_star.values,
    "long_run_multipliers": lambda c: policy.long_run_multipliers(c.model, c.x)[c.y],
    "linear_system": lambda c: policy.linear_system(c.model, c.x).A,
    "stable_manifold": lambda c: policy.stable_manifold(c.model, 4)[c.y],
    "track": lambda c: policy.track(c.model, c.x, weights=c.weights, periods=4)[c.y],
    "time_consistent": lambda c: policy.time_consistent(c.model, c.x, weights=c.weights, periods=4)[
        c.y
    ],
    "with_expectations": lambda c: md.check(c.learner()).roots,
    "calibrate": lambda c: md.calibrate(
        c.model, unknowns=[c.p], targets={"own": (lambda y, x, p: p[c.p], c.range[0])}
    ).params[c.p],
    "discretize": lambda c: md.check(md.discretize(c.model, order=1)).roots,
    "sobol": lambda c: md.sobol(c.model, c.vary, points=4, variables=c.y).total.values,
    "feedback_rule": lambda c: (
        md.check(policy.feedback_rule(c.model, c.x, c.y, proportional=-1e-3, throw=False)).roots
    ),
    "smooth": lambda c: est.smooth(c.model, c.noisy())[c.y],
    "run command": lambda c: c.command("run"),
    "baseline": Case.forecast,
    "steady command": lambda c: c.command("steady"),
    "check command": lambda c: c.command("check"),
    "irf command": lambda c: c.command("irf --shock {c.x} --periods 4"),
    "sweep command": lambda c: c.command("sweep --vary {c.p}={c.range[0]}:{c.range[1]}:2"),
    "continuation": lambda c: md.continuation(c.model, c.vary, points=3)[c.y],
    "simulate": lambda c: md.simulate(c.model).to_pandas(),
    "multipliers": lambda c: md.multipliers(c.model, c.x, 4, scenario={"shocks": {}})[c.y],
    "simulate command": lambda c: c.command("simulate"),
    "terminal_report": lambda c: (
        md.terminal_report(
            c.model, 25, terminals=["saddle_path", "steady_state"], horizons=[25]
        ).largest.values
    ),
    "stochastic": lambda c: md.stochastic(c.model, 2, 3)[c.y],
    "stochsim command": lambda c: c.command("stochsim --draws 2 --periods 3"),
    "elasticities": lambda c: md.elasticities(c.model, c.p, kind="derivative")[c.y, c.p],
}

# By verb: the models that are refused, and what the message must say.
NO_SHOCKS = {"no shock with a standard deviation": ["hall-taylor", "world"]}
NO_LEADS = ["hall-taylor", "klein"]
UNSTABLE = {"verdict: unstable": ["keynes-dornbusch", "keynes-metzler", "keynes-mundell-tobin"]}
ONLY_DISCRETE = {"is in continuous time": CONTINUOUS}
REFUSED = {
    "first_order": UNSTABLE,
    "moments": NO_SHOCKS | UNSTABLE,
    "variance_decomposition": NO_SHOCKS,
    "second_order": ONLY_DISCRETE,
    "hierarchy": UNSTABLE
    | {"give scale=1": ["dornbusch", "output-gap"], "is repeated": ["money-demand", "keynes34"]},
    "linear_system": ONLY_DISCRETE,
    "stable_manifold": ONLY_DISCRETE,
    "track": ONLY_DISCRETE | {"closed loop .* indeterminate": ["boucekkine", "small-open-economy"]},
    "time_consistent": ONLY_DISCRETE,
    "with_expectations": ONLY_DISCRETE | {"The leads are: none": NO_LEADS},
    "discretize": {
        "is not in continuous time": DISCRETE,
        "no balanced growth path": ["kirkpatrick", "rba82"],
    },
    "smooth": {"Stochastic singularity": ["hall-taylor", "world"]},
    "baseline": ONLY_DISCRETE,
    "run command": {"run takes a .mod file": MODELS},
    "terminal_report": ONLY_DISCRETE | {"has no leads": NO_LEADS},
    "stochastic": NO_SHOCKS,
    "stochsim command": NO_SHOCKS,
}
# A lasting change in these series leaves no balanced path, so the result is NaN with a warning.
UNBALANCED = {("long_run_multipliers", "kirkpatrick"), ("long_run_multipliers", "rba82")}


def test_every_built_in_model_is_here():
    listed = CliRunner().invoke(cli.app, ["models", "--json"])
    assert set(json.loads(listed.stdout)) == set(MODELS)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("verb", VERBS)
def test_verb(verb, name):
    reasons = [why for why, names in REFUSED.get(verb, {}).items() if name in names]
    if reasons:
        with pytest.raises(md.MacrodiffError, match=reasons[0]):
            VERBS[verb](case(name))
    elif (verb, name) in UNBALANCED:
        with pytest.warns(md.MacrodiffWarning, match="balanced"):
            assert np.isnan(VERBS[verb](case(name))).all()
    else:
        assert np.isfinite(np.asarray(VERBS[verb](case(name)))).all()
