"""One line of the table: a comparison and its verdict."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

HEADER = "| Model | Figure | Published | Computed | Tolerance | Verdict |\n" + "|---" * 6 + "|"
MOST_SHOWN = 4


class Row(NamedTuple):
    figure: str
    published: str
    computed: str
    tolerance: str
    matches: bool
    remark: str = ""
    should_match: bool = True

    def noting(self, remark: str) -> "Row":
        return self._replace(remark=remark)

    def known_to_differ(self, why: str) -> "Row":
        return self._replace(remark=why, should_match=False)

    def line(self, model: str) -> str:
        verdict = "Reproduces" if self.matches else "**Does not reproduce**"
        cells = [model, *self[:4], f"{verdict}. {self.remark}" if self.remark else verdict]
        return f"| {' | '.join(cells)} |"


def numbers(figure: str, published: Any, computed: Any, tol: float, relative: float = 0) -> Row:
    """A gap may be `tol` plus `relative` times the figure. A long list shows its worst."""
    published, computed = np.ravel(published), np.ravel(computed)
    if published.shape != computed.shape:
        return Row(figure, f"{published.size} values", f"{computed.size} values", "", False)
    excess = abs(computed - published) / (tol + relative * abs(published))
    if published.size > MOST_SHOWN:
        figure, worst = f"{figure}; the worst of {published.size}", [excess.argmax()]
        published, computed = published[worst], computed[worst]
    limits = [_short(tol)] * bool(tol) + [f"{_short(relative)} relative"] * bool(relative)
    shown = _listed(published), _listed(computed)
    return Row(figure, *shown, " + ".join(limits), bool((excess <= 1).all()))


def roots(figure: str, published: Any, computed: Any, tol: float, relative: float = 0) -> Row:
    """One root of each complex pair, matched one to one."""
    published, computed = (_upper(np.asarray(side, complex)) for side in (published, computed))
    if len(published) == len(computed):
        computed = computed[linear_sum_assignment(abs(published[:, None] - computed))[1]]
    return numbers(figure, published, computed, tol, relative)


def same(figure: str, published: Any, computed: Any) -> Row:
    return Row(figure, str(published), str(computed), "Exact", bool(published == computed))


def _upper(values: np.ndarray) -> np.ndarray:
    return values[values.imag >= 0]


def _short(value: float) -> str:
    return f"{value:.3g}".replace("e-0", "e-")


def _listed(values: np.ndarray) -> str:
    return ", ".join(
        f"{value.real:.8g}" + f" ± {abs(value.imag):.8g}i" * bool(value.imag)
        for value in values.round(12) + 0
    )
