"""Why a linear-quadratic problem has no usable answer."""

import numpy as np

from macrodiff.errors import SolveError, listing
from macrodiff.linear.saddle import UNIT_CIRCLE
from macrodiff.policy.gains import Gains, span_of
from macrodiff.policy.plant import Form, Plant
from macrodiff.policy.problem import Loss
from macrodiff.policy.spans import carriers, excess_of_stable_roots, in_period
from macrodiff.runtime.staging import Array, namespace
from macrodiff.status import Status


def margin_of(loss: Loss) -> Array:
    """Without discounting, a state's unit root is also one of its slope, and does no harm."""
    return namespace(loss.discount).where(loss.discount < 1, UNIT_CIRCLE, 1 / UNIT_CIRCLE)


def policy_error(plant: Plant, form: Form, loss: Loss, gains: Gains, status: Array) -> SolveError:
    """The arguments are known values, and `gains` has a row for each period or for all."""
    cause, names = Status(int(status)), listing(plant.instruments)
    endless = len(gains.inverse) < len(loss.targets)
    failing = np.flatnonzero(~np.isfinite(gains.inverse).all(axis=(1, 2)))
    if (endless or cause == Status.UNSTABLE) and (stuck := _beyond_reach(form, loss, plant)):
        return SolveError(
            f"The closed loop of {plant.name!r} cannot be stabilised: {names} cannot move {stuck}. "
            "Add an instrument or a rule that does; for a unit root, use a discount below 1.",
            Status.UNSTABLE,
        )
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
            "periods, or lasting targets meet a unit root. Use fewer periods, or a discount below 1.",
            Status.NOT_FINITE,
        )
    span = span_of(form, loss, in_period(gains, 0))
    excess = excess_of_stable_roots(span, float(margin_of(loss)))
    if excess > 0 or cause == Status.INDETERMINATE:
        return SolveError(
            f"The closed loop of {plant.name!r} is indeterminate: the best response of {names} to "
            "expectations lets many stable paths fulfil them. Weight the interest rate, or whatever "
            "must respond to them, less against the targets.",
            Status.INDETERMINATE,
        )
    detail = "no stable path fulfils expectations"
    if not len(form.led) or not (span.h.any() or excess):
        modulus, states = carriers(span.e, [plant.states[at] for at in form.lagged])
        detail = f"it leaves a root of modulus {modulus:.6g} in {listing(states)}"
    return SolveError(
        f"The closed loop of {plant.name!r} is unstable: {detail}. Raise the discount, or put more "
        "weight on the variables that drift.",
        Status.UNSTABLE,
    )


def _beyond_reach(form: Form, loss: Loss, plant: Plant) -> str:
    """A root that must be moved, and whose left eigenvector the instruments miss."""
    import scipy.linalg

    motion, effect = form.on_states[form.lagged], form.on_instruments[form.lagged]
    if not motion.size or not np.isfinite(motion).all():
        return ""
    roots, left, right = scipy.linalg.eig(motion, left=True)
    least = UNIT_CIRCLE if loss.discount < 1 else 1 / UNIT_CIRCLE
    for at in np.argsort(-abs(roots))[: (abs(roots) > least).sum()]:
        vector = left[:, at].conj()
        if (abs(vector @ effect) <= 1e-8 * abs(effect).max(axis=0)).all():
            part = abs(vector * right[:, at])
            states = (plant.states[state] for state in form.lagged[part >= 0.1 * part.max()])
            return f"the root of modulus {abs(roots[at]):.6g} in {listing(states)}"
    return ""
