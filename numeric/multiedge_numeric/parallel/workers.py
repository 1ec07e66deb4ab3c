"""Running one task on every band of a job, with the results in the order of the bands."""

from collections.abc import Callable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

Result = TypeVar("Result")


class Banded(Protocol):
    """A job whose work is cut into bands that do not depend on each other."""

    @property
    def bands(self) -> Sized: ...


class Workers(Protocol):
    """Threads, or the workers of a cluster, holding one job."""

    def each(self, task: Callable[..., Result], *arguments: Any, brief: bool = False) -> Iterator[Result]:
        """Yield task(job, band, *arguments) for each band's number, in order.

        A `brief` task would be done with a band before another thread had woken up, so it may stay on this one.
        """

    def close(self) -> None:
        """Let go of the job, and of any work not yet begun."""


class Threads:
    """Workers in this process."""

    def __init__(self, job: Banded, threads: int) -> None:
        self._job = job
        self._bands = range(len(job.bands))
        can_share = threads > 1 and len(self._bands) > 1
        self._pool = ThreadPoolExecutor(threads) if can_share else None

    def each(self, task: Callable[..., Result], *arguments: Any, brief: bool = False) -> Iterator[Result]:
        def on_band(band: int) -> Result:
            return task(self._job, band, *arguments)

        if self._pool is None or brief:
            return map(on_band, self._bands)
        return self._pool.map(on_band, self._bands)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
