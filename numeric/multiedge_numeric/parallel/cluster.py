"""The same bands, swept by the workers of a Dask cluster."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from multiedge_derive.errors import ConvergenceError, InputError
from multiedge_numeric.parallel.blas import serial_blas

CONNECT_SECONDS = 10
WORKER_SECONDS = 60
BANDS_IN_A_TASK = 16


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at this address, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install multiedge with its 'dask' extra.") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, AssertionError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}. Check the address.") from None
    with client:
        yield client


def _work(sweeper: Any, task: Callable[..., Any], bands: range, *arguments: Any) -> list[Any]:
    with serial_blas():
        return [task(sweeper, band, *arguments) for band in bands]


class Cluster:
    """The sweeper is scattered once. A band returns to the same worker, which keeps its distances and Hessian blocks.

    Tasks are pure functions of their arguments, so when a worker dies its bands are simply computed elsewhere.
    """

    def __init__(self, sweeper: Any, client: Any) -> None:
        self._client, self._local = client, sweeper
        self._scatter()

    def _scatter(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise ConvergenceError(f"The Dask cluster has had no worker for {WORKER_SECONDS} s. Start one.") from None
        (self._sweeper,) = self._client.scatter([self._local], broadcast=True, hash=False)

    def each(self, task: Callable[..., Any], *arguments: Any, brief: bool = False) -> Iterator[Any]:
        """Results in the order of the bands, with a bounded number in flight."""
        bands, done = len(self._local.bands), 0
        while done < bands:
            results = self._batch(done, task, arguments)
            done += len(results)
            yield from results

    def _batch(self, first: int, task: Callable[..., Any], arguments: tuple[Any, ...]) -> list[Any]:
        """The next bands, as one task for each thread of the cluster: a task costs more than a small band."""
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        for _ in range(3):
            threads = [worker for worker, count in sorted(self._client.nthreads().items()) for _ in range(count)]
            bands = range(first, min(first + BANDS_IN_A_TASK * len(threads), len(self._local.bands)))
            try:
                futures = [
                    self._client.submit(
                        _work,
                        *(self._sweeper, task, bands[n :: len(threads)], *arguments),
                        pure=False,
                        workers=[worker],
                        allow_other_workers=True,
                    )
                    for n, worker in enumerate(threads[: len(bands)])
                ]
                if results := self._client.gather(futures):
                    return [results[n % len(threads)][n // len(threads)] for n in range(len(bands))]
            except (CancelledError, KilledWorker):
                pass
            self._scatter()  # every copy of the sweeper went down with its worker
        raise ConvergenceError("The Dask workers keep dying. Give them more memory, or lower --memory.")

    def close(self) -> None:
        self._sweeper.release()
