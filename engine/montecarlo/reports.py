"""Tables, text and the fan chart of a stochastic run."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from macrodiff.montecarlo.tally import POOLED
from macrodiff.results.base import known
from macrodiff.results.text import format_table

if TYPE_CHECKING:
    from macrodiff.montecarlo.result import Draws

COVERAGES = (0.9, 0.68, 0.3)
PANELS = 12


def bands(result: "Draws", levels: Sequence[float]) -> Any:
    import pandas as pd

    known(result._totals.tally.count, 1)
    blocks = []
    for name in result:
        found = result.quantile(name, np.atleast_1d(levels))
        rows = [*result.mean(name), *result.std(name)]
        rows += [part for pair in zip(*found, strict=True) for part in pair]
        blocks.append(np.reshape(rows, (len(rows), result.periods, -1)))
    statistics = ["mean", "std", *(f"q{100 * level:g}" for level in np.atleast_1d(levels))]
    columns = [name + ending for name in statistics for ending in ("", "_error")]
    index = pd.MultiIndex.from_product(
        [range(1, result.periods + 1), result._facts.names.labels], names=["period", "variable"]
    )
    return pd.DataFrame(np.concatenate(blocks, axis=2).reshape(len(columns), -1).T, index, columns)


def summary(result: "Draws", most: int | None) -> str:
    run, effort = result._facts.run, result._totals.effort
    moments = known(result.moments().values, 2)
    options = "".join(f", {name} {value}" for name, value in run["options"].items())
    lines = [f"{_title(result)}, seed {run['seed']} ({run['method']}{options})."]
    if result.lookahead is not None:
        lines.append(
            f"The look-ahead's error is estimated at {float(effort.truncation):.0e} at most."
        )
    if effort.retried:
        lines.append(f"Draws retried: {int(effort.retried):,}.")
    lines += filter(None, [failure_note(result)])
    columns = ["mean", "+-", "std", "+-", *POOLED[2:]]
    table = moments[:, [0, 1, 2, 3, 4, 6, 8]]
    table[:, [1, 3]] = np.vectorize(lambda error: float(f"{error:.2g}"))(table[:, [1, 3]])
    if result.draws == 1:  # One draw shows no Monte Carlo error.
        columns, table = list(POOLED), moments[:, ::2]
    lines.append(format_table("variable", result._facts.names.labels, columns, table, most))
    if names := list(run["events"]):
        shares = [np.mean(result.probability(name).value) for name in names]
        lines.append(format_table("event", names, ["frequency"], np.array(shares)[:, None], most))
    return "\n".join(lines)


def failure_note(result: Any) -> str:
    failures = result.failures
    if failures.empty:
        return ""
    counts = ", ".join(f"{n:,} {status}" for status, n in failures.status.value_counts().items())
    consequence = " The statistics leave them out, which may bias them."
    first = failures.iloc[0]
    return (
        f"{len(failures):,} of {result.draws:,} draws failed ({counts})."
        f"{consequence * (len(failures) < result.draws)} "
        f"The first is draw {failures.index[0]}, in period {first.period}: {first.cause}"
    )


def fan_chart(result: "Draws", names: Sequence[str] | None) -> Any:
    from macrodiff.results.charts import panel_grid

    known(result._totals.tally.count, 1)
    layout = result._facts.names
    labels = [layout.labels[at] for name in names or () for at in layout.positions(name).ravel()]
    failed = len(result.failures)
    title = _title(result) + f" ({failed:,} failed)" * bool(failed)
    figure, panels = panel_grid(labels or _most_moved(result), title, "period")
    for axes in panels:
        axes.locator_params("x", nbins=5, integer=True, min_n_ticks=1)
    return draw_fans(figure, panels, np.arange(1, result.periods + 1), result.quantile)


def draw_fans(
    figure: Any, panels: list[Any], dates: np.ndarray, quantile: Callable[..., Any]
) -> Any:
    """In each panel, the bands of the variable in its title."""
    # One period has no width, so it is drawn half a period to each side.
    dates = dates if len(dates) > 1 else dates + np.array([-0.5, 0.5])
    for axes in panels:
        levels = [0.5, *((1 + sign * share) / 2 for share in COVERAGES for sign in (-1, 1))]
        median, *edges = quantile(axes.get_title(), levels).value + 0 * dates
        for depth, (share, low, high) in enumerate(
            zip(COVERAGES, edges[::2], edges[1::2], strict=True)
        ):
            shade = 0.85 - 0.2 * depth
            color = (shade, 0.3 + 0.7 * shade, 0.98 - 0.06 * depth)
            axes.fill_between(dates, low, high, color=color, linewidth=0, label=f"{share:.0%}")
        axes.plot(dates, median, color="navy", linewidth=1, label="median")
        axes.margins(x=0)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.set_figwidth(figure.get_figwidth() + 1.2)
    return figure


def _title(result: "Draws") -> str:
    draws = f"{result.draws:,} draw{'s' * (result.draws != 1)}"
    periods = f"{result.periods:,} period{'s' * (result.periods != 1)}"
    return f"{result._facts.run['model']}: {draws} of {periods}"


def _most_moved(result: "Draws") -> list[str]:
    moments, labels = np.asarray(result.moments().values), result._facts.names.labels
    moves = np.nan_to_num(moments[:, 2] / np.maximum(abs(moments[:, 0]), 1))
    return [labels[at] for at in np.sort(np.argsort(-moves, kind="stable")[:PANELS])]
