"""Boucekkine's example, as given by Anderson in chapter 3 of Hughes Hallett and McAdam, eds.
(1999), Analyses in Macroeconomic Modelling, Kluwer."""

from typing import Any

import macrodiff as md


@md.discrete(
    # Below d = 0.5 there are two fixed points or none. The guess leads to those of the chapter.
    variables={"w": 1.0, "x1": 3.7, "x2": 1.5, "y1": 5.0, "y2": 1.4, "z": 17.0},
    shocks={"e": 0.01},  # Assumed: the chapter has w = 1, and no shock.
    params={
        "a": -3.0,  # Published.
        "b": 1.5,  # Published.
        "c": 2.5,  # Published.
        "d": 0.5,  # Published, as are 1 and 0.05. Its place in the equations is recovered.
    },
    scenario={"periods": 50, "history": {"w": 1.05}},
)
def boucekkine(y: Any, x: Any, p: Any) -> dict[str, Any]:
    """A nonlinear example whose determinacy depends on d (Anderson, 1999).

    The variables have no economic meaning. Both y1 and y2 are free to jump.
    """
    return {
        "z": y.z - 5 * y.y1**0.15 * y.x1**0.75,
        "x1": 0.15 * y[+1].y1 / y.y1 + 5 * y.x1**p.a - 0.25,
        "y2": y[+1].y2 - 3 * y.y2**1.65 * y[-3].w / y[-1].x1,
        "x2": y.x2 - (0.75 * y[-1].y1 / y.y2 - 1.25),
        "y1": y[+1].y1 ** p.b - p.c * y[-1].x2 ** p.d * y.y1 / y[+1].y2,
        "w": y.w - 1 - x.e,
    }
