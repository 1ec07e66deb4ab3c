"""Threads, memory and clusters: what a computation may use."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from multiedge_derive.errors import InputError
from multiedge_numeric.parallel.cluster import Cluster, worker_limits
from multiedge_numeric.parallel.machine import usable_cores, usable_memory
from multiedge_numeric.parallel.workers import Banded, Threads, Workers

DEFAULT_MEMORY = 3e9  # bytes
DEFAULT_SHARE = 0.5  # of a process's memory, if that is less; the libraries and the network need the rest
_UNITS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_SIZE = re.compile(
    r"""
    \s* (?P<number> [0-9]* \.? [0-9]+ (?: e \+? [0-9]{1,2} )? )
    \s* (?P<prefix> [kmgt] i? )? b? \s*
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Resources:
    """What a computation may use. It changes the cost of a result, never the result."""

    threads: int
    memory: float  # bytes that one process may spend on a fit
    client: Any = None  # a dask.distributed.Client

    @classmethod
    def of(cls, threads: int | None = None, memory: float | str | None = None, client: Any = None) -> "Resources":
        """From the user's arguments, checked, with defaults for those that are None."""
        if threads is None:
            threads = usable_cores()
        if not isinstance(threads, int | np.integer) or threads < 1:
            raise InputError(f"threads is {threads!r}. Give a whole number from 1.")
        if client is not None and not hasattr(client, "scatter"):
            raise InputError(f"client is a {type(client).__name__}. Give a dask.distributed.Client.")
        budget = _default_memory(client) if memory is None else _bytes(memory)
        return cls(int(threads), budget, client)

    def __reduce__(self) -> tuple[type["Resources"], tuple[int, float]]:
        """A connection cannot be copied, so a copy works on this machine."""
        return Resources, (self.threads, self.memory)

    def require(self, need: float, what: str) -> None:
        """Refuse `what` if it needs more bytes than the budget has."""
        if need > self.memory:
            raise InputError(
                f"{what} needs about {size_text(need)}, and the memory budget is {size_text(self.memory)}. "
                "Raise it with --memory."
            )

    def workers(self, job: Banded) -> Workers:
        """Workers that hold this job. The caller closes them."""
        if self.client is None or self.client.status != "running":  # a fit may outlive its cluster
            return Threads(job, self.threads)
        return Cluster(job, self.client)


def _default_memory(client: Any) -> float:
    """The budget holds for each process, so the smallest of them decides it."""
    limits = [usable_memory(), *worker_limits(client)]
    return min(DEFAULT_MEMORY, DEFAULT_SHARE * min(limits))


def _bytes(memory: float | str) -> float:
    """A number of bytes, or a size such as "500MB" or "2 GiB", in bytes."""
    found = _SIZE.fullmatch(str(memory).lower())
    if not found or float(found["number"]) <= 0:
        raise InputError(f"Cannot read the memory budget {memory!r}. Give bytes, or a size such as 500MB or 8GB.")
    return float(found["number"]) * _UNITS[found["prefix"] or ""]


def size_text(size: float) -> str:
    """A number of bytes for a message, such as "1.25 GB"."""
    for prefix in ("T", "G", "M"):
        unit = _UNITS[prefix.lower()]
        if size >= unit:
            return f"{size / unit:.3g} {prefix}B"
    return f"{size / _UNITS['k']:.3g} kB"
