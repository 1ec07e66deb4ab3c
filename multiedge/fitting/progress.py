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
    if not (sys.stderr and sys.stderr.isatty()) or wanted is False:
        yield (lambda step, worst: print(_text(step, worst), file=sys.stderr)) if wanted else (lambda step, worst: None)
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


def _text(step: int, worst: float) -> str:
    return f"Fitting: step {step}, worst residual {worst:.1e}"
