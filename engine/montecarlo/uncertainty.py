"""Parameters that differ from draw to draw."""

from typing import Any

import numpy as np

from macrodiff.errors import InputError
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.names import Names
from macrodiff.runtime.staging import Array, namespace

_PROBES = np.array([0.01, 0.2, 0.5, 0.7, 0.95])


class Uncertainty:
    """Each parameter has a distribution, which takes uniform numbers, or a value for each draw."""

    def __init__(self, names: Names, params: Any) -> None:
        self._quantiles: dict[str, Any] = {}
        self._values: dict[str, Array] = {}
        shapes = {}
        for name, entry in by_name(params, "params").items():
            shape = shapes[name] = names.locate(name)[1]
            quantile = getattr(entry, "ppf", None) or getattr(entry, "icdf", None)
            if quantile is not None:
                probes = _PROBES.reshape(-1, *[1] * len(shape)) + np.zeros(shape)
                what = f"Each quantile of params[{name!r}]"
                self._values[name] = numbers(quantile(probes), what, probes.shape)
                self._quantiles[name] = quantile
                continue
            values = self._values[name] = numbers(entry, f"params[{name!r}]")
            if values.ndim == 0 or values.shape[1:] != shape:
                raise InputError(
                    f"params[{name!r}] must be a scipy.stats distribution, or hold a value for "
                    "each draw. To give all draws one value, use with_params."
                )
        self.names = Names("uncertain parameter", shapes)
        self._drawn = Names("parameter", {name: shapes[name] for name in self._quantiles})

    @property
    def uniforms(self) -> int:
        """How many a draw takes."""
        return self._drawn.size

    @property
    def identity(self) -> dict[str, Array]:
        """The values, or some quantiles of the distribution."""
        return self._values

    @property
    def lengths(self) -> dict[str, int]:
        return {name: len(v) for name, v in self._values.items() if name not in self._quantiles}

    def values(self, draws: range, uniforms: np.ndarray) -> Array:
        """A row a draw, in the layout of `names`."""
        columns = [
            self._quantiles[name](self._drawn.take(uniforms, name))
            if name in self._quantiles
            else self._values[name][draws.start : draws.stop]
            for name in self.names
        ]
        flat = [column.reshape(len(draws), -1) for column in columns]
        return namespace(flat).concatenate([np.zeros((len(draws), 0)), *flat], axis=1)
