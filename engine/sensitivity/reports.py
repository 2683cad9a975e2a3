"""A sweep as text."""

import warnings
from collections import Counter

import numpy as np

from macrodiff.results.text import format_table
from macrodiff.sensitivity.designs import Design
from macrodiff.sensitivity.ledger import Findings
from macrodiff.sensitivity.outputs import ROOT, Outputs
from macrodiff.status import OK, Status

MOST_COLUMNS, MOST_POINTS, MOST_PLACES = 10, 128, 6
"""Beyond these, a summary has a row for each output, and shows only some periods of a path."""
MAP_WIDTH, MAP_HEIGHT = 61, 31
FAILED = "failed"


def summary(title: str, design: Design, findings: Findings, most: int | None) -> str:
    size = " x ".join(f"{count:,}" for count in design.shape)
    lines = [f"{title} over {', '.join(design.names)}: {size} points ({design.kind})."]
    outputs, table = findings.numbers()
    shown = shown_positions(outputs)
    labels, table = [outputs.labels[at] for at in shown], table[:, shown]
    mapped = len(design.shape) == 2 and len(findings.texts) == 1
    listed = len(labels) <= MOST_COLUMNS and len(table) <= MOST_POINTS and not mapped
    if listed:
        lines.append(_by_point(design, findings, labels, table, most))
    elif labels:
        lines.append(_by_output(design, labels, table, most))
    for name in findings.texts:
        if mapped:
            lines.append(_map(design, findings.values[name]))
        elif len(design.names) == 1 and not listed:
            lines += _stretches(design, findings.values[name])[:most]
        counts = Counter(findings.values[name].tolist()).most_common(MOST_COLUMNS)
        lines.append(f"{name}: {', '.join(f'{n:,} {word or FAILED}' for word, n in counts)}.")
    if findings.causes:
        lines.append(failure_note(design, findings))
    return "\n".join(lines)


def failure_note(design: Design, findings: Findings) -> str:
    """How many points failed and why, with one example in full."""
    failed = np.flatnonzero(findings.status != OK)
    counts = Counter(findings.status[failed].tolist()).most_common()
    kinds = ", ".join(f"{count:,} {Status(code).name}" for code, count in counts)
    first, total = int(failed[0]), len(findings.status)
    share = f"All {total:,}" if len(failed) == total else f"{len(failed):,} of {total:,}"
    cause = findings.causes[first].rstrip(".")
    return f"{share} points failed ({kinds}). At {design.describe(first)}: {cause}."


def shown_positions(outputs: Outputs) -> np.ndarray:
    """The labels that a summary shows: of a long axis, only a few places."""
    shown = [np.zeros(0, int)]
    for name, axis in outputs.axes.items():
        positions = outputs.positions(name)
        if axis is not None and axis.name != ROOT and len(positions) > MOST_PLACES:
            positions = positions[[at for at in (0, 4, 19) if at < len(positions) - 1] + [-1]]
        shown.append(positions.ravel())
    return np.concatenate(shown)


def evenly(items: np.ndarray, most: int) -> np.ndarray:
    """At most so many of the items, with the first and the last."""
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)]


def _by_point(
    design: Design, findings: Findings, labels: list[str], table: np.ndarray, most: int | None
) -> str:
    rows = [f"{value:.6g}" for value in design.points[:, 0]]
    values = np.hstack([design.points[:, 1:], table])
    lines = format_table(design.names[0], rows, [*design.names[1:], *labels], values, most)
    words = [[name, *findings.values[name]] for name in findings.texts]
    if findings.causes:
        words.append(["status", *(Status(code).name for code in findings.status)])
    shown = lines.split("\n")
    for column in words:
        width = max(map(len, column))
        for at in range(1 + len(rows[:most])):
            shown[at] += f"  {column[at]:<{width}}"
    return "\n".join(line.rstrip() for line in shown)


def _by_output(design: Design, labels: list[str], table: np.ndarray, most: int | None) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # An output that is NaN throughout.
        least, middle, greatest = (f(table, axis=0) for f in (np.nanmin, np.nanmedian, np.nanmax))
    columns = {"min": least, "median": middle, "max": greatest}
    if len(design.names) == 1:
        some = evenly(np.argsort(design.points[:, 0]), MOST_PLACES)
        columns = {design.describe(at): table[at] for at in some} | {"min": least, "max": greatest}
    return format_table("output", labels, list(columns), np.transpose([*columns.values()]), most)


def _stretches(design: Design, words: np.ndarray) -> list[str]:
    """A line for each stretch of the one parameter over which the word stays the same."""
    order = np.argsort(design.points[:, 0], kind="stable")
    runs = np.split(order, np.flatnonzero(words[order][1:] != words[order][:-1]) + 1)
    return [
        f"{design.describe(run[0])} to {design.points[run[-1], 0]:.6g}: {words[run[0]] or FAILED}"
        for run in runs
    ]


def _map(design: Design, words: np.ndarray) -> str:
    """A character for each point: the first parameter runs across, and the second up."""
    assert design.levels is not None
    present = sorted(set(words.tolist()))
    marks = {word: _mark_of(word, at) for at, word in enumerate(present)}
    across, up = (
        evenly(np.argsort(levels), most)
        for levels, most in zip(design.levels, (MAP_WIDTH, MAP_HEIGHT), strict=True)
    )
    grid, gap = words.reshape(design.shape), " " * (2 * len(across) <= MAP_WIDTH + 1)
    sides = [design.names[1], *(f"{design.levels[1][at]:.4g}" for at in up[::-1])]
    rows = ["", *(gap.join(marks[word] for word in grid[across, at]) for at in up[::-1])]
    width = max(map(len, sides))
    lines = [f"{side:>{width}}  {row}".rstrip() for side, row in zip(sides, rows, strict=True)]
    low, high = design.levels[0][across[[0, -1]]]
    lines.append(f"{'':{width}}  {design.names[0]} from {low:.4g} to {high:.4g}")
    lines.append("Key: " + ", ".join(f"{mark} {word or FAILED}" for word, mark in marks.items()))
    return "\n".join(lines)


def _mark_of(word: str, number: int) -> str:
    marks = {"unique": ".", "indeterminate": "I", "unstable": "X", "no steady state": "N", "": "?"}
    return marks.get(word, chr(ord("a") + number % 26))
