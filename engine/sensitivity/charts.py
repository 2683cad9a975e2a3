"""Charts of sweeps: lines for one parameter, maps for a grid of two, and scatter plots beyond."""

import warnings
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from macrodiff.results.charts import panel_grid
from macrodiff.sensitivity.designs import Design
from macrodiff.sensitivity.ledger import Findings
from macrodiff.sensitivity.outputs import ROOT
from macrodiff.sensitivity.panels import MOST_PANELS, Panel, add_legend, panels_for
from macrodiff.sensitivity.reports import FAILED, evenly
from macrodiff.status import OK

MOST_DOTS, MOST_CURVES, MOST_SCATTERS = 5000, 100, 16
GREY = "0.75"
COLOURS = {
    "unique": "#56b4e9",
    "indeterminate": "#f0e442",
    "unstable": "#d55e00",
    "no steady state": "0.35",
    "": GREY,
}
"""Told apart with any kind of colour vision."""


def draw_sweep(title: str, design: Design, findings: Findings, variables: Any) -> Any:
    outputs, table = findings.numbers()
    wanted = [variables] if isinstance(variables, str) else variables
    texts = [name for name in findings.texts if wanted is None or name in wanted]
    if texts and (wanted is not None or not outputs.size):
        return _draw_words(title, design, findings.values[texts[0]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # An output that is NaN throughout.
        spread = np.nanmax(table, axis=0) - np.nanmin(table, axis=0)
        moves = np.nan_to_num(spread / np.maximum(np.nanmax(abs(table), axis=0), 1))
    scattered = len(design.names) > 1 and len(design.shape) != 2
    most = max(MOST_SCATTERS // len(design.names), 1) if scattered else MOST_PANELS
    panels = panels_for(outputs, variables, moves, most)
    failed = findings.status != OK
    if failed.any():
        title += f" ({failed.sum():,} failed points)"
    parts = [
        (panel, at)
        for panel in panels
        for at in (range(len(design.names)) if scattered and not _is_curve(panel) else [0])
    ]
    figure, grid = panel_grid([panel.title for panel, _ in parts], title, "")
    for axes, (panel, parameter) in zip(grid, parts, strict=True):
        values = table[:, panel.positions]
        axes.xaxis.set_major_locator(MaxNLocator(4))
        if _is_curve(panel):
            _curves(axes, design, panel, values)
        elif len(design.shape) == 2 and panel.axis is None:
            figure.colorbar(_mesh(axes, design, values[:, 0], cmap="viridis"), format="%.4g")
        else:
            _against(axes, design, parameter, panel, values, failed)
    if len(design.names) == 1 and (curves := [c for axes in grid for c in axes.collections]):
        figure.set_figwidth(figure.get_figwidth() + 0.8)
        figure.colorbar(curves[0], ax=grid, aspect=30).set_label(design.names[0], parse_math=False)
    add_legend(figure, grid)
    return figure


def _is_curve(panel: Panel) -> bool:
    return panel.axis not in (None, ROOT)


def _against(
    axes: Any, design: Design, parameter: int, panel: Panel, values: np.ndarray, failed: np.ndarray
) -> None:
    across = design.points[:, parameter]
    shown = evenly(np.argsort(across, kind="stable"), MOST_DOTS)
    joined = len(design.names) == 1 and panel.axis is None
    style = "C0" + "." * (not joined or len(shown) <= 40) + "-" * joined
    axes.plot(across[shown], values[shown], style, markersize=6 if len(shown) <= 100 else 3)
    if panel.axis == ROOT and "imaginary" not in panel.title:
        axes.axhline("modulus" in panel.title, color="black", linewidth=0.8, linestyle=":")
        if "modulus" in panel.title and np.nanmax(values) > 10:
            axes.set_yscale("log")
    if failed.any():
        places, at_foot = evenly(across[failed], MOST_DOTS), axes.get_xaxis_transform()
        axes.plot(places, 0 * places + 0.03, "C3x", markersize=4, transform=at_foot, label=FAILED)
    axes.set_xlabel(design.names[parameter], parse_math=False)


def _curves(axes: Any, design: Design, panel: Panel, values: np.ndarray) -> None:
    """A curve for each value of one parameter. With several, bands that hold the curves."""
    places = np.array(panel.places)
    if len(design.names) == 1:
        shown = evenly(np.argsort(design.points[:, 0]), MOST_CURVES)
        lines = [np.column_stack([places, curve]) for curve in values[shown]]
        curves = LineCollection(lines, array=design.points[shown, 0], linewidths=1)
        axes.add_collection(curves)
        axes.autoscale_view()
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            bands = np.nanquantile(values, [0, 0.25, 0.5, 0.75, 1], axis=0)
        axes.fill_between(places, bands[0], bands[4], color="#cfe3f2", label="all points")
        axes.fill_between(places, bands[1], bands[3], color="#8fbbdc", label="middle half")
        axes.plot(places, bands[2], "C0", label="median")
    if places.dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set_xlabel(panel.axis, parse_math=False)


def _mesh(axes: Any, design: Design, values: np.ndarray, **style: Any) -> Any:
    assert design.levels is not None
    across, up = map(np.argsort, design.levels)
    cells = values.reshape(design.shape)[across][:, up].T
    axes.set_facecolor(GREY)
    axes.set_xlabel(design.names[0], parse_math=False)
    axes.set_ylabel(design.names[1], parse_math=False)
    edges = (_edges(design.levels[0][across]), _edges(design.levels[1][up]))
    return axes.pcolormesh(*edges, cells, rasterized=True, **style)


def _edges(middles: np.ndarray) -> np.ndarray:
    halves = np.diff(middles) / 2 if len(middles) > 1 else np.array([0.5])
    inner = middles[:-1] + halves[: len(middles) - 1]
    return np.concatenate([[middles[0] - halves[0]], inner, [middles[-1] + halves[-1]]])


def _draw_words(title: str, design: Design, words: np.ndarray) -> Any:
    """A map of verdicts. With more parameters than two, a view for each pair of the first 5."""
    present, codes = np.unique(words, return_inverse=True)
    colours = [COLOURS.get(word, f"C{at}") for at, word in enumerate(present)]
    count = min(len(design.names), 5)
    pairs = [(a, b) for a in range(count) for b in range(a + 1, count)] or [(0, 0)]
    figure, grid = panel_grid([""] * len(pairs), title, "")
    if len(pairs) == 1:
        figure.set_size_inches(5, 4.2 if count > 1 else 2.4)
    shown = np.random.default_rng(0).permutation(len(words))[:MOST_DOTS]  # So that none hides all.
    for axes, (across, up) in zip(grid, pairs, strict=True):
        style = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(colours) - 0.5}
        if len(design.shape) == 2:
            _mesh(axes, design, codes, **style)
            continue
        heights = design.points[shown, up] if count > 1 else codes[shown]
        size = np.clip(6000 / len(shown), 4, 36)
        axes.scatter(design.points[shown, across], heights, size, codes[shown], **style)
        axes.set_xlabel(design.names[across], parse_math=False)
        if count > 1:
            axes.set_ylabel(design.names[up], parse_math=False)
        else:
            axes.set_yticks([])
    for word, colour in zip(present, colours, strict=True):
        grid[0].fill([], [], color=colour, label=word or FAILED)
    add_legend(figure, grid)
    return figure
