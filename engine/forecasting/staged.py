"""With tracers, a window goes to the path solver, which can be staged and has the derivatives."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from macrodiff.forecasting.solver import Found, Limits
from macrodiff.forecasting.stacked import Stacked
from macrodiff.model.blueprint import EXOGENOUS, PARAM, STEADY, VARIABLE
from macrodiff.model.names import Names
from macrodiff.model.structure import Structure
from macrodiff.numerics.implicit import implicit
from macrodiff.paths.problem import FIXED, PathInputs, PathProblem
from macrodiff.paths.solver import Options, path_root, solve_path
from macrodiff.runtime.staging import Array, assign


def solve(
    stacked: Stacked, table: Array, easy: Array, limits: Limits, found: Found | None
) -> Found:
    """If the solution has been `found` without derivatives, it is only given them."""
    layout, first = stacked.layout, np.int32(0)
    if not stacked.size:
        return Found(stacked.closed(table))
    terminal = stacked.terminal if stacked.follows else FIXED
    problem = layout.structure.part(_switched).part(PathProblem, terminal)
    copies = problem.system.copies
    rows = np.array([layout.row(leaf) for leaf in copies])[:, None]
    columns = layout.lag + np.array([[leaf.shift] for leaf in copies])
    columns = columns + np.arange(-1, stacked.periods + 1)
    dates = slice(layout.lag, layout.lag + stacked.periods)
    width = stacked.periods + problem.system.exogenous_lead
    switches = np.pad(stacked.pinned, ((0, 0), (0, width - stacked.periods))).astype(float)

    def inputs(table: Array) -> PathInputs:
        path, ahead = table[rows, columns], table[:, layout.lag : layout.lag + width]
        series = [ahead[layout.spans[EXOGENOUS]], switches, ahead[layout.spans[VARIABLE]]]
        return PathInputs(
            params=table[layout.spans[PARAM], dates],
            exogenous=jnp.concatenate(series),
            initial=path[:, 0],
            end=path[:, -1],
            steady=table[layout.spans[STEADY], layout.lag],
            rule=np.zeros((len(problem.system.led), len(problem.system.lagged))),
        )

    if found is None:
        options = Options("auto", limits.tol, limits.max_iterations, own_guess=True)
        guess = table[rows, columns[:, 1:]]
        outcome = solve_path(problem, guess, inputs(table), inputs(easy), first, None, options)[0]
        path, found = outcome.values, Found(table, outcome.status, outcome.residual)
    else:
        path = found.table[rows, columns[:, 1:]]
        path = implicit(path_root(problem), path, inputs(table), (first, None))
    solved = assign(table, stacked.cells, path[stacked.variables, stacked.dates])
    return found._replace(table=stacked.closed(solved))


def _switched(structure: Structure) -> Structure:
    """Two more series for each variable: whether it is pinned, and to what."""
    blueprint, graph = structure.blueprint, structure.graph
    size, start = blueprint.variables.size, blueprint.exogenous.size
    equations = tuple(
        graph.apply(
            "select",
            graph.leaf(EXOGENOUS, start + at),
            graph.apply("sub", graph.leaf(VARIABLE, at), graph.leaf(EXOGENOUS, start + size + at)),
            node,
        )
        for at, node in enumerate(blueprint.equations)
    )
    series = Names("series", blueprint.exogenous.shapes | {"(pins)": (2 * size,)})
    return Structure(replace(blueprint, exogenous=series, equations=equations))
