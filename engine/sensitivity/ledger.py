"""Keep what the points of a sweep gave: their outputs, or why they failed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from macrodiff.errors import listing
from macrodiff.model.names import Shape
from macrodiff.runtime.devices import from_all_processes
from macrodiff.sensitivity.outputs import Axis, Outputs, UnreadableResult
from macrodiff.status import OK, Status


class Failure(NamedTuple):
    status: int
    cause: str


class Findings(NamedTuple):
    """Arrays whose first axis is the point. A failed point holds NaN, or empty text."""

    outputs: Outputs
    values: dict[str, np.ndarray]
    status: np.ndarray
    causes: dict[int, str]

    def output(self, name: str) -> np.ndarray:
        """An output, or the one number of it that a label such as `C@3` stands for."""
        if name in self.values:
            return self.values[name]
        position = self.outputs.locate(name)[0].start
        whole = next(
            other for other in self.values if self.outputs.locate(other)[0].stop > position
        )
        return self.flat(whole)[:, position - self.outputs.locate(whole)[0].start]

    def flat(self, name: str) -> np.ndarray:
        return self.values[name].reshape(len(self.status), -1)

    @property
    def texts(self) -> list[str]:
        """The outputs that are words, such as a verdict."""
        return [name for name, values in self.values.items() if values.dtype.kind == "U"]

    def numbers(self) -> tuple[Outputs, np.ndarray]:
        """The other outputs, and their values by point and label."""
        texts = self.texts
        shapes = {n: shape for n, shape in self.outputs.shapes.items() if n not in texts}
        table = np.hstack([np.zeros((len(self.status), 0)), *map(self.flat, shapes)])
        return Outputs(shapes, self.outputs.axes), table


class Ledger:
    """The findings for one process's points. An output's axis may differ in length among them."""

    def __init__(
        self, count: int, example: Mapping[str, np.ndarray], axes: Mapping[str, Axis | None]
    ) -> None:
        self._axes = dict(axes)
        self._values = {
            name: _blank((count, *value.shape), value.dtype.kind == "U")
            for name, value in example.items()
        }
        self._uneven: set[str] = set()
        self._status = np.full(count, OK, np.int32)
        self._causes: dict[int, str] = {}

    def record(
        self,
        rows: int | np.ndarray,
        values: Mapping[str, np.ndarray],
        axes: Mapping[str, Axis | None],
    ) -> None:
        """The outputs of one point, or of several with the point first."""
        for name, value in values.items():
            kept, shape = self._values[name], value.shape[np.ndim(rows) :]
            if shape == kept.shape[1:]:
                kept[rows] = value
                continue
            if axes[name] is None or self._axes[name] is None or shape[1:] != kept.shape[2:]:
                raise UnreadableResult(
                    f"Output {name} has shape {kept.shape[1:]} at one point and {shape} at another."
                )
            self._uneven.add(name)
            if shape[0] > kept.shape[1]:
                kept = self._values[name] = _padded(kept, shape[0])
                self._axes[name] = axes[name]
            kept[rows, : shape[0]] = value

    def fail(self, row: int, failure: Failure) -> None:
        self._status[row], self._causes[row] = failure

    def findings(self) -> Findings:
        """Those of all processes, which must all ask."""
        names = list(self._values)
        own: dict[str, np.ndarray] = {
            "status": self._status,
            "causes": np.frombuffer(_joined(self._causes), np.uint8),
            "uneven": np.array([name in self._uneven for name in names], bool),
        }
        for at, (name, kept) in enumerate(self._values.items()):
            own[f"values {at}"] = kept.astype(str) if kept.dtype == object else kept
            if (axis := self._axes[name]) is not None and axis.labels is not None:
                own[f"labels {at}"] = np.array(axis.labels)
        parts = from_all_processes(own)

        values, axes, uneven = {}, dict(self._axes), np.any([p["uneven"] for p in parts], axis=0)
        for at, name in enumerate(names):
            values[name] = _stacked([part[f"values {at}"] for part in parts])
            if uneven[at] and (axis := axes[name]) is not None and axis.labels is not None:
                longest = max((part[f"labels {at}"] for part in parts), key=len)
                axes[name] = Axis(axis.name, tuple(longest.tolist()))
        status = np.concatenate([part["status"] for part in parts])
        texts = b"".join(part["causes"].tobytes() for part in parts).decode().split("\n")
        causes = dict(zip(np.flatnonzero(status != OK).tolist(), texts, strict=False))
        outputs = Outputs({name: array.shape[1:] for name, array in values.items()}, axes)
        found = Findings(outputs, values, status, causes)
        _mark_not_finite(found, {name for at, name in enumerate(names) if uneven[at]})
        return found


def _mark_not_finite(found: Findings, uneven: set[str]) -> None:
    """A point fails if it lacks a number that others have, or has none at all.

    A number that no point has, like the variance of a random walk, is no fault of the points.
    """
    lacking, has_any = {}, np.zeros(len(found.status), bool)
    for name, values in found.values.items():
        if values.dtype.kind == "U" or name in uneven:
            has_any[:] = True
            continue
        finite = np.isfinite(values).reshape(len(values), -1)
        lacking[name] = (~finite & finite.any(axis=0)).any(axis=1)
        has_any |= finite.any(axis=1) | (finite.shape[1] == 0)
    faulty = np.any([~has_any, *lacking.values()], axis=0) & (found.status == OK)
    for point in np.flatnonzero(faulty).tolist():
        names = [name for name, lacks in lacking.items() if lacks[point]] or list(lacking)
        found.status[point] = Status.NOT_FINITE
        found.causes[point] = f"The function gave NaN or infinity for {listing(names, 4)}."


def _joined(causes: Mapping[int, str]) -> bytes:
    return "".join(f"{causes[row]}\n" for row in sorted(causes)).encode()


def _blank(shape: Shape, text: bool) -> np.ndarray:
    return np.full(shape, "", object) if text else np.full(shape, np.nan)


def _padded(values: np.ndarray, length: int) -> np.ndarray:
    longer = _blank((len(values), length, *values.shape[2:]), text=False)
    longer[:, : values.shape[1]] = values
    return longer


def _stacked(parts: Sequence[np.ndarray]) -> np.ndarray:
    if len(parts) == 1:
        return parts[0]
    if len({part.shape[1:] for part in parts}) > 1:
        parts = [_padded(part, max(other.shape[1] for other in parts)) for part in parts]
    return np.concatenate(parts)
