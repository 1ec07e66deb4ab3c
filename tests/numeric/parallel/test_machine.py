"""The limits of containers and of Dask workers."""

import copy
import os
import pickle

import psutil
import pytest

import multiedge as me
from multiedge.api import solution_of
from multiedge_numeric.parallel import machine
from multiedge_numeric.parallel.resources import Resources

VERSION_1 = "4:memory:/pod/job\n3:cpu,cpuacct:/pod/job\n2:pids:/\n"
VERSION_2 = "0::/pod/job\n"


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Describe the control groups of a process on a machine with 64 cores."""

    def describe(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        forget()

    def forget():
        machine.usable_cores.cache_clear()
        machine.usable_memory.cache_clear()

    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    yield describe
    forget()


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (VERSION_2, {"pod/job/memory.max": "400000000\n", "pod/job/cpu.max": "250000 100000\n"}),
        (VERSION_2, {"pod/job/memory.max": "max\n", "pod/memory.max": "400000000\n", "cpu.max": "300000 100000\n"}),
        (
            VERSION_1,
            {
                "memory/memory.limit_in_bytes": "400000000\n",
                "memory/pod/memory.limit_in_bytes": "9223372036854771712\n",
                "cpu/pod/job/cpu.cfs_quota_us": "300000\n",
                "cpu/pod/job/cpu.cfs_period_us": "100000\n",
            },
        ),
    ],
)
def test_the_defaults_keep_within_a_container(container, membership, files):
    container(membership, files)
    assert Resources.of() == Resources(threads=3, memory=2e8)
    assert Resources.of(8, "1GB") == Resources(threads=8, memory=1e9)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("", {}),
        (VERSION_2, {"pod/job/memory.max": "max\n", "pod/job/cpu.max": "max 100000\n"}),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}),
    ],
)
def test_without_limits_the_machine_decides(container, membership, files):
    container(membership, files)
    assert (machine.usable_cores(), machine.usable_memory()) == (64, psutil.virtual_memory().total)


@pytest.mark.slow
def test_a_fit_keeps_within_its_workers_and_can_be_copied():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, memory_limit="900MB", **local) as cluster,
        cluster.get_client() as client,
    ):
        fit = me.Model("strength").fit([("a", "b", 3), ("b", "c", 1), ("c", "a", 2), ("a", "c", 2)], client=client)
        assert solution_of(fit).resources.memory == 450e6
        twins = copy.deepcopy(fit), pickle.loads(pickle.dumps(fit))
    for twin in twins:
        assert twin.constraints().equals(fit.constraints())
