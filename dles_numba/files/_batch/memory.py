"""How much memory this process may use."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _group_limits() -> Iterator[int]:
    """Yield the limits of this process's control group and of those above it, in either version."""
    for line in _OWN_GROUPS.read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, name = (
            (_GROUPS / "memory", "memory.limit_in_bytes")
            if controllers
            else (_GROUPS, "memory.max")
        )
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # "max" means no limit
                yield int((root / folder / name).read_text())


def usable_memory() -> int:
    """Return the machine's memory, or a container's limit if that is lower."""
    limits = [int(psutil.virtual_memory().total)]
    with contextlib.suppress(OSError, ValueError):
        limits += _group_limits()
    return min(limits)
