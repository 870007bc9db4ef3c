"""Refusing work that would not fit in memory."""

import os
import sys
from contextlib import suppress
from pathlib import Path


def require_memory(n_bytes: float, request: str, remedy: str) -> None:
    """Refuse, before any work, what the system would kill the process for."""
    if n_bytes > 2**27 and n_bytes > (limit := memory_limit()):
        raise MemoryError(
            f"{request} needs about {n_bytes / 2**30:,.1f} GiB of memory, and the limit here is "
            f"{limit / 2**30:,.1f} GiB. {remedy}"
        )


def memory_limit() -> float:
    """The bytes that are free, or failing that installed, capped by any container or ulimit."""
    limits = []
    with suppress(OSError, IndexError):
        limits.append(
            1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    if sys.platform == "win32":
        return 2**36  # Windows refuses an allocation rather than killing the process later.
    import resource

    limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)
