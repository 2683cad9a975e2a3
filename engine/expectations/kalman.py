"""The equations of a regression that is learnt by the Kalman filter, and their steady state.

The first coefficient is the constant, a random walk. The others revert to their prior. At rest
the forecast is then right, the slopes equal their prior, and the covariance is finite.
"""

from typing import Any, NamedTuple

import numpy as np

from macrodiff.expectations.terms import lagged


class Regression(NamedTuple):
    """Terms. Each vector has an element for the constant, and then one for each slope."""

    regressors: np.ndarray
    drift: np.ndarray
    prior: np.ndarray
    noise: Any
    persistence: Any

    def projected(self, coefficients: np.ndarray, periods: int) -> np.ndarray:
        return self.prior + (coefficients - self.prior) * self._decay() ** periods

    def updated(
        self, coefficients: np.ndarray, covariance: np.ndarray, outcome: Any, age: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """One step of the filter, on an outcome whose regressors are `age` periods old."""
        seen, decay = lagged(self.regressors, age), self._decay()
        mean = self.projected(lagged(coefficients, 1), 1)
        spread = _symmetric(lagged(covariance, 1) * np.outer(decay, decay)) + np.diag(self.drift)
        shared = spread @ seen
        gain = shared / (seen @ shared + self.noise)
        return mean + gain * (outcome - seen @ mean), _symmetric(spread - np.outer(gain, shared))

    def at_rest(self, outcome: Any, age: int) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and covariance that `updated` keeps while the data are constant.

        Agents then see a random walk, plus an AR(1), plus noise. Factoring its spectrum gives
        the size of their errors, and with it the stable root of the Riccati equation.
        """
        seen, keep, noise = lagged(self.regressors, age), self.persistence, self.noise
        step, loads = self.drift[0] ** 0.5, (self.drift * seen)[1:]
        wander = loads @ seen[1:] if len(loads) else 0
        fade = ((1 - keep**2) ** 0.5) ** 2  # NaN if the slopes do not revert.
        middle = (
            step * (1 - keep) + ((step**2 + 4 * noise) * (1 + keep) ** 2 + 4 * wander) ** 0.5
        ) / 2
        error = (middle + (middle**2 - 4 * noise * keep) ** 0.5) / 2
        linear = fade * error + keep * (1 + keep) * step
        shared = loads * (2 / (linear + (linear**2 + 4 * keep**2 * wander) ** 0.5))

        covariance = np.empty((len(seen), len(seen)), object)
        covariance[1:, 1:] = (np.diag(self.drift[1:]) - np.outer(shared, shared)) / fade
        covariance[0, 1:] = covariance[1:, 0] = shared * (step / (keep - 1))
        covariance[0, 0] = step * (error - step) - keep * sum(covariance[0, 1:] * seen[1:])
        coefficients = self.prior.copy()
        coefficients[0] = outcome - self.prior @ seen
        return coefficients, covariance

    def _decay(self) -> np.ndarray:
        return np.array([1, *[self.persistence] * (len(self.prior) - 1)], object)


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    """From the lower triangle, so that only it holds states."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix, matrix.T)
