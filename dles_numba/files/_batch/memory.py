"""How much memory this process may use."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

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


def _machine_memory() -> int:
    if sys.platform == "linux":  # this spares every run the import of psutil
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    import psutil

    return int(psutil.virtual_memory().total)


def usable_memory() -> int:
    """Return the machine's memory, or a container's limit if that is lower."""
    limits = [_machine_memory()]
    with contextlib.suppress(OSError, ValueError):
        limits += _group_limits()
    return min(limits)
