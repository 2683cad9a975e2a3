"""How a solve ended."""

from enum import IntEnum


class Status(IntEnum):
    """A result's `status` holds one of these codes, as an array so that it survives `vmap`."""

    OK = 0
    NOT_CONVERGED = 1
    NOT_FINITE = 2
    SINGULAR = 3
    NO_STEADY_STATE = 4
    WRONG_CLOSED_FORM = 5
    INDETERMINATE = 6
    UNSTABLE = 7
    NO_SADDLE_PATH = 8
    NO_BALANCED_GROWTH = 9
    BREAKDOWN = 10
    TOO_MANY_STEPS = 11
    INACCURATE = 12

    @property
    def advice(self) -> str:
        """What the code means, and what to try."""
        return _ADVICE[self]


OK = Status.OK.value
"""The engine writes success as `OK`, since NumPy takes a plain integer many times faster than an
enum, and a failure as `Status.NAME`. Either goes into an array or a loop's state as `code(...)`."""

_ADVICE = {
    Status.OK: "The solve converged.",
    Status.NOT_CONVERGED: (
        "The solver did not converge. Try a better guess or smaller shocks, and check that the "
        "equations with the worst residuals can hold."
    ),
    Status.NOT_FINITE: (
        "An equation or its derivative is NaN or infinite. Look for a log or power of a negative "
        "number, or a division by zero."
    ),
    Status.SINGULAR: (
        "The equations do not determine the variables. Look for an equation that repeats others."
    ),
    Status.NO_STEADY_STATE: "A steady state was needed, but none was found.",
    Status.WRONG_CLOSED_FORM: "The closed-form steady state does not solve the equations.",
    Status.INDETERMINATE: (
        "The model has too few unstable roots, so it has many stable solutions. Check the policy "
        "rules and the timing of the variables."
    ),
    Status.UNSTABLE: (
        "The model has no stable solution. Check the parameters, and that each stock is dated by "
        "the period in which it is chosen."
    ),
    Status.NO_SADDLE_PATH: (
        "The linearised model has no unique stable solution. `check` gives its roots."
    ),
    Status.NO_BALANCED_GROWTH: (
        "On a balanced path, terms that are added must grow at one rate. Check that every trending "
        "variable and series is listed in `growth`, and that the parameters allow common trends."
    ),
    Status.BREAKDOWN: (
        "The trajectory blows up or leaves the domain of an equation. `reached` gives the time. To "
        "name the equation, run the case on its own, outside jit and vmap."
    ),
    Status.TOO_MANY_STEPS: (
        "The integrator took 100,000 steps between two output times. Look for a switch that "
        'chatters, ask for more output times or a larger tol, or use method="auto".'
    ),
    Status.INACCURATE: "The collocation is too coarse for tol. Give more steps, or a larger tol.",
}
