"""Bifurcation diagrams, root loci and stability maps."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import TwoSlopeNorm
from matplotlib.ticker import MaxNLocator

from macrodiff.errors import InputError
from macrodiff.results.charts import panel_grid
from macrodiff.results.root_chart import draw_roots

if TYPE_CHECKING:
    from macrodiff.bifurcation.continuation import Branch

MOST_PANELS = 4
MARKERS = {"fold": "s", "flip": "v", "branch point": "D", "discontinuity": "X"}


def draw_branch(branch: "Branch", variables: Any) -> Any:
    names, values, along = branch._names, branch._values, branch._along
    if variables is None:
        moves = np.ptp(values, axis=0) / np.maximum(abs(values).max(axis=0), 1e-6)
        order = np.argsort(-moves.round(8), kind="stable")
        shown = order[: np.clip((moves > 1e-8).sum(), 1, MOST_PANELS)].tolist()
    else:
        wanted = [variables] if isinstance(variables, str) else variables
        shown = [at for name in wanted for at in names.positions(name).ravel().tolist()]
    if not shown:
        raise InputError("variables must be a name or a list of names, but is empty.")
    figure, grid = panel_grid([names.labels[at] for at in shown], branch._title, branch.parameter)
    figure.set_size_inches(np.maximum(figure.get_size_inches(), (5.6, 3.6)))
    # Each step is drawn as two halves, so the style changes midway between unlike points.
    halves = np.arange(2 * len(along) - 1) / 2
    stable = [branch.stable[rounded(halves).astype(int)] for rounded in (np.floor, np.ceil)]
    styles = {
        "stable": (stable[0] | stable[1], "C0-"),
        "not stable": (~(stable[0] & stable[1]), "C3--"),
    }
    for axes, at in zip(grid, shown, strict=True):
        across, up = (np.interp(halves, np.arange(len(along)), v) for v in (along, values[:, at]))
        for label, (part, style) in styles.items():
            if part.any():
                axes.plot(across, np.where(part, up, np.nan), style, label=label)
        for point in branch.bifurcations:
            marker, level = MARKERS.get(point.kind, "o"), point.state._values[at]
            axes.plot(point.value, level, marker, color="black", label=point.kind)
        if np.ptp(up) < 1e-8 * (size := max(abs(up[0]), 1e-2)):
            axes.set_ylim(up[0] - 0.1 * size, up[0] + 0.1 * size)
        axes.xaxis.set_major_locator(MaxNLocator(5))
    handles = dict(zip(*grid[0].get_legend_handles_labels()[::-1], strict=True))
    figure.legend(handles.values(), handles, loc="outside right center", frameon=False)
    return figure


def draw_locus(branch: "Branch") -> Any:
    figure = draw_roots(np.zeros(0, complex), branch._continuous, f"{branch._title}: root locus")
    (axes,), roots = figure.axes, branch.roots
    colours = np.broadcast_to(branch._along[:, None], roots.shape)
    dots = axes.scatter(roots.real, roots.imag, 7, colours, cmap="viridis")
    figure.colorbar(dots).set_label(branch.parameter, parse_math=False)
    for point in branch.bifurcations:
        if point.kind != "discontinuity":
            pair = np.array([1j, -1j]) * point.frequency
            pair = pair if branch._continuous else np.exp(pair)
            axes.plot(
                pair.real, pair.imag, MARKERS.get(point.kind, "o"), color="C3", fillstyle="none"
            )
    return figure


def draw_stability(
    title: str, params: Mapping[str, np.ndarray], rates: np.ndarray, verdicts: np.ndarray
) -> Any:
    """Blue where motions die and red where they grow, with a line between."""
    figure, (axes,) = panel_grid([""], title, "")
    figure.set_size_inches(6.0, 4.5)
    across, up = params.values()
    order = np.ix_(np.argsort(across[:, 0]), np.argsort(up[0]))
    across, up, verdicts = across[order], up[order], verdicts[order]
    finite = rates[np.isfinite(rates)]
    low, high = finite.min(initial=-1e-6), finite.max(initial=1e-6)
    rates, norm = np.clip(rates[order], low, high), TwoSlopeNorm(0.0, low, high)
    axes.set_facecolor("0.75")
    mesh = axes.pcolormesh(across, up, rates, cmap="RdBu_r", norm=norm, shading="nearest")
    bar = figure.colorbar(mesh, label="growth rate of the leading root", format="%.2g")
    bar.set_ticks([low, low / 2, 0, high / 2, high])
    if min(rates.shape) > 1 and (rates < 0).any() and (rates > 0).any():
        axes.contour(across, up, rates, [0.0], colors="black", linewidths=1.2)
    if (many := verdicts == "indeterminate").any():
        axes.plot(across[many], up[many], "kx", markersize=3, label="indeterminate")
        figure.legend(loc="outside lower right", frameon=False)
    for label, name in zip((axes.set_xlabel, axes.set_ylabel), params, strict=True):
        label(name, parse_math=False)
    return figure
