"""How much memory a run may use, and how its jobs share that."""

import contextlib
import contextvars
import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from .._errors import RefusedValueError
from .._workers import POLL_SECONDS, current_stop

OWN_BYTES = 175 * 10**6
"""What a run takes beside its blocks: Python, Numba, the kernels' scratch, and small buffers."""

_USUAL_BYTES = 2**26  # what takes no more is part of any run, and never refused
_MOST_HOLLOW = 1000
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


def release_freed_memory() -> None:
    """Have glibc give back what is free. A new block seldom fits the gap that an old one left."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)


def room_within(limit: int) -> int:
    """Return what a limit leaves for pixels."""
    return max(limit - OWN_BYTES, _USUAL_BYTES)


def check_memory(size: int, limit: int, way_out: str) -> None:
    """Refuse to take so many bytes beside the run's own."""
    if size > room_within(limit):
        raise RefusedValueError(
            f"it needs {(size + OWN_BYTES) / 1e6:,.1f} MB at once, over the limit of "
            f"{limit / 1e6:,.1f} MB; raise --max-memory, or {way_out}"
        )


def check_not_hollow(declared: int, stored: int, limit: int) -> None:
    """Refuse a huge sparse image that holds next to nothing. Both sizes are of decoded pixels."""
    if declared > max(limit, _MOST_HOLLOW * stored):
        raise RefusedValueError(
            f"it declares {declared / 1e6:,.0f} MB of pixels, but holds almost none; "
            "if that is right, raise --max-memory to that size"
        )


class Budget:
    """The memory for the jobs of one run. A job waits until the others leave it enough."""

    def __init__(self, limit: int) -> None:
        self.room = max(limit - OWN_BYTES, 0)
        self._held: dict[object, int] = {}
        self._waiting: set[object] = set()
        self._changed = threading.Condition()

    @contextlib.contextmanager
    def job(self) -> Iterator[None]:
        """Within the block, `hold` takes from this budget. At its end all is given back."""
        job = object()
        token = _holder.set((self, job))
        try:
            yield
        finally:
            _holder.reset(token)
            with self._changed:
                self._held.pop(job, None)
                self._changed.notify_all()

    def _has_room(self, job: object, size: int) -> bool:
        """A job that is alone always has, and so has one for which all the others wait."""
        others = self._held.keys() - {job}
        return (
            others <= self._waiting or size + sum(map(self._held.__getitem__, others)) <= self.room
        )

    def _hold(self, job: object, size: int) -> None:
        with self._changed:
            self._waiting.add(job)
            try:
                while size > self._held.get(job, 0) and not self._has_room(job, size):
                    current_stop().check()
                    self._changed.wait(POLL_SECONDS)
            finally:
                self._waiting.remove(job)
            self._held[job] = max(size, self._held.get(job, 0))


_holder = contextvars.ContextVar[tuple[Budget, object] | None]("holder", default=None)


def hold(size: int) -> None:
    """Wait until this thread's job may use so many bytes in all. Outside a job, return at once."""
    if holder := _holder.get():
        budget, job = holder
        budget._hold(job, size)
