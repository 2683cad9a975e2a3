"""Dynare's own structures, M_, oo_ and options_, as MATLAB code reads and writes them."""

import re
from collections.abc import Callable

import numpy as np

from macrodiff.dynare import keywords
from macrodiff.dynare.boundaries import Boundaries
from macrodiff.dynare.matlab import MatlabReader
from macrodiff.dynare.matlab_expressions import Record, Steps
from macrodiff.dynare.matlab_syntax import Unsupported
from macrodiff.dynare.matlab_values import Value, check_shape, column_of, matrix, scalar, text
from macrodiff.dynare.options import OptionsInForce, numeric_option, plain
from macrodiff.dynare.shocks import Shocks
from macrodiff.dynare.statements import Option
from macrodiff.graph.expressions import ZERO
from macrodiff.model.blueprint import EXOGENOUS, PARAM, VARIABLE

_DEFAULTS = {"irf": 40, "ar": 5, "drop": 100, "periods": 0, "hp_filter": 0}
_HARMFUL_OPTION = re.compile(
    r"lmmcp|linear_approximation|steadystate|homotopy|initval|datafile|endogenous_terminal|ramsey"
    r"|discretion|occbin|logged_steady|simul\.endval|simul\.homotopy_max|bandpass|irf_shocks"
    r"|partial_information"
)
_MCP_SOLVERS = (10, 11)


class DynareState:
    def __init__(
        self, matlab: MatlabReader, shocks: Shocks, options: OptionsInForce, ends: Boundaries
    ) -> None:
        self._matlab, self._shocks, self._options = matlab, shocks, options
        self._workspace = workspace = matlab.algebra.workspace
        names, leaves = workspace.symbols.names, workspace.contents.equations.leaves
        shifts = [leaf.shift for leaf in leaves]
        counts = {"param_nbr": len(names[PARAM]), "exo_nbr": len(names[EXOGENOUS])}
        counts |= {"orig_endo_nbr": len(workspace.symbols.declared)}
        counts |= {
            "maximum_lag": min(shifts, default=0) < 0,
            "maximum_lead": max(shifts, default=0) > 0,
        }
        model: dict[str, Callable[[], Value]] = {
            "fname": lambda: workspace.contents.path.stem,
            "param_names": lambda: names[PARAM],
            "endo_names": lambda: names[VARIABLE],
            "exo_names": lambda: names[EXOGENOUS],
            "params": lambda: column_of(list(map(workspace.param, range(len(names[PARAM]))))),
            "Sigma_e": self._covariance,
        }
        results: dict[str, Callable[[], Value]] = {
            "steady_state": lambda: column_of(workspace.variables),
            "exo_steady_state": lambda: column_of(workspace.exogenous),
            "exo_simul": lambda: ends.paths(EXOGENOUS).T,
        }
        # Dynare's auxiliary variables, and its own order of the series, would shift other entries.
        if all(abs(x.shift) <= (x.kind == VARIABLE) for x in leaves):
            counts["endo_nbr"] = len(names[VARIABLE])
            results["endo_simul"] = lambda: ends.paths(VARIABLE)
        model |= {name: _constant(count) for name, count in counts.items()}
        if workspace.symbols.deterministic:
            for name in ("exo_nbr", "exo_names", "Sigma_e", "exo_steady_state", "exo_simul"):
                (model if name in model else results).pop(name)
        self.records = {
            "M_": Record("M_", model),
            "oo_": Record("oo_", results),
            "options_": Record("options_", {name: self._option(name) for name in _DEFAULTS}),
        }
        self._setters: dict[str, Callable[[int, int, int, int], None]] = {
            "params": self._set_param,
            "Sigma_e": lambda i, j, node, _: shocks.set_moment(
                "var", (EXOGENOUS, max(i, j), min(i, j)), node
            ),
            "steady_state": lambda i, _, node, at: workspace.variables.__setitem__(i, node),
            "exo_steady_state": lambda i, _, node, at: workspace.exogenous.__setitem__(i, node),
            "exo_simul": lambda row, i, node, at: ends.set_path(EXOGENOUS, i, row, node, at),
            "endo_simul": lambda i, column, node, at: ends.set_path(VARIABLE, i, column, node, at),
        }

    def write(self, name: str, steps: Steps, value: Callable[[], Value], at: int) -> bool:
        """Carry out an assignment, or skip a harmless one. False for any other."""
        algebra, evaluator = self._matlab.algebra, self._matlab.evaluator
        fields = [text(evaluator.value(detail)) for kind, detail in steps if kind == "."]
        if name not in self.records or not steps or steps[0][0] != ".":
            return False
        if name == "options_":
            return self._write_option(".".join(fields), value, at)
        field, record = fields[0], self.records[name]
        if field not in self._setters or field not in record.fields:
            return False
        self._matlab.require_certain()
        old = record.fields[field]()
        new = algebra.nodes(evaluator.updated(old, steps[1:], value()))
        if new.shape != old.shape:
            raise Unsupported(f"{name}.{field} must keep its size, {len(old)} by {old.shape[1]}")
        algebra.charge(old.size / 1000 + (new != old).sum())
        for row, column in np.argwhere(new != old).tolist():
            self._setters[field](row, column, int(new[row, column]), at)
        return True

    def _write_option(self, name: str, value: Callable[[], Value], at: int) -> bool:
        number = self._matlab.algebra.number
        if name in keywords.MATLAB_NUMBERS | {"ep.stochastic.order"}:
            keyword, name = ("extended_path", "order") if "." in name else ("stoch_simul", name)
            if not matrix(given := value()).size:
                self._options.withdraw(name)
            elif np.isfinite(number(given)):
                self._options.give(keyword, {name: numeric_option(name, number(given), at)}, at)
            else:
                raise Unsupported("it is not finite")
        elif name in keywords.MATLAB_FLAGS and not (self._matlab.flow.doubt and name[:2] == "no"):
            self._options.withdraw(name)
            if number(value()):
                self._options.give("stoch_simul", {name: Option(name, (), at)}, at)
        elif _HARMFUL_OPTION.match(name):
            return False
        else:
            self._matlab.skipped.append(at)
            if name == "solve_algo" and self._workspace.contents.equations.has_bounds:
                return number(value()) not in _MCP_SOLVERS
        return True

    def _option(self, name: str) -> Callable[[], Value]:
        def read() -> Value:
            option = self._options.of("stoch_simul").get(name)
            return scalar(float(plain(option)) if option else _DEFAULTS[name])

        return read

    def _set_param(self, position: int, _: int, node: int, at: int) -> None:
        self._workspace.assign_param(self._workspace.symbols.names[PARAM][position], node, at)

    def _covariance(self) -> Value:
        found = np.full(check_shape(*[len(self._workspace.exogenous)] * 2), ZERO, np.int64)
        for (row, column), node in self._shocks.covariance.items():
            found[row, column] = found[column, row] = node
        return found


def _constant(count: int) -> Callable[[], Value]:
    return lambda: scalar(float(count))
