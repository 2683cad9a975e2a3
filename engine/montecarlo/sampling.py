"""The uniform numbers behind each draw. They depend only on the seed and the draw's index."""

import warnings
from typing import Any

import numpy as np

SAMPLINGS = ("random", "antithetic", "sobol")
GROUPS = 32
"""Draws fall in independent groups, whose spread gives the Monte Carlo errors."""

SOBOL_DIMENSIONS = 1024
"""Later numbers of a draw are pseudo-random: so many dimensions gain nothing from more."""
_BITS = 52


class Sampler:
    """Antithetic draws come in mirrored pairs. Each group shifts the Sobol points its own way."""

    def __init__(self, seed: int, sampling: str) -> None:
        self.seed, self.sampling = seed, sampling
        self._sequence: Any = None

    def uniforms(self, draws: range, count: int) -> np.ndarray:
        """A row a draw, strictly between 0 and 1. A longer row begins with the shorter one."""
        paired = self.sampling == "antithetic"
        numbers = np.empty((len(draws), count))
        generator = np.random.Philox(key=self.seed)
        state: Any = generator.state
        for row, draw in zip(numbers, draws, strict=True):
            state["state"]["counter"][-1] = draw // 2 if paired else draw
            generator.state = state
            row[:] = generator.random_raw(count) >> np.uint64(64 - _BITS)
        numbers = _uniform(numbers)
        if paired:
            mirrored = numbers[1 - draws.start % 2 :: 2]
            np.subtract(1, mirrored, out=mirrored)
        if self.sampling == "sobol":
            self._overlay_sobol(numbers, draws)
        return numbers

    def _overlay_sobol(self, numbers: np.ndarray, draws: range) -> None:
        """Draw i takes point i // GROUPS, with its digits flipped as its group's shift says."""
        indices, head = np.array(draws), numbers[:, :SOBOL_DIMENSIONS]
        first = draws.start // GROUPS
        points = self._sobol_points(first, draws[-1] // GROUPS + 1 - first)
        generator = np.random.Philox(key=[self.seed, 1])
        shifts = generator.random_raw((GROUPS, SOBOL_DIMENSIONS)) >> np.uint64(64 - _BITS)
        digits = (points * 2.0**_BITS).astype(np.uint64)[:, : head.shape[1]]
        head[:] = _uniform(
            digits[indices // GROUPS - first] ^ shifts[indices % GROUPS, : head.shape[1]]
        )

    def _sobol_points(self, first: int, count: int) -> np.ndarray:
        from scipy.stats import qmc

        if self._sequence is None or first < self._sequence.num_generated:
            self._sequence = qmc.Sobol(SOBOL_DIMENSIONS, scramble=False)
        if first > self._sequence.num_generated:
            self._sequence.fast_forward(first - self._sequence.num_generated)
        with warnings.catch_warnings():  # A chunk need not be a power of two.
            warnings.simplefilter("ignore", UserWarning)
            return self._sequence.random(count)


def _uniform(digits: np.ndarray) -> np.ndarray:
    return (digits + 0.5) / 2.0**_BITS


def group_count(draws: int, sampling: str) -> int:
    return min(GROUPS, -(-draws // 2) if sampling == "antithetic" else draws)


def members(draws: np.ndarray, total: int, sampling: str) -> np.ndarray:
    """A row for each group of a run of `total` draws, with a one for those of `draws` in it."""
    groups = (draws // 2 if sampling == "antithetic" else draws) % GROUPS
    return (groups == np.arange(group_count(total, sampling))[:, None]).astype(float)
