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


def test_addresses_in_use_count_against_ulimit(system, monkeypatch):
    system["/proc/self/status"] = f"VmSize: {2**20} kB\n"
    monkeypatch.setattr("resource.getrlimit", lambda kind: (2**30 + 2**28, -1))
    assert memory_limit() == 2**28
