"""A status line on the terminal for work that takes a while. Elsewhere nothing is shown."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from multiedge_numeric.progress import doing, has_listener, listening

DELAY = 0.7  # seconds; work that is done sooner shows nothing
REFRESHES_PER_SECOND = 5


class _StatusLine:
    """The latest text and the time taken. It is drawn by a thread of its own, so it moves during any long step."""

    def __init__(self, text: str, delay: float) -> None:
        self._text = text
        self._began = time.monotonic()
        self._live: Any = None
        self._timer = threading.Timer(delay, self._start)
        self._timer.start()

    def update(self, text: str) -> None:
        self._text = text

    def close(self) -> None:
        self._timer.cancel()
        self._timer.join()
        if self._live:
            self._live.stop()

    def _start(self) -> None:
        from rich.console import Console
        from rich.live import Live

        self._live = Live(
            get_renderable=lambda: f"{self._text} ({time.monotonic() - self._began:.0f} s)",
            console=Console(stderr=True, markup=False, highlight=False),
            refresh_per_second=REFRESHES_PER_SECOND,
            transient=True,
            redirect_stdout=False,  # or results that are piped would end on the terminal
        )
        self._live.start(refresh=True)


@contextmanager
def in_progress(text: str, wanted: bool | None = None) -> Iterator[None]:
    """Show the progress of the work inside, or of the decorated function. Inside another, it takes over that line.

    If progress is `wanted` it shows at once, and without a terminal each report is a line. False shows nothing.
    """
    if wanted is False:
        with listening(lambda text: None):
            yield
    elif has_listener():
        doing(text)
        yield
    elif sys.stderr and sys.stderr.isatty():
        line = _StatusLine(text, 0.0 if wanted else DELAY)
        try:
            with listening(line.update):
                yield
        finally:
            line.close()
    else:
        with listening((lambda text: print(text, file=sys.stderr)) if wanted else None):
            yield
