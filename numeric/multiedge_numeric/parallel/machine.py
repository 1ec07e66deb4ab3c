"""The cores and memory that this process really has. In a container they are fewer than the machine's."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")  # lines of NUMBER:CONTROLLERS:PATH; version 2 names no controller


@cache
def usable_cores() -> int:
    """The cores that the process may run on, or its quota of processor time rounded up, if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _groups("cpu"):
        version_1 = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        match _numbers(folder / "cpu.max") or version_1:
            case [quota, period] if quota > 0 and period > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


@cache
def usable_memory() -> float:
    """The machine's memory in bytes, or the tightest limit on the process's control groups."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for folder in _groups("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    return min(limit for limit in limits if limit > 0)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's control group and of those above it, since each one's limit binds it."""
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        root = CGROUPS / controller if controllers else CGROUPS
        group = PurePosixPath(path.lstrip("/"))
        for level in (group, *group.parents):
            yield root / level


def _numbers(path: Path) -> list[int]:
    """The numbers in a control file. There are none if it is missing, or says "max" or -1 for no limit."""
    words = _text(path).split()
    return [int(word) for word in words] if all(word.isdigit() for word in words) else []


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
