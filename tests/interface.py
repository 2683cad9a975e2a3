"""The public interface, a fact a line. `python -m tests.interface` records additions to it.

Annotations are left out, because their text depends on the versions of Python and the libraries.
"""

import ast
import enum
import inspect
import textwrap
import tomllib
import typing
from pathlib import Path

import typer

import macrodiff as md
from macrodiff import agents, estimation, policy
from macrodiff.cli import app
from macrodiff.runtime.files import write_atomically

SNAPSHOT = Path(__file__).with_name("interface.txt")
PACKAGES = {"": md, "agents.": agents, "estimation.": estimation, "policy.": policy}
PROTOCOLS = {"__call__", "__contains__", "__getitem__", "__iter__", "__len__"}
MADE_BY_USERS = {
    "Adaptive", "Bootstrap", "Endorsements", "Event", "FairTaylor", "Gaussian", "Learning",
    "LinearSystem", "News", "Prior", "Relaxation", "Shooting", "StateSpace", "StudentT",
}  # fmt: skip
"""The constructors of other classes are private."""


def is_ours(value):
    return inspect.isclass(value) and value.__module__.startswith("macrodiff")


def default(parameter):
    if parameter.default is parameter.empty:
        return ""
    return "=" + getattr(parameter.default, "__name__", repr(parameter.default))


def signature(name, function):
    """What a call needs is one line, and each optional keyword another."""
    head, options = [], []
    for parameter in inspect.signature(function).parameters.values():
        prefix = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(
            parameter.kind, ""
        )
        text = prefix + parameter.name + default(parameter)
        if parameter.kind == parameter.KEYWORD_ONLY and default(parameter):
            options.append(text)
        elif parameter.kind == parameter.KEYWORD_ONLY:
            head.append(f"{text}=<required>")
        elif parameter.name != "self":
            head.append(text + " /" * (parameter.kind == parameter.POSITIONAL_ONLY))
    return [f"{name}({', '.join(head)})", *(f"{name}(..., {text})" for text in options)]


def attributes(kind):
    """The names that a class declares, or assigns to `self`."""
    for node in ast.walk(tree := ast.parse(textwrap.dedent(inspect.getsource(kind)))):
        stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if stored and ast.unparse(node.value) == "self":
            yield node.attr
    for node in tree.body[0].body:
        if isinstance(node, ast.AnnAssign):
            yield node.target.id
        elif isinstance(node, ast.Assign):
            yield from map(ast.unparse, node.targets)
        elif isinstance(node, ast.FunctionDef):
            yield node.name


def members(kind):
    names = {name for base in filter(is_ours, kind.__mro__) for name in attributes(base)}
    public = (name for name in names if name in PROTOCOLS or not name.startswith("_"))
    found = {name: inspect.getattr_static(kind, name, None) for name in public}
    return found | dict(getattr(kind, "__members__", {}))  # Python 3.11 wraps those of an enum.


def classes_in(annotation):
    """Our classes among those of an annotation, such as the result of a function."""
    if is_ours(annotation):
        yield annotation
    for part in typing.get_args(annotation):
        yield from classes_in(part)


def python_lines():
    found = [
        (prefix + name, getattr(p, name)) for prefix, p in PACKAGES.items() for name in p.__all__
    ]
    seen = {value for _, value in found}
    for name, value in found:  # It grows by members, and by classes that are only returned.
        if is_ours(value):
            bases = [base.__name__ for base in value.__mro__[1:] if issubclass(base, Exception)]
            yield f"{name}: class" + "".join(f" < {base}" for base in bases)
            if value.__name__ in MADE_BY_USERS:
                yield from signature(name, value.__init__)
            found += [(f"{name}.{member}", part) for member, part in members(value).items()]
        elif isinstance(value, enum.Enum):
            yield f"{name} = {value.value}"
        elif callable(function := inspect.unwrap(getattr(value, "method", value))):
            yield from signature(name, function)
            result = inspect.signature(function).return_annotation
            if isinstance(result, str):
                result = function.__globals__.get(result)
            returned = set(classes_in(result)) - seen
            seen |= returned
            found += [(f"<{kind.__name__}>", kind) for kind in returned]
        else:
            yield name


def command_lines():
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        head = f"$ macrodiff {name}".strip()
        declared = inspect.signature(command.callback).parameters
        ours = [parameter for parameter in command.params if parameter.name in declared]
        arguments = [p.name.upper() for p in ours if not p.opts[0].startswith("-")]
        yield " ".join([head, *arguments])
        for parameter in ours:
            value = default(declared[parameter.name]) or " <required>"
            for flag in [*parameter.opts, *parameter.secondary_opts]:
                if flag.startswith("-"):
                    yield f"{head} {flag}{value}" + " <repeatable>" * parameter.multiple


def present():
    project = tomllib.loads((SNAPSHOT.parents[1] / "pyproject.toml").read_text())["project"]
    models = (f"load({name!r})" for name in project["entry-points"]["macrodiff.models"])
    return {*python_lines(), *command_lines(), *models}


def recorded():
    return set(SNAPSHOT.read_text(encoding="utf-8").splitlines()) if SNAPSHOT.exists() else set()


if __name__ == "__main__":
    lines = recorded() | present()  # It never drops a line, so it cannot hide a removal.
    write_atomically(SNAPSHOT, "".join(f"{line}\n" for line in sorted(lines)).encode())
