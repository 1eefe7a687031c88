import os

import pytest

import gridscan as gs
from gridscan.arrays import allocation


@pytest.fixture
def large_node(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(16)), raising=False)
    monkeypatch.setattr(allocation, "_own_quotas", list)
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)
    return monkeypatch


def test_the_count_follows_the_allocation_and_not_the_node(large_node):
    assert allocation.thread_count(None) == 16
    large_node.setenv("SLURM_CPUS_ON_NODE", "8")
    assert allocation.thread_count(None) == 8
    large_node.setenv("SLURM_CPUS_PER_TASK", "4")
    assert allocation.thread_count(None) == 4
    large_node.setattr(allocation, "_own_quotas", lambda: [3])
    assert allocation.thread_count(None) == 3
    assert allocation.thread_count(7) == 7


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, [3]),
        (
            "4:cpu,cpuacct:/job",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "100000\n",
                "cpu,cpuacct/cpu.cfs_period_us": "50000\n",
            },
            [2],
        ),
        (
            "4:cpuacct,cpu:/",
            {"cpu,cpuacct/cpu.cfs_quota_us": "300000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            [3],
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, []),
    ],
)
def test_cgroup_quotas(tmp_path, membership, files, expected):
    assert allocation.cgroup_quotas(system(tmp_path, membership, files)) == expected


def system(root, membership, files):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (contents | {"proc/self/cgroup": membership}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/memory.max": "5000\n", "job/step/memory.max": "max\n"}),
        ("3:memory:/job\n2:cpu:/other", {"memory/job/memory.limit_in_bytes": "5000\n"}),
    ],
)
def test_cgroup_memory_limits(tmp_path, membership, files):
    assert allocation.cgroup_memory_limits(system(tmp_path, membership, files)) == [5000]


@pytest.mark.parametrize(
    "limit",
    [{"SLURM_MEM_PER_NODE": "200"}, {"SLURM_MEM_PER_CPU": "50", "SLURM_CPUS_ON_NODE": "4"}, {}],
)
def test_a_scan_in_memory_must_fit_the_allocation(monkeypatch, limit):
    for name, value in limit.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(allocation, "cgroup_memory_limits", lambda: [] if limit else [200 << 20])
    with pytest.raises(gs.InputError, match=r"needs 0.9 GB of memory and .* may use 0.2 GB"):
        gs.scan(gs.Grid.cube(101), lazy=False)
