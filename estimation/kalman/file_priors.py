"""The priors of a .mod file's estimated_params."""

import warnings
from typing import Any

from macrodiff.errors import InputError, MacrodiffWarning
from macrodiff.estimation.fitting.priors import Prior
from macrodiff.estimation.kalman.disturbances import moment_named, settings_of
from macrodiff.model.arguments import by_name
from macrodiff.model.model import Model, given_by, structure_of


def named_priors(model: Model, priors: Any) -> dict[str, Prior]:
    """The file's if `priors` is True, and else those given, by the names that a fit uses."""
    if priors is True:
        if not (found := file_priors(model)):
            raise InputError(
                f"Model {model.name!r} has no priors in an estimated_params block. In Python, give "
                'them by name: priors={"rho": Prior("beta", 0.5, 0.2)}.'
            )
        return found
    blueprint = structure_of(model).blueprint
    return {
        getattr(moment_named(blueprint, name), "name", name): prior
        for name, prior in by_name(priors, "priors").items()
    }


def file_priors(model: Model, **options: Any) -> dict[str, Prior]:
    """`options` are further arguments of each `Prior`."""
    structure, found = structure_of(model), {}
    for entry in settings_of(structure.blueprint).params:
        if entry.prior is None:
            continue
        shape = entry.prior.shape.removesuffix("_pdf")
        mean, std, lower, upper = (
            None if node is None else structure.set_up([node], given_by(model))[0]
            for node in entry.prior[1:]
        )
        if shape.startswith("inv_gamma") and mean is not None and lower is not None:
            mean += lower  # Dynare shifts an inverse gamma after it has matched the mean.
        if shape == "weibull" and lower:
            message = f"The prior of {entry.name} is shifted, though Dynare 5.3 leaves it at zero."
            warnings.warn(message, MacrodiffWarning, stacklevel=2)
        try:
            found[entry.name] = Prior(shape, mean, std, lower=lower, upper=upper, **options)
        except InputError as error:
            raise InputError(f"{entry.name} in estimated_params: {error}") from None
    return found
