"""Threads, memory and clusters: where sweeps run."""

import os
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from multiedge_derive.errors import InputError
from multiedge_numeric.parallel.cluster import Cluster
from multiedge_numeric.parallel.workers import Banded, Threads, Workers

DEFAULT_MEMORY = 3e9
_UNITS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


@dataclass(frozen=True)
class Resources:
    threads: int
    memory: float  # bytes that one process may spend on a fit
    client: Any = None  # a dask.distributed.Client

    @classmethod
    def of(cls, threads: int | None = None, memory: float | str | None = None, client: Any = None) -> "Resources":
        if threads is None:
            threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        if not isinstance(threads, int | np.integer) or threads < 1:
            raise InputError(f"threads is {threads!r}. Give a whole number from 1.")
        if client is not None and not hasattr(client, "scatter"):
            raise InputError(f"client is a {type(client).__name__}. Give a dask.distributed.Client.")
        return cls(int(threads), _default_memory() if memory is None else _bytes(memory), client)

    def require(self, need: float, what: str) -> None:
        if need > self.memory:
            raise InputError(
                f"{what} needs about {size_text(need)}, and the memory budget is {size_text(self.memory)}. "
                "Raise it with --memory."
            )

    def workers(self, job: Banded) -> Workers:
        if self.client is None or self.client.status != "running":  # a fit may outlive its cluster
            return Threads(job, self.threads)
        return Cluster(job, self.client)


@cache
def _default_memory() -> float:
    import psutil

    return min(DEFAULT_MEMORY, psutil.virtual_memory().total / 2)


def _bytes(memory: float | str) -> float:
    found = re.fullmatch(r"\s*([0-9]*\.?[0-9]+(?:e\+?[0-9]{1,2})?)\s*([kmgt]i?)?b?\s*", str(memory).lower())
    if not found or float(found[1]) <= 0:
        raise InputError(f"Cannot read the memory budget {memory!r}. Give bytes, or a size such as 500MB or 8GB.")
    return float(found[1]) * _UNITS[found[2] or ""]


def size_text(size: float) -> str:
    unit, name = next((pair for pair in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB")) if size >= pair[0]), (1e3, "kB"))
    return f"{size / unit:.3g} {name}"
