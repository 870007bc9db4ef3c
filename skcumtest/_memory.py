"""Refusing work that would not fit in memory."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from skcumtest._messages import Message


def require_memory(n_bytes: float, request: str, remedy: str) -> None:
    """Refuse, before any work, what the system would kill the process for."""
    if n_bytes > 2**27 and n_bytes > (limit := memory_limit()):
        raise MemoryError(
            Message(
                f"{request} needs about {n_bytes / 2**30:,.1f} GiB of memory, and the limit here "
                f"is {limit / 2**30:,.1f} GiB. ",
                remedy,
            )
        )


def memory_limit() -> float:
    """The bytes that are free, or failing that installed, capped by any cgroup or ulimit."""
    if sys.platform == "win32":
        return 2**36  # Windows refuses an allocation rather than killing the process later.
    import resource

    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = [_reported("/proc/meminfo", "MemAvailable") or installed, *_cgroup_limits()]
    if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
        # Libraries and threads take a large share of `ulimit -v` before any data is read.
        limits.append(max(0, addresses - _reported("/proc/self/status", "VmSize")))
    return min(limits)


def _reported(file: str, field: str) -> int:
    """Bytes, or 0 on a system that does not say."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path(file).read_text().split(f"{field}:")[1].split()[0])
    return 0


def _cgroup_limits() -> Iterator[int]:
    """What each leaves. A container's is at the root; Slurm and systemd set theirs further down."""
    groups = {Path()}
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers in ("", "memory"):
                own = Path(path.lstrip("/"))
                groups |= {own, *own.parents}
    for group in groups:
        for folder, limit, usage, cache in (
            (group, "memory.max", "memory.current", "inactive_file"),
            (
                "memory" / group,
                "memory.limit_in_bytes",
                "memory.usage_in_bytes",
                "total_inactive_file",
            ),
        ):
            files = Path("/sys/fs/cgroup", folder)
            with suppress(OSError, ValueError):
                yield max(0, int((files / limit).read_text()) - _in_use(files, usage, cache))


def _in_use(files: Path, usage: str, cache: str) -> int:
    """Less the cached files that the system would drop first, as `docker stats` counts it."""
    with suppress(OSError, ValueError, KeyError):
        fields = dict(map(str.split, (files / "memory.stat").read_text().splitlines()))
        return int((files / usage).read_text()) - int(fields[cache])
    return 0
