"""A status line for long fits."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

DELAY = 1.0  # seconds; a fit that is done sooner shows nothing


@contextmanager
def shown(wanted: bool | None) -> Iterator[Callable[[int, float], None]]:
    """Yield the solver's callback. Without a terminal, progress that was asked for is a line for each step."""
    on_terminal = sys.stderr and sys.stderr.isatty()
    if wanted is False or not on_terminal:
        yield _print_step if wanted else _ignore_step
        return
    from rich.console import Console

    status: Any = Console(stderr=True).status("Fitting")
    timer = threading.Timer(0.0 if wanted else DELAY, status.start)
    timer.start()
    try:
        yield lambda step, worst: status.update(_text(step, worst))
    finally:
        timer.cancel()
        timer.join()
        status.stop()


def _print_step(step: int, worst: float) -> None:
    print(_text(step, worst), file=sys.stderr)


def _ignore_step(step: int, worst: float) -> None:
    pass


def _text(step: int, worst: float) -> str:
    return f"Fitting: step {step}, worst residual {worst:.1e}"
