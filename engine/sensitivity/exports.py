"""A sweep as pandas and xarray objects."""

from collections.abc import Collection
from typing import Any

import numpy as np

from macrodiff.sensitivity.designs import Design
from macrodiff.sensitivity.ledger import Findings
from macrodiff.status import Status


def frame(design: Design, findings: Findings) -> Any:
    """A row a point. If all outputs run along one axis, as paths do, a row for each place on it."""
    import pandas as pd

    outputs, names = findings.outputs, list(findings.values)
    along = {(outputs.axes[name], outputs.shapes[name][:1]) for name in names}
    axis = outputs.axes[names[0]] if len(along) == 1 else None
    index = dict(zip(design.names, design.points.T, strict=True))
    columns: dict[str, np.ndarray] = {}
    repeats = 1 if axis is None else outputs.shapes[names[0]][0]
    if axis is not None:
        index = {name: values.repeat(repeats) for name, values in index.items()}
        index[unused(axis.name, index)] = np.tile(outputs.along(names[0]), len(design.points))
    for name in names:
        labels = outputs.labels[outputs.locate(name)[0]] if axis is None else outputs.elements(name)
        values = findings.values[name].reshape(len(design.points) * repeats, len(labels))
        columns.update(zip([unused(label, index) for label in labels], values.T, strict=True))
    columns[unused("status", [*columns, *index])] = status_names(findings.status).repeat(repeats)
    rows = pd.MultiIndex.from_arrays(list(index.values()), names=list(index))
    return pd.DataFrame(columns, rows if len(index) > 1 else rows.get_level_values(0))


def dataset(title: str, design: Design, findings: Findings) -> Any:
    import xarray as xr

    outputs = findings.outputs
    coordinates: dict[str, Any]
    if design.levels is None:
        leading: tuple[str, ...] = (unused("point", design.names),)
        coordinates = {n: (leading, v) for n, v in zip(design.names, design.points.T, strict=True)}
    else:
        leading, coordinates = design.names, dict(zip(design.names, design.levels, strict=True))
    dimensions: dict[Any, str] = {}
    variables: dict[str, Any] = {}

    def fresh(name: str) -> str:
        return unused(name, [*leading, *coordinates, *variables])

    for name, values in findings.values.items():
        own = [f"{name}_dim_{at}" for at in range(values.ndim - 1)]
        if (axis := outputs.axes[name]) is not None:
            key = (axis, values.shape[1])
            if key not in dimensions:
                dimensions[key] = fresh(axis.name)
                coordinates[dimensions[key]] = np.array(outputs.along(name))
            own[0] = dimensions[key]
        shaped = values.reshape(design.shape + values.shape[1:]).copy()
        variables[fresh(name)] = ((*leading, *own), shaped)
    coordinates[fresh("status")] = (leading, status_names(findings.status).reshape(design.shape))
    return xr.Dataset(variables, coordinates, {"title": title, "design": design.kind})


def failures(design: Design, findings: Findings) -> Any:
    import pandas as pd

    points = sorted(findings.causes)
    columns: dict[str, Any] = dict(zip(design.names, design.points[points].T, strict=True))
    columns[unused("status", columns)] = status_names(findings.status[points])
    columns[unused("cause", columns)] = [findings.causes[point] for point in points]
    return pd.DataFrame(columns, pd.Index(points, dtype=int, name="point"))


def status_names(codes: np.ndarray) -> np.ndarray:
    present, places = np.unique(codes, return_inverse=True)
    return np.array([Status(code).name for code in present], object)[places]


def unused(name: str, taken: Collection[str]) -> str:
    """The name, with underscores after it if a variable or parameter has it already."""
    return unused(f"{name}_", taken) if name in taken else name
