"""A one-line progress display on standard error, shown once work has taken a while."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator

DELAY_SECONDS = 1.5
BAR = 16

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


@contextlib.contextmanager
def counting(total: int, noun: str, done: int = 0) -> Iterator[Callable[[int], None]]:
    """A stage that shows a bar. It gives a function to call with the number done so far."""
    start, at_start, depth = time.monotonic(), done, len(_stages)

    def bar(done: int) -> str:
        text = f"[{'#' * (BAR * done // total):<{BAR}}] {done:,} of {total:,} {noun}"
        if done == at_start:
            return text
        return (
            f"{text}, {(time.monotonic() - start) * (total - done) / (done - at_start):,.0f} s left"
        )

    def update(done: int) -> None:
        if len(_stages) > depth and threading.current_thread() is threading.main_thread():
            _stages[depth] = bar(done)

    with stage(bar(done)):
        yield update


def _show(done: threading.Event) -> None:
    start, width, wait = time.monotonic(), 0, DELAY_SECONDS
    while not done.wait(wait):
        line = f"{time.monotonic() - start:4.0f} s  {': '.join(_stages)}"[:79]
        print("\r" + line.ljust(width), end="", file=sys.stderr, flush=True)
        width, wait = len(line), 0.25
    if width:
        print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)
