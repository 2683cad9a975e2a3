"""The stacked Jacobian as one sparse matrix, for known values at which it is singular."""

from typing import Any

import numpy as np

from macrodiff.numerics.tolerance import unit
from macrodiff.paths.problem import PathInputs, PathProblem
from macrodiff.runtime.staging import Array, on_host, run_detached

MAX_WORK = 3e7
"""The limit on periods times squared variables, which bounds the size of the factors."""
NULL = 1e-12


class Stack:
    """The scaled Jacobian of some columns of the path, in which each period's rows are adjacent."""

    def __init__(
        self, problem: PathProblem, path: Array, given: PathInputs, first: Array, columns: Array
    ) -> None:
        import scipy.sparse

        slopes, self.scale = on_host(run_detached(problem.linearise, path, given, first))
        system, (size, width) = problem.system, path.shape
        starts, diagonal = size * np.arange(width), np.arange(size) + size * (width - 1)
        parts = [(diagonal, diagonal, np.ones(size))]
        for shift, on in ((-1, system.on_lag), (0, system.on_now), (1, system.on_lead)):
            at = starts[:-1] + on.rows[:, None], starts[:-1] + size * shift + on.columns[:, None]
            parts.append((*at, slopes.values[on.entries]))
        for back, closing in ((1, slopes.on_last), (2, slopes.on_before_last)):
            led, carried = starts[-1] + system.led, starts[-1] - back * size + problem.carried
            down, across = np.meshgrid(led, carried, indexing="ij")
            parts.append((down, across, -closing))
        rows, places, values = (np.concatenate([p[k].ravel() for p in parts]) for k in range(3))
        used = (places >= 0) & (values != 0)
        rows, places = rows[used], places[used]
        values = values[used] * self.scale.weights.T.ravel()[rows] * unit(path).T.ravel()[places]
        self._shape, self._kept = path.shape, (starts[columns, None] + np.arange(size)).ravel()
        whole = scipy.sparse.csr_array((values, (rows, places)), (path.size, path.size))
        self._matrix = whole[self._kept][:, self._kept]
        self.finite = np.isfinite(self._matrix.data).all()

    def least_squares(self, target: Array, damping: float) -> Array:
        """The Levenberg-Marquardt step for a scaled target, in units."""
        side = np.pad(target.T.ravel()[self._kept], (0, len(self._kept)))
        return self._spread(self._factors(damping).solve(side))[1]

    def dependent_parts(self) -> tuple[Array, Array]:
        """By period: the equations that depend on one another, and the variables left open."""
        factors = self._factors(NULL)
        probe = np.random.default_rng(0).uniform(1, 2, 2 * len(self._kept))
        for _ in range(3):  # Inverse iteration leaves only the part in the two null spaces.
            probe = NULL * factors.solve(probe)
        left, right = (
            abs(part) > max(1e-4 * abs(part).max(), 1e-9) for part in self._spread(probe)
        )
        return left, right

    def _factors(self, damping: float) -> Any:
        """Those of a matrix that is always regular, and does not square the condition number."""
        import scipy.sparse.linalg

        ridge = damping * scipy.sparse.identity(len(self._kept))
        blocks = [[ridge, self._matrix], [self._matrix.T, -ridge]]
        return scipy.sparse.linalg.splu(scipy.sparse.bmat(blocks, format="csc"))

    def _spread(self, halves: Array) -> Array:
        paths = np.zeros((2, np.prod(self._shape)))
        paths[:, self._kept] = halves.reshape(2, -1)
        return paths.reshape(2, *self._shape[::-1]).transpose(0, 2, 1)


def affordable(problem: PathProblem, columns: Array) -> bool:
    return len(columns) == 1 or len(columns) * problem.system.size**2 <= MAX_WORK
