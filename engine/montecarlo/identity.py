"""What tells one run from another, as plain data."""

import hashlib
from typing import Any

import numpy as np

from macrodiff.model.structure import Structure

LISTED = 64
"""A larger array is known by its digest."""


def model_hash(structure: Structure) -> str:
    """Of the names and equations. Opaque JAX code is known by its values at a fixed point."""
    blueprint = structure.blueprint
    equations = structure.fingerprint
    if equations is None:
        program = structure.program(blueprint.equations)
        probe = {
            source: 0.6 + 0.3 * np.sin(np.arange(positions.max() + 1) + source[1] / 7)
            for source, positions in program.tape.sources.items()
        }
        equations = plain(program.at(probe), listed=0)
    names = [blueprint.variables.labels, blueprint.exogenous.labels, blueprint.params.labels]
    return hashlib.sha256(repr([names, equations]).encode()).hexdigest()


def plain(value: Any, listed: float = LISTED) -> Any:
    """For JSON. A digest ignores the last digits, which may differ between machines."""
    if isinstance(value, dict):
        return {name: plain(item, listed) for name, item in value.items()}
    if not hasattr(value, "shape"):
        return value
    array = np.asarray(value, np.float64)
    if array.size <= listed:
        return np.where(np.isfinite(array), array, None).tolist()  # type: ignore[call-overload]
    rounded = np.nan_to_num(array).round(10).astype(np.float32) + np.float32(0)
    return {"shape": list(array.shape), "sha256": hashlib.sha256(rounded.tobytes()).hexdigest()}


def differences(stored: Any, wanted: Any, place: str = "") -> list[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict) and "sha256" not in stored:
        return [
            difference
            for key in {**stored, **wanted}
            for difference in differences(
                stored.get(key), wanted.get(key), f"{place} {key}".strip()
            )
        ]
    if _alike(stored, wanted):
        return []
    short = all(len(repr(value)) < 30 for value in (stored, wanted))
    return [f"{place} ({stored!r} there, {wanted!r} here)" if short else place]


def _alike(stored: Any, wanted: Any) -> bool:
    if isinstance(stored, list) and isinstance(wanted, list):
        return len(stored) == len(wanted) and all(map(_alike, stored, wanted))
    if isinstance(stored, float) and isinstance(wanted, float):
        return abs(stored - wanted) <= 1e-11 * abs(wanted) + 1e-15
    return bool(stored == wanted)
