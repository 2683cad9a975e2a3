"""The leading root over a grid of parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from macrodiff.bifurcation.curve import FAR, Spectrum, discrete_spectrum
from macrodiff.linear.roots import check
from macrodiff.model.model import Model, structure_of
from macrodiff.sensitivity.designs import GRID, design_for, factors_of
from macrodiff.sensitivity.reports import failure_note
from macrodiff.sensitivity.sweeps import Sweep, run_sweep, warn


class StabilityMap(Sweep):
    """A sweep whose chart, for two parameters, shows the edge of stability."""

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        if variables is not None or len(self._design.shape) != 2:
            return super().plot(variables)
        from macrodiff.bifurcation.charts import draw_stability

        return draw_stability(self._title, self.params, self["rate"], self["verdict"])


def stability_map(
    model: Model, vary: Mapping[str, Any], *, points: int | Mapping[str, int] | None = None
) -> Sweep:
    """The leading root on a grid of parameters, usually two. The arguments are those of `sweep`.

    `result["rate"]` is its real part, or in discrete time the log of its modulus, and
    `result["frequency"]` is in radians. `result["verdict"]` is that of `check`. Zero and unit roots
    are set aside, and so is one of the fastest roots for each forward-looking variable.
    """
    plan = design_for(factors_of(model, vary), GRID, points, 0)
    found = run_sweep(model, plan, _leading_root, None, False)
    if not found.converged.all():
        warn(f"{failure_note(plan, found._findings)} They hold NaN; see `failures`.")
    return StabilityMap(f"Stability of {model.name}", plan, found._findings, False)


def _leading_root(model: Model) -> dict[str, Any]:
    found, continuous = check(model), structure_of(model).blueprint.continuous
    spectrum = Spectrum(found.roots, 0, found.forward_looking, True)
    spectrum = spectrum if continuous else discrete_spectrum(found)
    ranked = spectrum.ranked(spectrum.neutral)
    leading = ranked[min(spectrum.wanted, len(ranked) - 1)]
    rate = np.copysign(np.inf, leading.real) if abs(leading.real) == FAR else leading.real
    return {"rate": rate, "frequency": abs(leading.imag), "verdict": found.verdict}
