"""Each built-in model, with the names and the data that the verbs need."""

import functools
import re
from importlib.resources import files

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import macrodiff as md
from macrodiff import cli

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
    "keynes-mundell-tobin": ("i", "e_i", "beta_ii"),
    "keynes-rose": ("omega", "e_w", "m"),
    "bhp": ("C", "eC", "b2"),
    "kirkpatrick": ("Y", "e_Y", "a1"),
    "rba82": ("y", "e_d", "a1"),
    "keynes18": ("y_e", "e_ye", "i_star"),
    "keynes34": ("y_e", "e_ye", "i_star"),
}
MODELS = DISCRETE | CONTINUOUS
# The series that a baseline needs data for.
SERIES = {
    "dornbusch": "G M MF",
    "flsim": "M RW ADD_M",
    "hall-taylor": "M G YN Pw",
    "klein": "Wg G T",
    "long-run": "labour world_demand money_target spending debt_target",
    "small-open-economy": "Y",
    "world": "ea_1 eg_1 ed_1 em_1",
}
# A tax and a debt; an interest rate, and prices or inflation.
FISCAL = {
    "long-run": {"tax": "tax", "debt": "debt"},
    "world": {"tax": "tax_1", "debt": "b_1"},
    "keynes-budget": {"tax": "tau_w", "debt": "b"},
    "keynes18": {"tax": "tau_w", "debt": "b"},
    "keynes34": {"tax": "tau_w", "debt": "b"},
    "kirkpatrick": {"tax": "TAX", "debt": "SIG"},
    "rba82": {"tax": "T11", "debt": "B"},
}
MONETARY = {
    "dornbusch": {"interest_rate": "R", "price": "P", "logs": True},
    "flsim": {"interest_rate": "RS", "price": "P"},
    "fuhrer-moore": {"interest_rate": "r", "inflation": "pi", "equation": "rule_1_to_4"},
    "hall-taylor": {"interest_rate": "R", "inflation": "pi", "equation": "money"},
    "long-run": {"interest_rate": "i", "inflation": "inflation"},
    "output-gap": {"interest_rate": "RS", "inflation": "PDOT"},
    "world": {"interest_rate": "R_1", "inflation": "pi_1"},
    "keynes-mundell-tobin": {"interest_rate": "i", "inflation": "pi_c"},
    "keynes18": {"interest_rate": "i", "inflation": "pi_c"},
    "keynes34": {"interest_rate": "i", "inflation": "pi_c"},
    "kirkpatrick": {"interest_rate": "r", "price": "P"},
    "rba82": {"interest_rate": "rb", "price": "P"},
}
# The equation of the variable, where that is not evident.
OWN_EQUATION = {"small-open-economy": {"C": "euler"}, "world": {"y_1": "5"}}
# A variable that adjusts to a target, where the first one does not.
ADJUSTING = {
    "growth": "Z", "long-run": "C", "small-open-economy": "F", "world": "a_1",
    "keynes-dornbusch": "eps_s", "keynes-goodwin": "u_f", "kirkpatrick": "r", "rba82": "rb",
}  # fmt: skip
# A parameter that moves the variable's variance, where the first one does not.
FEEDBACK = {"keynes-housing": "beta_h", "money-demand": "gamma"}
NO_SHOCKS = ["hall-taylor", "world"]
NO_LEADS = ["hall-taylor", "klein"]
WITH_LEADS = [name for name in DISCRETE if name not in NO_LEADS]
YEARS = pd.period_range("2001", periods=24, freq="Y", name="date")


class Case:
    def __init__(self, name, folder):
        self.name, self.folder, (self.y, self.x, self.p) = name, folder, MODELS[name]
        self.model = md.load(name, defines={"N": 1} if name == "world" else None)
        self.value = float(self.model.params[self.p])
        self.range = tuple(sorted((0.99 * self.value, self.value)))
        self.vary = {self.p: self.range}
        self.span = f"{self.p}={self.range[0]}:{self.range[1]}"
        self.weights = {self.y: 1.0, self.x: 1.0}
        self.fiscal = FISCAL.get(name, {"tax": "taxes", "debt": "debt"})
        self.monetary = MONETARY.get(name, {"interest_rate": "rate", "inflation": "inflation"})
        self.equations = OWN_EQUATION.get(name)
        self.adjusting = ADJUSTING.get(name, self.y)
        self.feedback = FEEDBACK.get(name, self.p)
        self.series = dict.fromkeys(SERIES.get(name, "").split(), 0.5)

    @functools.cached_property
    def steady(self):
        return md.steady_state(self.model)

    @functools.cached_property
    def trend(self):
        """The growth path of every variable, by year."""
        steady, t = self.steady, np.arange(1, len(YEARS) + 1)
        levels = {v: steady[v] * np.exp(steady.growth[v] * t) for v in self.model.variables}
        return pd.DataFrame(levels, YEARS)

    @functools.cached_property
    def sample(self):
        """One random history of the model. One without shocks stays on its path."""
        if self.name == "klein":  # Its series must vary too, and it comes with data.
            return md.read_data(files("macrodiff.models") / "klein.csv").eval("W = Wp + Wg")
        if self.name in NO_SHOCKS:
            return self.trend
        draws = md.stochastic(self.model, 2, len(YEARS))
        return pd.DataFrame({v: draws[v][0] for v in self.model.variables}, YEARS)

    @functools.cached_property
    def baseline(self):
        """The add-factors take up whatever values the other series are given."""
        return md.baseline(self.model, self.trend, 2010, 2013, overrides=self.series)

    @property
    def target(self):
        return {self.y: {2: self.trend[self.y].iloc[1] + 1e-3}}

    def observed(self, method=None):
        """The Kalman filter takes no more series than there are shocks."""
        filtered = method == "kalman" if method else self.name in WITH_LEADS
        return self.sample[[self.y]] if filtered else self.sample

    def file(self, table):
        table.to_csv(path := self.folder / "data.csv")
        return path

    def command(self, line):
        """The numbers that it prints."""
        verb, *options = line.split()
        defines = ["-D", "N=1"] * (self.name == "world")
        result = CliRunner().invoke(
            cli.app, [verb, self.name, *defines, *options], catch_exceptions=False
        )
        assert result.exit_code == 0 and result.stdout, result.output
        assert not re.search(r"\bnan\b", result.stdout) or verb == "stochsim", result.stdout
        return [float(n) for n in re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", result.stdout)]
