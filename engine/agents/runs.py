"""Many runs of the economy of enterprises, and which of the published outcomes they show."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.agents.economy import SECTORS, Params, advance, initial_state
from macrodiff.errors import InputError
from macrodiff.model.arguments import by_name, numbers, one_of, whole_number
from macrodiff.model.names import Names
from macrodiff.results.base import Named, known
from macrodiff.results.table import Table
from macrodiff.results.text import format_table
from macrodiff.runtime.cache import enable_cache
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, is_concrete

_TOTALS = ["price_index", "employment", "arrears", "invoices", "payments", "credit", "money"]
_NAMES = Names(
    "series",
    dict.fromkeys(_TOTALS, ()) | dict.fromkeys(["output", "sales", "spoilt", "stocks"], (3,)),
)


class Economies(Named):
    """`result[name]` is by draw and period, and for goods then by sector: corn, iron, spades."""

    def outcomes(self) -> Table:
        """The share of the draws that show each outcome that Moss and Sent report."""
        prices, jobs, arrears, output = (
            self._known(name) for name in ("price_index", "employment", "arrears", "output")
        )
        if prices.shape[1] < 30:
            raise InputError("The outcomes need runs of at least 30 periods.")
        inflation, output = np.diff(np.log(prices)), output.sum(axis=2)
        owed, made = (
            [third.mean(axis=1) for third in np.array_split(series, 3, axis=1)]
            for series in (arrears, output)
        )
        early = output[:, :10]
        shown = {
            "rapid_inflation": inflation.mean(axis=1) > 0.01,
            "volatile_inflation": inflation.std(axis=1) > np.maximum(inflation.mean(axis=1), 0.01),
            "growing_arrears": (np.diff(owed, axis=0) > 0.01 * output[:, 0]).all(axis=0),
            "early_collapse": (early < 0.8 * np.maximum.accumulate(early, axis=1)).any(axis=1),
            "trendless_output": abs(made[2] - made[1]) < 0.1 * made[1],
            "steady_employment": (abs(jobs - jobs[:, :1]) < 0.2 * jobs[:, :1]).all(axis=1),
        }
        return Table(
            Names.of_scalars("outcome", shown), np.mean([*shown.values()], axis=1), "share"
        )

    def to_pandas(self) -> Any:
        """A row for each draw and period."""
        import pandas as pd

        draws, periods, _ = (values := known(self._values, 3)).shape
        index = pd.MultiIndex.from_product(
            [range(draws), range(1, periods + 1)], names=["draw", "period"]
        )
        return pd.DataFrame(values.reshape(len(index), -1), index, list(_NAMES.labels), copy=True)

    def summary(self, most: int | None = 40) -> str:
        draws, periods, _ = (values := known(self._values, 3)).shape
        ends = np.quantile(values[:, -1], [0.1, 0.5, 0.9], axis=0).T
        table = format_table("series", _NAMES.labels, ["10%", "median", "90%"], ends, most)
        return f"Enterprises, {draws} draws. In period {periods}:\n{table}"

    def plot(self) -> Any:
        """A figure with the median, the band from 10% to 90%, and the first draw."""
        from macrodiff.results.charts import panel_grid

        panels = {name: self._known(name) for name in _TOTALS[:3]}
        panels |= {
            f"output of {name}": self._known(f"output[{i}]") for i, name in enumerate(SECTORS)
        }
        title = "Enterprises: median, 10% to 90%, and one draw (thin)"
        figure, grid = panel_grid(list(panels), title, "period")
        for axes, values in zip(grid, panels.values(), strict=True):
            low, median, high = np.quantile(values, [0.1, 0.5, 0.9], axis=0)
            periods = np.arange(1, len(median) + 1)
            axes.fill_between(periods, low, high, alpha=0.25, linewidth=0)
            axes.plot(periods, median)
            axes.plot(periods, values[0], color="0.25", linewidth=0.7)
        return figure

    def _known(self, name: str) -> np.ndarray:
        return _NAMES.take(known(self._values, 3), name)


def enterprises(
    draws: int = 100,
    periods: int = 73,
    *,
    seed: int = 0,
    firms: int = 4,
    params: Mapping[str, Any] | None = None,
) -> Economies:
    """Simulate enterprises that choose rules by endorsement and can leave suppliers unpaid.

    The model is of Moss and Sent's kind, but no replication: all its parameters are assumed. A
    draw depends only on the seed and its own number.

    Args:
        firms: The number in each of the three sectors.
        params: Values from 0 to 1 for `input_share`, `spare_labour`, `spending`, `spoilage`,
            `credit`, `step`, `memory`, `conjecture` or `imitation`.
    """
    draws, periods = (
        whole_number(draws, "draws", 1, 10**6),
        whole_number(periods, "periods", 1, 10**4),
    )
    seed, firms = whole_number(seed, "seed", 0, 2**63 - 1), whole_number(firms, "firms", 1, 100)
    check_memory(
        draws * (3 * periods * _NAMES.size + 200 * firms**2 + 600 * firms), f"{draws} draws"
    )
    values = Params()._asdict()
    for name, value in by_name(params, "params").items():
        value = values[one_of(name, "parameter", values)] = numbers(value, name, ())
        barred = {"input_share": (0, 1), "spending": (0,)}.get(name, ())
        if is_concrete(value) and (not 0 <= value <= 1 or value in barred):
            but = "".join(f", and not {end}" for end in barred)
            raise InputError(f"{name} must be from 0 to 1{but}. It is {value}.")
    enable_cache()
    p = Params(**{name: numbers(value, name) for name, value in values.items()})
    return Economies(_NAMES, _simulate(p, np.int64(seed), np.arange(draws), periods, firms))


@functools.partial(jax.jit, static_argnums=(3, 4))
def _simulate(p: Params, seed: Array, draws: Array, periods: int, firms: int) -> Array:
    def run(draw: Array) -> Array:
        key = jax.random.fold_in(jax.random.key(seed), draw)

        def period(state: Any, date: Array) -> tuple[Any, Array]:
            state, totals = advance(p, state, jax.random.fold_in(key, date))
            return state, jnp.hstack([totals[name] for name in _NAMES])

        start = initial_state(p, firms, jax.random.fold_in(key, 0))
        return lax.scan(period, start, jnp.arange(1, periods + 1))[1]

    return jax.vmap(run)(draws)
