import os

import pytest

from gridscan.protocol import threads


@pytest.fixture
def large_node(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(16)), raising=False)
    monkeypatch.setattr(threads, "cgroup_quotas", list)
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)
    return monkeypatch


def test_the_count_follows_the_allocation_and_not_the_node(large_node):
    assert threads.thread_count(None) == 16
    large_node.setenv("SLURM_CPUS_ON_NODE", "8")
    assert threads.thread_count(None) == 8
    large_node.setenv("SLURM_CPUS_PER_TASK", "4")
    assert threads.thread_count(None) == 4
    large_node.setattr(threads, "cgroup_quotas", lambda: [3])
    assert threads.thread_count(None) == 3
    assert threads.thread_count(7) == 7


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
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, []),
    ],
)
def test_cgroup_quotas(tmp_path, membership, files, expected):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (contents | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(threads.cgroup_quotas(tmp_path)) == expected
