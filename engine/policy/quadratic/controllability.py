"""What the instruments can move."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from macrodiff.errors import listing
from macrodiff.model.arguments import tolerance, whole_number
from macrodiff.model.blueprint import MAX_PERIODS
from macrodiff.numerics.dense import NULL, equilibrate
from macrodiff.results.base import Shown


@dataclass(frozen=True, repr=False)
class Controllability(Shown):
    """The instruments can steer `rank` independent combinations of the `targets`."""

    targets: tuple[str, ...]
    rank: int
    singular_values: np.ndarray
    """Of the targets' rows of [B, AB, ...]. Unlike the rank, they depend on the units."""
    immovable: np.ndarray
    """A row for each combination of the targets that no instrument changes."""

    @property
    def controllable(self) -> bool:
        return self.rank == len(self.targets)

    def to_pandas(self) -> Any:
        """A DataFrame of `immovable`."""
        import pandas as pd

        return pd.DataFrame(self.immovable, columns=list(self.targets), copy=True)

    def summary(self) -> str:
        lines = [f"Rank {self.rank} of {len(self.targets)}, for {listing(self.targets)}."]
        for row in self.immovable:
            terms = [f"{w:+.4g} {name}" for w, name in zip(row, self.targets, strict=True) if w]
            lines.append(f"No instrument moves {' '.join(terms).removeprefix('+')}.")
        return "\n".join(lines)


def controllability(
    a: np.ndarray, b: np.ndarray, rows: np.ndarray, labels: tuple[str, ...], periods: Any, tol: Any
) -> Controllability:
    """The powers of A soon all point one way, so the rank comes from an orthogonal staircase."""
    most = len(a) if periods is None else whole_number(periods, "periods", 1, MAX_PERIODS)
    tol, most = tolerance(tol), min(most, len(a))
    reach = _reach(a, b)
    units, sizes = equilibrate(reach)
    moved = reach.any(axis=1)
    scaled = (units * moved)[:, None] * a * moved / units
    basis, block, steps = np.zeros((len(a), 0)), units[:, None] * b * sizes, 0
    least = tol * np.linalg.norm(block)
    while block.size and steps < most:
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        left, singular, _ = np.linalg.svd(block, full_matrices=False)
        new = left[:, singular > least]
        basis, block, steps = np.hstack([basis, new]), scaled @ new, steps + 1
        least = tol * np.linalg.norm(abs(scaled) @ abs(new))
    left, singular, _ = np.linalg.svd(basis[rows])
    rank = int((singular > tol).sum())
    blocks = [b]
    while len(blocks) < (steps if periods is None else most):
        blocks.append(a @ blocks[-1])
    return Controllability(
        tuple(labels[at] for at in rows),
        rank,
        np.linalg.svd(np.hstack(blocks)[rows], compute_uv=False),
        _echelon(left[:, rank:].T, units[rows], tol),
    )


def effects(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether each column of B ever moves each state. Effects that cancel do not count."""
    found, size = b != 0, abs(a)
    for _ in range(len(a) - 1):
        if ((size @ found != 0) <= found).all():
            break
        b = _next_block(a, size, b)
        b = b / np.maximum(abs(b).max(axis=0), 1e-300)
        found |= b != 0
    return found


def _next_block(a: np.ndarray, size: np.ndarray, block: np.ndarray) -> np.ndarray:
    product = a @ block
    return np.where(abs(product) > NULL * (size @ abs(block)), product, 0.0)


def _reach(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The size of the terms in each instrument's effects on each state, which gives their units."""
    a = a / max(abs(np.linalg.eigvals(a)).max(), 1.0)
    reach, size = abs(b), abs(a)
    for _ in range(len(a) - 1):
        reach, b = np.maximum(reach, size @ abs(b)), _next_block(a, size, b)
    return reach


def _echelon(directions: np.ndarray, units: np.ndarray, tol: float) -> np.ndarray:
    """The same space in the targets' own units. Each row has a 1 where the others have a 0."""
    import scipy.linalg

    if not len(directions):
        return directions
    pivots = np.sort(scipy.linalg.qr(directions, pivoting=True)[2][: len(directions)])
    solved = np.linalg.solve(directions[:, pivots], directions)
    return np.where(abs(solved) > tol, solved, 0.0) * units / units[pivots, None]
