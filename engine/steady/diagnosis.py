"""Say why no steady state was found."""

import numpy as np

from macrodiff.errors import SolveError, listing
from macrodiff.model.blueprint import EXOGENOUS, PARAM, TOLERANCE
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.numerics.dense import dependent_parts
from macrodiff.numerics.tolerance import excess
from macrodiff.results.steady import SteadyState
from macrodiff.status import Status
from macrodiff.steady.problem import FREE, SteadyProblem
from macrodiff.steady.rest import Steady
from macrodiff.steady.unit_roots import ARBITRARY_ROOT, find_openings

WORST = 5


def steady_error(
    problem: SteadyProblem, steady: Steady, result: SteadyState, sought: str = "steady state"
) -> SolveError:
    point, level = Point(*map(np.asarray, steady.point)), steady.level
    cause = Status(int(steady.status))
    labels = problem.structure.blueprint.equation_labels
    residual = problem.residual(point)
    of_equation = problem.levels[0]
    # Equations after the level that failed were never reached, so their residuals mean nothing.
    reached = of_equation <= level if level >= 0 else np.ones(problem.size, bool)
    undefined = np.flatnonzero(reached & ~np.isfinite(residual))

    if len(undefined):
        first = int(undefined[0])
        cause = cause if cause == Status.WRONG_CLOSED_FORM else Status.NOT_FINITE
        detail = (
            f"{problem.structure.describe_equations(undefined.tolist())} gave NaN or infinity. "
            f"Equation {labels[first]} was evaluated at {_values_in(problem, first, point)}. "
            "Give a guess at which every log, power and division is defined."
        )
    elif singular := _singularity(problem, point, cause):
        detail = singular
    elif cause == Status.NOT_CONVERGED and (endless := _endless(problem, point, residual)):
        detail = endless
    else:
        with np.errstate(all="ignore"):
            size = abs(residual) * problem.jacobian(point).scale(point.values).weights * reached
        worst = [at for at in np.argsort(-np.nan_to_num(size))[:WORST] if size[at] > 1e-13]
        rows = "".join(f"\n  equation {labels[at]}: {residual[at]:.3g}" for at in worst)
        detail = f"the worst residuals are{rows}\n{_advice(problem, point, cause, reached)}"
    name = problem.structure.blueprint.name
    opening = f"No {sought} of {name!r} was found"
    if cause == Status.WRONG_CLOSED_FORM:
        opening = f"The closed-form steady state of {name!r} does not solve the equations"
    return SolveError(f"{opening}: {detail}".rstrip(), cause, result.last_iterate)


def describe_singularity(structure: Structure, equations: list[int], variables: list[int]) -> str:
    verb = "depend on one another" if len(equations) > 1 else "does not respond to any variable"
    return (
        f"the model is singular. The derivatives of {structure.describe_equations(equations)} "
        f"{verb}, which leaves {structure.describe_variables(variables)} undetermined."
    ).replace("The derivatives of equation ", "Equation ")


def _singularity(problem: SteadyProblem, point: Point, cause: Status) -> str:
    """A failed search often ends where the Jacobian is singular, so look nearby as well."""
    nearby = point.values + 1e-2 * np.random.default_rng(0).random(problem.size) * (
        abs(point.values) + (point.values == 0)
    )
    parts: tuple[list[int], list[int]] = ([], [])
    for values in [point.values] if cause == Status.SINGULAR else [point.values, nearby]:
        jacobian = problem.dynamic_jacobian(point._replace(values=values), ARBITRARY_ROOT)
        if not np.isfinite(jacobian.matrix).all():
            return ""
        parts = dependent_parts(*jacobian)
        if not parts[0]:
            return ""
    return describe_singularity(problem.structure, *parts)


def _endless(problem: SteadyProblem, point: Point, residual: np.ndarray) -> str:
    """If the residuals are small only because some variables are on their way to infinity."""
    jacobian = problem.jacobian(point)
    if excess(residual, jacobian.scale(point.values).allowed(TOLERANCE)) > 1:
        return ""
    held = find_openings(problem, point, jacobian).held
    far = problem.running_off(point, residual * (held == FREE), jacobian.holding(held))
    labels = problem.structure.blueprint.variables.labels
    values = listing(f"{labels[at]} = {point.values[at]:.3g}" for at in np.flatnonzero(far))
    return values and (
        f"the residuals keep shrinking as the search runs on, beyond {values}. The usual cause is "
        "the logarithm of something whose steady state is zero."
    )


def _drifting(problem: SteadyProblem, point: Point) -> list[int]:
    """The variables with a unit root, if what is left of the residuals is their drift."""
    jacobian, residual = problem.jacobian(point), problem.residual(point)
    nearby = problem.jacobian(point._replace(values=point.values * ARBITRARY_ROOT + 0.01))
    if not np.isfinite([jacobian.matrix, nearby.matrix]).all() or not dependent_parts(*nearby)[0]:
        return []
    equations, variables = dependent_parts(*jacobian)
    return variables if abs(residual[equations]).max(initial=0) > TOLERANCE else []


def _advice(problem: SteadyProblem, point: Point, cause: Status, reached: np.ndarray) -> str:
    if cause == Status.WRONG_CLOSED_FORM:
        return ""
    jacobian = problem.jacobian(point)
    steep = np.flatnonzero(reached & ~np.isfinite(jacobian.matrix).all(axis=1))
    if len(steep):
        equations = problem.structure.describe_equations(steep.tolist())
        return f"A derivative of {equations} is not finite there. Try another guess."
    if drifting := _drifting(problem, point):
        return (
            f"A unit root with a drift keeps {problem.structure.describe_variables(drifting)} "
            "from resting. Use differences in place of such levels, or declare `growth`."
        )
    return (
        "Try a better guess. A model that grows or drifts has no steady state, unless all its "
        "trends are declared in `growth`."
    )


def _values_in(problem: SteadyProblem, equation: int, point: Point) -> str:
    blueprint = problem.structure.blueprint
    groups = {
        PARAM: (blueprint.params, point.params),
        EXOGENOUS: (blueprint.exogenous, point.exogenous),
    }
    shown = {}
    for kind, at, _ in sorted(blueprint.graph.leaves([problem.program.outputs[equation]]))[::-1]:
        names, values = groups.get(kind, (blueprint.variables, point.values))
        shown[names.labels[at]] = values[at]
    return listing(f"{name} = {value:.6g}" for name, value in shown.items())
