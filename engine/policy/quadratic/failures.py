"""Why a linear-quadratic problem has no usable answer."""

import numpy as np

from macrodiff.errors import SolveError, listing
from macrodiff.linear.saddle import UNIT_CIRCLE
from macrodiff.policy.quadratic.gains import Gains, span_of, without_strays
from macrodiff.policy.quadratic.plant import Form, Plant
from macrodiff.policy.quadratic.problem import Loss
from macrodiff.policy.quadratic.spans import excess_of_stable_roots, in_period
from macrodiff.runtime.staging import Array, namespace
from macrodiff.status import Status


def margin_of(loss: Loss) -> Array:
    """Without discounting, a state's unit root is also one of its slope, and does no harm."""
    return namespace(loss.discount).where(loss.discount < 1, UNIT_CIRCLE, 1 / UNIT_CIRCLE)


def policy_error(plant: Plant, form: Form, loss: Loss, gains: Gains, status: Array) -> SolveError:
    """The arguments are known values, and `gains` has a row for each period or for all."""
    cause, names = Status(int(status)), listing(plant.instruments)
    form = without_strays(form, loss) if len(form.led) else form
    endless = gains.value[-1].any()  # At the end of a finite horizon, the states have no value.
    failing = np.flatnonzero(~np.isfinite(gains.inverse).all(axis=(1, 2)))
    if endless and cause != Status.INDETERMINATE:
        check_stabilisable(plant, form, loss, form.on_instruments)
    if len(failing) and (endless or np.isfinite(gains.value[failing[-1]]).all()):
        when = "" if endless else f" in period {failing[-1] + 1}"
        return SolveError(
            f"No single setting of {names} is best{when}: some change in them moves nothing that "
            "has a weight before the horizon ends. Give each instrument a weight, however small.",
            Status.SINGULAR,
        )
    if cause == Status.NOT_FINITE or len(failing):
        return SolveError(
            f"The policy for {plant.name!r} is not finite. Explosive roots may overflow in so many "
            "periods, or lasting targets meet a unit root. Try fewer periods or more discounting.",
            Status.NOT_FINITE,
        )
    span = span_of(form, loss, in_period(gains, 0))
    excess = excess_of_stable_roots(span, float(margin_of(loss)))
    if excess > 0 or cause == Status.INDETERMINATE:
        return SolveError(
            f"The closed loop of {plant.name!r} is indeterminate: the best response of {names} to "
            "expectations lets many stable paths fulfil them. Weight the interest rate, or "
            "whatever must respond to them, less against the targets.",
            Status.INDETERMINATE,
        )
    detail = "no stable path fulfils expectations"
    if not len(form.led) or not (span.h.any() or excess):
        roots, left, right = _eigen(span.e)
        top = np.argmax(abs(roots))
        states = _carriers(plant, left[:, top], right[:, top])
        detail = f"it leaves a root of modulus {abs(roots[top]):.6g} in {states}"
    return SolveError(
        f"The closed loop of {plant.name!r} is unstable: {detail}. Raise the discount, or put more "
        "weight on the variables that drift.",
        Status.UNSTABLE,
    )


def check_stabilisable(plant: Plant, form: Form, loss: Loss, effects: Array) -> None:
    """Refuse a root that must be moved, if its left eigenvector misses all the `effects` on w."""
    motion, effects = form.on_states[form.lagged] * form.heeded, effects[form.lagged]
    if not motion.size or not np.isfinite(motion).all():
        return
    roots, left, right = _eigen(motion)
    for at in np.argsort(-abs(roots))[: (abs(roots) > margin_of(loss)).sum()]:
        vector = left[:, at].conj()
        if (abs(vector @ effects) <= 1e-8 * abs(effects).max(axis=0)).all():
            raise SolveError(
                f"The closed loop of {plant.name!r} cannot be stabilised: "
                f"{listing(plant.instruments)} cannot move the root of modulus "
                f"{abs(roots[at]):.6g} in {_carriers(plant, vector, right[:, at])}. Add an "
                "instrument or a rule that does; for a unit root, use a discount below 1.",
                Status.UNSTABLE,
            )


def _eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    import scipy.linalg

    return scipy.linalg.eig(matrix, left=True)


def _carriers(plant: Plant, left: np.ndarray, right: np.ndarray) -> str:
    """The states that take most part in the root with these eigenvectors."""
    part = abs(left * right)
    return listing(plant.states[at] for at in plant.equations.lagged[part >= 0.1 * part.max()])
