"""A chart of roots in the complex plane."""

from typing import Any

import numpy as np

from macrodiff.linear.spectrum import MARGIN, neutral
from macrodiff.results.charts import panel_grid


def draw_roots(roots: np.ndarray, continuous: bool, title: str) -> Any:
    """With the edge of stability: the imaginary axis, or the unit circle."""
    figure, (axes,) = panel_grid([""], title, "real part")
    figure.set_size_inches(6.0, 4.5)
    figure.supylabel("imaginary part", fontsize="medium")
    line = {"color": "0.5", "linewidth": 0.8}
    axes.axhline(0, linestyle=":", **line)
    if continuous:
        axes.axvline(0, **line)
    else:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        axes.plot(circle.real, circle.imag, **line)
        axes.set_aspect("equal", adjustable="datalim")
    still = neutral(roots, continuous)
    grows = (roots.real if continuous else abs(roots) - 1) > MARGIN
    for label, shown, marker, colour in [
        ("stable", ~grows & ~still, "o", "C0"),
        ("zero" if continuous else "unit", still, "s", "0.3"),
        ("unstable", grows, "^", "C3"),
    ]:
        if shown.any():
            axes.plot(roots[shown].real, roots[shown].imag, marker, color=colour, label=label)
    if np.isfinite(roots).any():
        axes.legend(frameon=False)
    return figure
