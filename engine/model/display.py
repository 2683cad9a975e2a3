"""A model as Markdown, which notebooks typeset."""

from collections.abc import Sequence

import numpy as np

from macrodiff.model.blueprint import Blueprint
from macrodiff.model.model import Model, param_values
from macrodiff.model.typesetting import symbol, typeset
from macrodiff.results.display import escaped
from macrodiff.runtime.staging import is_concrete

MOST = 40
"""The equations, the definitions and the names of each kind that are shown."""


def as_markdown(model: Model) -> str:
    blueprint, count = model._structure.blueprint, len(model.equations)
    time = "continuous" if blueprint.continuous else "discrete"
    lines = [
        f"**Model {escaped(model.name)}**: {count} equation{'s' * (count != 1)} in {time} time"
    ]
    equations, definitions = typeset(blueprint, blueprint.equations[:MOST])
    rows = [*zip(model.equations, equations, strict=False)]
    rows += [("where", definition) for definition in definitions[:MOST]]
    lines += ["", "| Name | Equation |", "|:--|:--|"]
    lines += [rf"| {escaped(label)} | $\displaystyle {tex.strip()}$ |" for label, tex in rows]
    for total, noun in ((count, "equations"), (len(definitions), "definitions")):
        lines += ["", f"... and {total - MOST} more {noun}"] * (total > MOST)

    values, labels = _values(model), blueprint.params.labels

    groups = {
        "Variables": blueprint.variables.labels,
        "Jumps": [blueprint.variables.labels[at] for at in blueprint.jumps],
        "Exogenous": blueprint.exogenous.labels,
        "Parameters": [label for label in labels if label.partition("[")[0] in model._params],
        "Derived": [label for label in labels if label.partition("[")[0] not in model._params],
    }
    for title, names in groups.items():
        shown = values if title in ("Parameters", "Derived") else {}
        lines += ["", f"**{title}:** {_listed(blueprint, names, shown)}"] * bool(names)
    return "\n".join(lines)


def _values(model: Model) -> dict[str, float]:
    """The parameters by label. A model that is traced or batched has none to show."""
    names = model._structure.blueprint.params
    for name, value in model._params.items():
        if not is_concrete(value) or np.shape(value) != names.shapes[name]:
            return {}
    values = param_values(model)
    return dict(zip(names.labels, np.asarray(values), strict=True)) if is_concrete(values) else {}


def _listed(blueprint: Blueprint, labels: Sequence[str], values: dict[str, float]) -> str:
    items = []
    for label in labels[:MOST]:
        own = f" (${symbol(blueprint, label)}$)" * (label in blueprint.tex_names)
        value = f" = {values[label]:.6g}" if label in values else ""
        items.append(f"<code>{escaped(label)}</code>{own}{value}")
    return ", ".join(items) + f" and {len(labels) - MOST} more" * (len(labels) > MOST)
