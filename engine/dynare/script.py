"""A .mod file's commands, in order. This is private to macrodiff.

    script = Script("file.mod", defines={"N": 5}, params={"rho": 0.8})
    for step in script:
        if step.keyword == "stoch_simul":
            irf(step.model, "e", step.options.get("irf", 40))
        elif step.keyword == "osr":
            script.assign(optimum(step.model, step.osr))
        else:
            raise step.error(f"{step.keyword} is not supported.")

Making a `Script` raises what stops the whole file, such as a syntax error. Iterating runs the
statements between the commands, and raises nothing. After a fault there, the remaining commands
still come as steps, but their `model` and other values raise it. A fault that no step has raised
becomes a warning at the end, with the list of the MATLAB lines that were skipped.

Values are Dynare's: after `R = 1/beta;`, `R` stays as it is when `beta` is estimated or changed by
`with_params`. Only the parameters that steady_state_model sets follow the others. So give the
user's own values as `params`. They replace every assignment of those parameters in the file.

| Command | Its job, on `step.model` |
|---|---|
| `resid` | The static residuals at `step.values` |
| `steady`, `check`, `stoch_simul`, `osr`, `forecast` | `steady_state`, `check`, `irf` and so on |
| `ramsey_policy` | As `stoch_simul`: the model holds the planner's conditions |
| `simul`, `perfect_foresight_*solver` | `simulate`; a set-up command needs nothing done |
| `extended_path` | `stochastic`, which starts from histval if there is one |
| `estimation` | `estimate` on `step.data()`; the model holds the command's likelihood options |

A command in a MATLAB loop comes once for each pass. `steady_state` is as in `load`.

The script solves a steady state itself if a later statement needs it, so a caller may skip steps.
But what `estimation` or `osr` would change is unknown afterwards, unless it is given to `assign`.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from macrodiff.dynare import keywords
from macrodiff.dynare.contents import Contents, StandIn
from macrodiff.dynare.data_files import find_data, read_table
from macrodiff.dynare.estimation import estimation_at
from macrodiff.dynare.interpreter import Interpreter
from macrodiff.dynare.moment import Moment, solves_complementarity
from macrodiff.dynare.numeric import NumericModels
from macrodiff.dynare.options import plain
from macrodiff.dynare.simple_rule import Osr
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Command, Matlab, commands, listed
from macrodiff.dynare.symbols import UNUSED
from macrodiff.dynare.workspace import Workspace
from macrodiff.errors import MacrodiffError, ModFileError, unknown_name
from macrodiff.model.arguments import numbers
from macrodiff.model.blueprint import EXOGENOUS, PARAM, VARIABLE
from macrodiff.model.loading import steady_function
from macrodiff.model.model import Model

T = TypeVar("T")


class Script:
    """`variables` are the declared ones. A model may have auxiliary ones after them."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        defines: Mapping[str, Any] | None = None,
        params: Mapping[str, Any] | None = None,
        steady_state: StandIn | str | None = None,
    ) -> None:
        self._contents = contents = Contents(path, defines, steady_function(steady_state))
        symbols = contents.symbols
        self._fixed = {}
        for name, value in (params or {}).items():
            if name not in symbols.names[PARAM]:
                raise unknown_name("parameter", name, symbols.names[PARAM])
            self._fixed[name] = float(numbers(value, f"Parameter {name}", ()))
        self._models = NumericModels(contents, self._fixed)
        self._interpreter = self._started()
        self._unreported: Fault | MacrodiffError | None = None
        self.name = contents.path.stem
        self.variables = tuple(symbols.declared)
        self.deterministic = tuple(symbols.deterministic)
        """The exogenous series declared with varexo_det."""
        self.linear = contents.equations.linear
        """Whether the model is declared linear, so that Dynare solves it at order 1."""

    def __iter__(self) -> Iterator["Step"]:
        contents, interpreter = self._contents, self._started()
        self._interpreter, self._unreported = interpreter, None
        steps = commands(contents.statements, keywords.KEYWORDS - keywords.SETTINGS)
        until, command = steps[-1].at if steps else -1, None
        try:
            for command in interpreter.run(until):
                yield Step(self, command, None)
        except (Fault, MacrodiffError) as fault:
            self._unreported = fault
            for later in steps:
                if later.at >= interpreter.at and later is not command:
                    interpreter.options.give(later.keyword, later.options, later.at)
                    yield Step(self, later, fault)
        with contents.reporting():
            tail = [x.at for x in contents.statements if isinstance(x, Matlab) and x.at > until]
            contents.warn_of_skipped(interpreter.matlab.skipped + tail)
            if isinstance(self._unreported, Fault):
                message = f"{self._unreported.message} The rest was skipped."
                contents.source.warn(message, self._unreported.at)
            elif self._unreported:
                contents.source.warn(f"{self._unreported} The rest was skipped.", interpreter.at)

    def assign(self, values: Mapping[str, Any]) -> None:
        """Set parameters, `"stderr e"` and `"corr a, b"` for the statements after this step."""
        constant = self._contents.graph.constant
        with self._contents.reporting():
            self._interpreter.assign({name: constant(value) for name, value in values.items()})

    def _started(self) -> Interpreter:
        workspace = Workspace(self._contents)
        workspace.fix(self._fixed)
        return Interpreter(workspace, self._models.solve)


class Step:
    """A command that computes or reports.

    `options` are those in force, some from earlier commands or from `options_.irf = 20`, and
    `given` are those written on this command. A flag is True, and brackets give a list.
    `variables` are the names after the command, if any.
    """

    def __init__(self, script: Script, command: Command, fault: Exception | None) -> None:
        interpreter, contents = script._interpreter, script._contents
        self._script, self._contents, self._workspace = script, contents, interpreter.workspace
        self._command, self._fault = command, fault
        self.keyword = keyword = command.keyword
        self.file, self.line, self.column = contents.source.place(command.at)
        self._options = interpreter.options.of(keyword) | command.options
        self.options = {name: plain(option) for name, option in self._options.items()}
        self.given = {name: self.options[name] for name in command.options}
        is_block = keyword in keywords.BLOCKS
        names = [] if is_block else [token.text for token in listed([command])]
        self.variables = tuple(x for x in names if x not in contents.symbols.names[UNUSED])
        self._moment, self._estimation = interpreter.moment(keyword), None
        self._rule, self._written = (
            interpreter.rule.frozen(),
            set(interpreter.matlab.folder.written),
        )
        if keyword == "estimation" and not fault:
            before = [x for x in contents.statements if x.at <= command.at]
            self._estimation = estimation_at(interpreter, before, None, self._options)

    def error(self, message: str, option: str | None = None) -> ModFileError:
        """An error at the command, or where one of its options or variables is written."""
        places = {token.text: token.at for token in self._command.arguments}
        places |= {name: found.at for name, found in self._options.items()}
        return self._contents.source.place(places.get(option or "", self._command.at)).error(
            message
        )

    @cached_property
    def model(self) -> Model:
        """The model as the file stands at the command."""
        models, workspace = self._script._models, self._workspace

        def build(moment: Moment) -> Model:
            is_path = self.keyword in keywords.SETUPS | keywords.SOLVERS
            if self.keyword in keywords.SOLVERS and not solves_complementarity(moment):
                self._contents.equations.warn_of_idle_bounds()
            if is_path:
                return models.on_path(workspace, moment)
            return models.at_rest(workspace, moment, self._estimation)

        return self._read(build)

    @property
    def values(self) -> dict[str, float]:
        """The present value of each variable and exogenous series, after any closed form."""
        names = [*self._names(VARIABLE), *self._names(EXOGENOUS)]
        nodes = self._read(lambda moment: self._script._models.present(self._workspace, moment))
        return dict(zip(names, nodes, strict=True))

    @property
    def history(self) -> dict[str, dict[int, float]] | None:
        """What histval gives, by name and period, if there is one. The rest is zero in Dynare."""
        if self._moment.history is None:
            return None
        values = self._read(lambda x: self._workspace.numbers(list((x.history or {}).values())))
        found: dict[str, dict[int, float]] = {}
        for (kind, position, period), value in zip(self._moment.history, values, strict=True):
            found.setdefault(self._names(kind)[position], {})[period] = value
        return found

    @property
    def shocks(self) -> dict[str, dict[int, float]]:
        """The levels that shocks blocks give exogenous series, by name and period."""
        shocks = self._read(lambda moment: moment.shocks_now(self._workspace.graph))
        values = self._read(lambda _: self._workspace.numbers([x.value for x in shocks]))
        found: dict[str, dict[int, float]] = {}
        for shock, value in zip(shocks, values, strict=True):
            periods = dict.fromkeys(range(shock.first, shock.last + 1), value)
            found.setdefault(self._names(EXOGENOUS)[shock.position], {}).update(periods)
        return found

    @property
    def osr(self) -> Osr:
        """The parameters, their bounds and the weights of an osr command."""
        return self._read(lambda moment: self._rule.problem(moment.at))

    @property
    def datafile(self) -> Path:
        """The file that the datafile option names, with its extension."""
        if "datafile" not in self._options:
            raise self.error(f"{self.keyword} needs the option datafile.")
        return self._read(
            lambda _: find_data(self._contents, self._options["datafile"], self._written)
        )

    def data(self) -> Any:
        """The datafile as a DataFrame, with all its rows. A .m file is read, and never run."""
        return self._read(
            lambda _: read_table(self._contents, self.datafile, self._options, self._command.at)
        )

    def _names(self, kind: str) -> list[str]:
        return self._contents.symbols.names[kind]

    def _read(self, read: Callable[[Moment], T]) -> T:
        with self._contents.reporting():
            if self._fault:
                self._script._unreported = None
                raise self._fault
            return read(self._moment)
