"""Progress bars on standard error. Those of all threads share one display, a line each."""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rich.progress import Progress

Advance = Callable[[float], None]

PATIENCE = 2.0  # seconds
_displays: list["Progress"] = []
_lock = threading.RLock()


@contextlib.contextmanager
def progress_bar(description: str, total: float | None, show: bool | None) -> Iterator[Advance]:
    """Yields the function to call with finished work. `show=None` means on a terminal or in a notebook."""
    if not (_watched() if show is None else show):
        yield lambda _: None
        return
    with _lock:
        if not _displays:
            _displays.append(_new_display())
        (display,) = _displays
        task = display.add_task(description, total=total)
        display.start()
    try:
        yield functools.partial(display.advance, task)
    finally:
        with _lock:
            if len(display.tasks) == 1:
                _displays.pop().stop()
            display.remove_task(task)


def beneath_other_bars(description: str) -> contextlib.AbstractContextManager[Advance]:
    """A line for work of unknown length, which shows only where some bar already does."""
    return progress_bar(description, None, bool(_displays))


@contextlib.contextmanager
def if_slow(description: str) -> Iterator[None]:
    """A line for work of unknown length, which shows on a terminal once the work has taken `PATIENCE`."""
    with contextlib.ExitStack() as lines:
        timer = threading.Timer(PATIENCE, lambda: lines.enter_context(progress_bar(description, None, None)))
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


@contextlib.contextmanager
def bars_hidden() -> Iterator[None]:
    """For writing to standard output, which may be the same terminal."""
    with _lock:
        for display in _displays:
            display.stop()
        try:
            yield
        finally:
            for display in _displays:
                display.start()


def _watched() -> bool:
    return bool(_displays) or sys.stderr.isatty() or "ipykernel" in sys.modules


def _new_display() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    return Progress(*columns, console=console, transient=console.is_terminal, redirect_stdout=False)


class Estimate:
    """Progress through work whose number of steps is unknown: a step of every series does a fifth of what is left."""

    def __init__(self, advance: Advance, series: int) -> None:
        self._advance, self._series, self._left = advance, series, float(series)

    def step(self, stepped: int) -> None:
        done = 0.2 * self._left * min(stepped / self._series, 1)
        self._left -= done
        self._advance(done)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._advance(self._left)
