"""How much memory this process may still take, inside a container or a batch job too."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil


def available_memory(root: Path = Path("/")) -> int:
    """Bytes: the least of free memory, and the room under `ulimit` and in each enclosing cgroup."""
    room = [psutil.virtual_memory().available, *_room_under_ulimit()]
    for group, limit_file, usage_key in _cgroups(root):
        with suppress(OSError, ValueError):  # no such controller, or a limit of "max"
            limit = int((group / limit_file).read_text())
            # The group's own total includes file cache, which the kernel gives back on demand.
            usage = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
            room.append(limit - int(usage.get(usage_key, 0)))
    return max(0, min(room))


def _room_under_ulimit() -> Iterator[int]:
    if hasattr(psutil, "RLIMIT_AS"):  # Only Linux and FreeBSD enforce these.
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit = process.rlimit(kind)[0]
            if limit != psutil.RLIM_INFINITY:
                yield limit - taken


def _cgroups(root: Path) -> Iterator[tuple[Path, str, str]]:
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, name = membership.split(":", 2)
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):
            if not controllers:
                yield root / "sys/fs/cgroup" / group, "memory.max", "anon"
            elif "memory" in controllers.split(","):
                yield root / "sys/fs/cgroup/memory" / group, "memory.limit_in_bytes", "total_rss"
