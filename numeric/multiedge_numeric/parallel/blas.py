"""Keeping the linear algebra libraries on one thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from multiedge_numeric.kernels import generate

# Floats in an array just under 32 MiB, the largest size from which glibc learns to keep freed memory.
LARGE_ARRAY = 3_900_000


@cache
def _thread_pools() -> Any:
    """The controller of the libraries' threads. The first call also prepares the allocator for sweeps."""
    with generate.deriving():
        import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that the controller finds it)
        from threadpoolctl import ThreadpoolController

        # Freeing one large array tells glibc to keep such memory. Otherwise it returns every tile's temporaries
        # to the system, and a sweep spends much of its time on page faults.
        np.empty(LARGE_ARRAY)
        return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS threads would fight the sweeps' own, and would make the last digits depend on their number."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield
