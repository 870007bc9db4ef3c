import sys
from pathlib import Path

import pytest

from skcumtest._memory import memory_limit

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows needs no limit")


@pytest.fixture
def system(monkeypatch):
    """The files in which a machine with much free memory describes itself."""
    files = {"/proc/meminfo": "MemAvailable: 200000000 kB\n"}

    def read_text(path):
        if str(path) not in files:
            raise FileNotFoundError(path)
        return files[str(path)]

    monkeypatch.setattr(Path, "read_text", read_text)
    return files


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_any_enclosing_cgroup_counts(system, membership, file):
    system["/proc/self/cgroup"] = membership
    system["/sys/fs/cgroup/job/step/memory.max"] = "max\n"
    system[f"/sys/fs/cgroup/{file}"] = f"{2**28}\n"
    assert memory_limit() == 2**28


@pytest.mark.parametrize(
    ("limit", "usage", "cache"),
    [
        ("memory.max", "memory.current", "inactive_file"),
        ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "total_inactive_file"),
    ],
)
def test_what_a_container_uses_counts_but_not_its_idle_cache(system, limit, usage, cache):
    root = Path("/sys/fs/cgroup")
    system[str(root / limit)] = "1000\n"
    system[str(root / usage)] = "700\n"
    system[str((root / usage).with_name("memory.stat"))] = f"anon 500\n{cache} 100\n"
    assert memory_limit() == 400


def test_addresses_in_use_count_against_ulimit(system, monkeypatch):
    system["/proc/self/status"] = f"VmSize: {2**20} kB\n"
    monkeypatch.setattr("resource.getrlimit", lambda kind: (2**30 + 2**28, -1))
    assert memory_limit() == 2**28
