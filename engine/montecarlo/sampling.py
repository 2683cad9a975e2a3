"""The uniform numbers behind each draw. They depend only on the seed and the draw's index."""

import warnings
from typing import Any

import numpy as np

SAMPLINGS = ("random", "antithetic", "sobol")
GROUPS = 32
"""Draws fall in independent groups, whose spread gives the Monte Carlo errors."""

SOBOL_DIMENSIONS = 1024
"""Later numbers of a draw are pseudo-random: so many dimensions gain nothing from more."""
_SOBOL_BITS = 30


class Sampler:
    """Antithetic draws come in mirrored pairs. Each group has its own scrambled Sobol sequence."""

    def __init__(self, seed: int, sampling: str) -> None:
        self.seed, self.sampling = seed, sampling
        self._sequences: dict[int, Any] = {}

    def uniforms(self, draws: range, count: int) -> np.ndarray:
        """A row a draw, strictly between 0 and 1. A longer row begins with the shorter one."""
        paired = self.sampling == "antithetic"
        numbers = np.empty((len(draws), count))
        generator = np.random.Philox(key=self.seed)
        state: Any = generator.state
        for row, draw in zip(numbers, draws, strict=True):
            state["state"]["counter"][-1] = draw // 2 if paired else draw
            generator.state = state
            row[:] = generator.random_raw(count) >> np.uint64(12)
        numbers += 0.5
        numbers /= 2.0**52
        if paired:
            mirrored = numbers[1 - draws.start % 2 :: 2]
            np.subtract(1, mirrored, out=mirrored)
        if self.sampling == "sobol":
            self._overlay_sobol(numbers, draws)
        return numbers

    def _overlay_sobol(self, numbers: np.ndarray, draws: range) -> None:
        for offset, draw in enumerate(draws[:GROUPS]):
            rows = numbers[offset::GROUPS, :SOBOL_DIMENSIONS]
            points = self._sobol_points(draw % GROUPS, draw // GROUPS, len(rows))
            rows[:] = points[:, : rows.shape[1]]

    def _sobol_points(self, group: int, first: int, count: int) -> np.ndarray:
        from scipy.stats import qmc

        if group not in self._sequences:
            scrambler = np.random.default_rng([self.seed, group])
            self._sequences[group] = qmc.Sobol(SOBOL_DIMENSIONS, bits=_SOBOL_BITS, rng=scrambler)
        sequence = self._sequences[group]
        if first < sequence.num_generated:
            sequence.reset()
        if first > sequence.num_generated:
            sequence.fast_forward(first - sequence.num_generated)
        with warnings.catch_warnings():  # A chunk need not be a power of two.
            warnings.simplefilter("ignore", UserWarning)
            return sequence.random(count) + 0.5 / 2**_SOBOL_BITS


def group_count(draws: int, sampling: str) -> int:
    return min(GROUPS, -(-draws // 2) if sampling == "antithetic" else draws)


def members(draws: np.ndarray, total: int, sampling: str) -> np.ndarray:
    """A row for each group of a run of `total` draws, with a one for those of `draws` in it."""
    groups = (draws // 2 if sampling == "antithetic" else draws) % GROUPS
    return (groups == np.arange(group_count(total, sampling))[:, None]).astype(float)
