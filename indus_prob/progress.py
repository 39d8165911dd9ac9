"""Progress bars on standard error. The library is silent until a caller turns them on."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

T = TypeVar("T")
_display: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextmanager
def show_progress() -> Iterator[None]:
    """Draw a progress bar for each long task inside the block, if standard error is a terminal.

    Example:
        >>> import indus_prob as ip
        >>> with ip.show_progress():
        ...     model = ip.fit(["a b c", "c a"])
    """
    console = Console(stderr=True)
    if _display.get() is not None or not console.is_terminal:
        yield
        return
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    display = Progress(*columns, TimeElapsedColumn(), console=console, transient=True, redirect_stdout=False)
    token = _display.set(display)
    try:
        yield
    finally:
        display.stop()
        _display.reset(token)


def hide_progress() -> None:
    """Draw no more bars in this block, as when results are about to be printed where the bars are."""
    if (display := _display.get()) is not None:
        display.stop()
        _display.set(None)


@contextmanager
def task(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with each amount of work done."""
    display = _display.get()
    if display is None:
        yield lambda amount: None
        return
    handle = display.add_task(description, total=total)
    display.start()
    try:
        yield lambda amount: display.advance(handle, amount)
    finally:
        display.remove_task(handle)
        if not display.tasks:
            display.stop()


def track(items: Sequence[T], description: str) -> Iterator[T]:
    """Iterate over items, and advance a progress bar with each."""
    with task(description, len(items)) as advance:
        for item in items:
            yield item
            advance(1)
