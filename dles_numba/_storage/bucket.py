"""Outputs in an object store, which has neither locks nor renames.

A run owns an output through a lease: a small object beside it, which it writes only if there is
none, and then renews every second or two. Whoever sees it unchanged for long takes its run for
dead, and takes it over. Only changes count, so no clocks need to agree.

No reader can open an output until it is whole, since the chunks come first and the metadata last.
An output that replaces another is first written beside it, and then copied by the server. It
stays there until a whole store is at the output's place.
"""

import contextlib
import itertools
import json
import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import RefusedRunError
from .._workers import Worker, current_stop, map_on_threads
from . import objects
from .claims import LOCK, PARTIAL, hidden_prefix
from .places import (
    NODE_METADATA,
    NOT_AS_WRITTEN,
    STORE_METADATA,
    Draft,
    Existing,
    Output,
    Staged,
    appeared,
    is_chunk,
    not_replaceable,
)

RENEWAL_SECONDS, DEAD_AFTER_SECONDS = 2.0, 30.0
PENDING_SECONDS = 120.0
"""How long we wait for a server's copies, while none of them is finished."""
_NAMES_AT_ONCE, _COPIES_THROUGH_US = 1000, 8
_WAITS_FOR_COPIES = 1 / 32, 1 / 4, 1
"""For each try, its share of `PENDING_SECONDS`. A listing shows a failed copy as a pending one."""


class Bucket(objects.ObjectUrl):
    """A `Place` in an object store."""

    def write(self, data: Any) -> int:
        data = memoryview(data).cast("B")
        with current_stop().finishing():
            if self.put(data) is None:
                raise _taken_by_another(self)
        return len(data)

    def has_store(self, may_be_unfinished: bool = True) -> bool:
        """What has no metadata yet is no reason to raise while a run may be writing it."""
        if not self.holds_data():
            return False
        if self.is_store():
            return True
        if may_be_unfinished and _lease_object(self).fetch():
            return False
        raise not_replaceable(self)

    @contextlib.contextmanager
    def own_store(self, existing: Existing) -> Iterator[Output]:
        with _leased(self) as lease:
            yield _StoreOutput(self, existing, lease)

    @staticmethod
    def clear_leftovers(targets: Sequence["Bucket"]) -> list[Path]:
        def clear(target: Bucket) -> None:
            # If a run is alive or the server fails, the job will say so.
            with contextlib.suppress(RefusedRunError):
                if _lease_object(target).fetch():
                    with _leased(target):
                        pass

        map_on_threads(clear, targets, Bucket.threads)
        return []


def _taken_by_another(target: Bucket) -> RefusedRunError:
    return RefusedRunError(f"another run is writing {target}")


def _lease_object(target: Bucket) -> Bucket:
    return target.parent / (hidden_prefix(target) + LOCK)


class Proof(NamedTuple):
    """Lets a worker check that it sees the same bucket, and that its run still owns the output."""

    target: Bucket
    run: str

    def check(self) -> None:
        found = _lease_object(self.target).fetch()
        if not found or self.run.encode() not in bytes(found[0]):
            raise RefusedRunError(
                f"another run has taken over {self.target}, or a worker sees another server"
            )


class Lease:
    def __init__(self, target: Bucket) -> None:
        self.proof, self._object = Proof(target, os.urandom(8).hex()), _lease_object(target)
        self.has_begun = False
        """Whether what lies at the target is the unfinished work of this run or of a dead one."""
        self._version: Any = None
        self._renewals, self._lock = 0, threading.Lock()
        self._renewed_at = -math.inf

    def _text(self) -> bytes:
        state = {"run": self.proof.run, "renewals": self._renewals, "has_begun": self.has_begun}
        return json.dumps(state).encode()

    def renew(self) -> None:
        """Take or keep the lease, or raise. Afterwards no other run can take it for a while."""
        with self._lock:
            self._renewals, started = self._renewals + 1, time.time()
            version = self._object.put(self._text(), self._version)
            # A renewal that seemed to fail may have arrived after all.
            if (
                not version
                and (found := self._object.fetch())
                and self.proof.run.encode() in bytes(found[0])
            ):
                version = self._object.put(self._text(), found[1])
            if not version:
                raise _taken_by_another(self.proof.target)
            self._version, self._renewed_at = version, started

    def confirm(self) -> None:
        """Like `renew`, but write only when that is due. Google allows one write a second."""
        if abs(time.time() - self._renewed_at) < RENEWAL_SECONDS:  # this clock counts a sleep too
            self.proof.check()
        else:
            self.renew()

    def begin(self) -> None:
        """Say that what lies at the target is ours from now on, until it is a store."""
        if not self.has_begun:
            self.has_begun = True
            self.renew()

    def wait_for_owner(self) -> None:
        """Return if there is none, or a dead one. Raise as soon as it shows life."""
        first = found = self._object.fetch()
        end = time.monotonic() + DEAD_AFTER_SECONDS
        while found and time.monotonic() < end:
            current_stop().check()
            time.sleep(RENEWAL_SECONDS / 4)
            if (found := self._object.fetch()) and found != first:
                raise _taken_by_another(self.proof.target)
        if found:
            self._version = found[1]
            with contextlib.suppress(ValueError, KeyError, TypeError):
                self.has_begun = json.loads(bytes(found[0]))["has_begun"] is True

    def check_server(self) -> None:
        """An old server ignores the condition of a write, and would let two runs own an output."""
        if self._object.put(b"{}"):
            self.remove()
            raise RefusedRunError(
                f"the server of {self.proof.target} ignores conditional writes, so two runs could "
                "mix their outputs; write to a disk, and upload that"
            )

    def remove(self) -> None:
        self._object.parent.remove([self._object.name])


@contextlib.contextmanager
def _leased(target: Bucket) -> Iterator[Lease]:
    """Own an output, or raise. It is cleaned up after a dead run, and at any end of this one."""
    lease, has_ended, ending = Lease(target), threading.Event(), threading.Lock()
    keepers: list[Worker[None]] = []

    def keep() -> None:
        while not has_ended.wait(RENEWAL_SECONDS):
            with contextlib.suppress(RefusedRunError):  # the owner learns of it at its next step
                lease.renew()

    def end() -> None:
        # If this fails, the lease stays, and the next run cleans up.
        with ending, contextlib.suppress(RefusedRunError):
            if not has_ended.is_set():
                try:
                    _clean_up(target, lease)
                finally:
                    has_ended.set()
                    for each in keepers:
                        each.wait()
                lease.confirm()
                lease.remove()

    def take() -> None:
        lease.renew()
        lease.check_server()
        keepers.append(Worker(keep))

    lease.wait_for_owner()
    lease.has_begun |= not target.holds_data()  # which saves a second write of the lease
    with current_stop().holding(take, end):
        try:
            _clean_up(target, lease)
            yield lease
        finally:
            end()


def _staging(target: Bucket) -> Bucket:
    return target.parent / (hidden_prefix(target) + PARTIAL)


def _is_metadata(name: str) -> bool:
    return name.rpartition("/")[2] in STORE_METADATA or name.endswith(("zmetadata", ".xml"))


def _in_order_of_writing(names: Iterable[str]) -> list[list[str]]:
    """Group the files so that whatever makes a node readable follows all that the node holds."""

    def rank(name: str) -> tuple[int, int, bool]:
        *folders, file = name.split("/")
        is_metadata = _is_metadata(name)
        return is_metadata, -len(folders) if is_metadata else 0, file in NODE_METADATA

    return [list(group) for _, group in itertools.groupby(sorted(names, key=rank), rank)]


def _is_part_of_store(name: str) -> bool:
    return is_chunk(name) or _is_metadata(name)


def _remove_all(folder: Bucket, lease: Lease) -> None:
    """Foreign files go first. If one of them cannot be removed, the store is then still whole."""
    found = folder.names_below()
    foreign = list(itertools.filterfalse(_is_part_of_store, found))
    for names in (foreign, *reversed(_in_order_of_writing(filter(_is_part_of_store, found)))):
        for start in range(0, len(names), _NAMES_AT_ONCE):
            lease.confirm()
            folder.remove(names[start : start + _NAMES_AT_ONCE])


def _clean_up(target: Bucket, lease: Lease) -> None:
    """Remove what is unfinished. A store that has its top metadata is finished.

    A finished one beside the target stays while it is the only one.
    """
    has_store, staging = target.is_store(), _staging(target)
    if has_store:
        lease.has_begun = False
    elif lease.has_begun:
        _remove_all(target, lease)
    if any(staging.objects()) and (has_store or not staging.is_store()):
        _remove_all(staging, lease)


class _StoreOutput:
    def __init__(self, target: Bucket, existing: Existing, lease: Lease) -> None:
        self._target, self._lease = target, lease
        is_replacing = target.has_store(may_be_unfinished=False)
        if is_replacing and existing is not Existing.REPLACE:
            raise appeared(target)
        self._folder = _staging(target) if is_replacing else target
        self.draft = Draft(self._folder, lease.proof.check)
        if not is_replacing:
            lease.begin()

    def _copy_each(self, names: list[str], copy: Callable[[str], object], threads: int) -> None:
        def finish(name: str) -> None:
            with current_stop().finishing():
                copy(name)

        for start in range(0, len(names), _NAMES_AT_ONCE):
            self._lease.confirm()
            map_on_threads(finish, names[start : start + _NAMES_AT_ONCE], threads)

    def _copy_on_server(self, name: str, size: int) -> None:
        (self._target / name).copy_on_server(self._folder / name, size)

    def _copy_through_us(self, name: str) -> None:
        self._target.remove([name])  # a copy that has failed leaves an empty object
        (self._target / name).copy_from(self._folder / name)

    def _missing(self, sizes: dict[str, int], seconds: float) -> list[str]:
        """List the copies that are not whole. Azure shows a pending one as empty, so while there
        is such a one, wait until none has been finished for so many seconds.
        """
        least, end = math.inf, 0.0
        while True:
            found = self._target.sizes()
            missing = [name for name, size in sizes.items() if found.get(name) != size]
            pending = sum(name in found for name in missing)
            if pending < least:
                least, end = pending, time.monotonic() + seconds
            if not pending or time.monotonic() > end:
                return missing
            current_stop().check()
            time.sleep(RENEWAL_SECONDS / 4)

    def _replace(self, sizes: dict[str, int]) -> None:
        """Trust only a listing: S3 can answer a copy with 200, and an error in the body."""
        self._lease.begin()
        _remove_all(self._target, self._lease)
        if stale := [
            name for name, size in self._target.sizes().items() if size and is_chunk(name)
        ]:
            raise RefusedRunError(f"the server does not remove {self._target / stale[0]}")
        missing = list(sizes)
        for share in _WAITS_FOR_COPIES:
            if names := [name for name in missing if sizes[name] <= objects.MOST_BYTES_AT_ONCE]:
                with contextlib.suppress(RefusedRunError):  # the last try below names the cause
                    self._copy_each(
                        names, lambda name: self._copy_on_server(name, sizes[name]), Bucket.threads
                    )
                missing = self._missing(sizes, share * PENDING_SECONDS)
        # What the server will not copy passes through this process.
        is_large = any(sizes[name] > objects.PART_BYTES for name in missing)
        self._copy_each(missing, self._copy_through_us, 1 if is_large else _COPIES_THROUGH_US)
        if missing and self._missing(sizes, 0):
            raise RefusedRunError(f"the server does not keep what we write to {self._target}")

    def _write_metadata(self, folder: Bucket, metadata: Mapping[Path, bytes]) -> None:
        def write(name: str) -> None:
            (folder / name).write(metadata[Path(name)])

        self._lease.confirm()
        for names in _in_order_of_writing(each.as_posix() for each in metadata):
            map_on_threads(write, names, Bucket.threads)

    def publish(self, staged: Staged) -> list[str]:
        sizes = {
            name: size
            for name, size in self._folder.sizes().items()
            if size or str(self._folder / name) in staged.sizes
        }
        if {str(self._folder / name): size for name, size in sizes.items()} != staged.sizes:
            raise RefusedRunError(NOT_AS_WRITTEN)
        self._write_metadata(self._folder, staged.metadata)
        if self._folder == self._target:
            return []
        try:
            self._replace(sizes)
            self._write_metadata(self._target, staged.metadata)
        except RefusedRunError as error:
            raise RefusedRunError(
                f"{error}; if the old store is gone, the new one lies whole at {self._folder}"
            ) from None
        return []
