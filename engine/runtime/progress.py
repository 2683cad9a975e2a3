"""A one-line progress display on standard error, shown once work has taken a while."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator

DELAY_SECONDS = 1.5

_stages: list[str] = []


def _enabled() -> bool:
    setting = os.environ.get("MACRODIFF_PROGRESS")
    if setting is not None:
        return setting not in ("", "0")
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextlib.contextmanager
def stage(description: str) -> Iterator[None]:
    """Name the work in hand. The outermost stage owns the display."""
    if threading.current_thread() is not threading.main_thread() or not _enabled():
        yield
        return
    _stages.append(description)
    done = threading.Event()
    display = threading.Thread(target=_show, args=(done,), daemon=True)
    outermost = len(_stages) == 1
    if outermost:
        display.start()
    try:
        yield
    finally:
        _stages.pop()
        if outermost:
            done.set()
            display.join()


def _show(done: threading.Event) -> None:
    start, width, wait = time.monotonic(), 0, DELAY_SECONDS
    while not done.wait(wait):
        line = f"{time.monotonic() - start:4.0f} s  {': '.join(_stages)}"[:79]
        print("\r" + line.ljust(width), end="", file=sys.stderr, flush=True)
        width, wait = len(line), 0.25
    if width:
        print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)
