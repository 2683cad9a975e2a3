"""Find a model by its name or its file."""

import contextlib
import inspect
import os
import runpy
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from macrodiff.errors import InputError, listing, suggestion, unknown_name
from macrodiff.model.arguments import by_name
from macrodiff.model.model import Model, from_blueprint, structure_of
from macrodiff.runtime.progress import stage

_neighbours: set[str] = set()
"""Modules that only the last user's file could import. The next may have its own of these names."""


def load(
    source: str | os.PathLike[str],
    *,
    defines: Mapping[str, Any] | None = None,
    steady_state: Callable[..., Any] | str | None = None,
) -> Model:
    """Load a Dynare `.mod` file, a built-in model, or `"file.py:name"`.

    `defines` sets a .mod file's macro variables. In a Python file, `name` is a model, or a
    function that takes `defines` as keyword arguments and returns one; it may be left out if the
    file holds just one model. Loading a Python file runs it. A .mod file is only ever read.

    `steady_state` stands in for a .mod file's `_steadystate.m`: a function `(x, p)` of the
    exogenous series and parameters, or its `"file.py:name"`. It returns a dict of variables, and
    of any parameters that it sets.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"load takes a name or a path, not {type(source).__name__}.")
    text, settings = os.fspath(source), by_name(defines, "defines")
    with stage(f"reading {Path(text).name}"):
        file, _, name = text.rpartition(":")
        if text.lower().endswith((".mod", ".dyn")) and not file.endswith(".py"):
            from macrodiff.dynare.reader import read_mod

            return from_blueprint(read_mod(text, settings, steady_function(steady_state)))
        if steady_state is not None:
            raise InputError(f"steady_state is for .mod files, and {text} is not one.")
        if text.endswith(".py"):
            return _from_python(Path(text), "", settings)
        if file.endswith(".py"):
            return _from_python(Path(file), name, settings)
        available = built_in()
        if text not in available:
            raise InputError(
                f"{text!r} is not a built-in model, a .mod file or FILE.py:NAME."
                + suggestion(text, [*available, *map(str, Path().glob("*.mod"))])
            )
        return _build(available[text].load(), text, settings)


def steady_function(given: Any) -> Callable[..., Any] | None:
    if given is None or callable(given):
        return given
    file, _, name = given.rpartition(":") if isinstance(given, str) else ("", "", "")
    if not file.endswith(".py"):
        raise InputError(f"steady_state must be a function or FILE.py:NAME, not {given!r}.")
    with python_file(Path(file)) as contents:
        if not callable(contents.get(name)):
            functions = [key for key, value in contents.items() if inspect.isfunction(value)]
            raise unknown_name(f"function in {file}:", name, functions)
        return contents[name]


def built_in() -> dict[str, Any]:
    """The entry points of the built-in models, by name."""
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group="macrodiff.models")}


def built_in_descriptions() -> dict[str, str]:
    """The first line of each built-in model's docstring."""
    described = {}
    for name, point in sorted(built_in().items()):
        found = point.load()
        text = (
            structure_of(found).blueprint.description if isinstance(found, Model) else found.__doc__
        )
        described[name] = (text or "").partition("\n")[0]
    return described


def _from_python(file: Path, name: str, defines: dict[str, Any]) -> Model:
    with python_file(file) as contents:
        models = [key for key, value in contents.items() if isinstance(value, Model)]
        if not name and len(models) != 1:
            held = f"several models ({listing(models)})" if models else "no model"
            raise InputError(f"{file} holds {held}. Name one as {file}:NAME.")
        name = name or models[0]
        if name not in contents:
            functions = [key for key, value in contents.items() if inspect.isfunction(value)]
            raise unknown_name(f"model in {file}:", name, models + functions)
        return _build(contents[name], name, defines)


@contextlib.contextmanager
def python_file(file: Path) -> Iterator[dict[str, Any]]:
    """Run a user's file, and give its names. It can import its neighbours, as a script can."""
    if not file.is_file():
        raise InputError(f"There is no file {file}.")
    folder = file.resolve().parent
    for name in [name for name in sys.modules if name.partition(".")[0] in _neighbours]:
        del sys.modules[name]
    _neighbours.clear()
    loaded = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield runpy.run_path(str(file), run_name=f"macrodiff_model_{file.stem}")
    finally:
        sys.path.remove(str(folder))
        if folder not in (Path(entry).resolve() for entry in sys.path):
            _neighbours.update(name for name in set(sys.modules) - loaded if _is_in(folder, name))


def _is_in(folder: Path, module: str) -> bool:
    own = getattr(sys.modules[module], "__file__", None)
    if own is None:  # Built in, or a folder without __init__.py.
        return hasattr(sys.modules[module], "__path__") and (folder / module).is_dir()
    return Path(own).parent in (folder, folder / module)


def _build(found: Any, name: str, defines: dict[str, Any]) -> Model:
    if isinstance(found, Model):
        if defines:
            raise InputError(
                f"Model {name!r} has no macro variables, so {listing(defines)} cannot be defined. "
                "Set parameters with --set or with_params."
            )
        return found
    if callable(found):
        try:
            inspect.signature(found).bind(**defines)
        except TypeError as error:
            raise InputError(
                f"{name} is not a model, and cannot be called to make one: {error}."
            ) from None
        found = found(**defines)
    if not isinstance(found, Model):
        raise InputError(f"{name} is not a model. Decorate it with @macrodiff.discrete(...).")
    return found
