"""The command line. It imports JAX only once a command runs, so help is immediate."""

import atexit
import gc
import os
import sys
import traceback
import warnings
from typing import Any

from macrodiff.cli.commands import app
from macrodiff.cli.estimate import estimate
from macrodiff.cli.forecast import forecast
from macrodiff.cli.run.command import run as run_file
from macrodiff.cli.stochsim import stochsim
from macrodiff.cli.sweep import sweep
from macrodiff.errors import MacrodiffError

app.command()(estimate)
app.command()(forecast)
app.command("run")(run_file)
app.command()(stochsim)
app.command()(sweep)


def main() -> None:
    """Run a command. A failure is one message and a non-zero exit status."""
    # Collecting among JAX's many long-lived objects takes a sixth of a short run.
    gc.set_threshold(200_000)
    gc.callbacks.append(_spare_the_imports)
    atexit.register(gc.freeze)
    warnings.showwarning = _show_warning
    try:
        app(prog_name="macrodiff")
    except Exception as error:
        if os.environ.get("MACRODIFF_DEBUG"):
            raise
        sys.exit(f"error: {_explain(error)}")


def _spare_the_imports(*_: Any) -> None:
    """The first collection would find little but modules, so they are set aside instead."""
    gc.freeze()
    gc.callbacks.remove(_spare_the_imports)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _explain(error: Exception) -> str:
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}, column {error.offset}: {error.msg}"
    places = [
        f"{frame.f_code.co_filename}, line {line}: "
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).startswith("macrodiff_model_")
    ]
    place = places[-1] if places else ""
    if isinstance(error, MacrodiffError):
        return f"{place}{error}"
    text = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    return place + text if place else f"{text} (set MACRODIFF_DEBUG=1 for a traceback)"
