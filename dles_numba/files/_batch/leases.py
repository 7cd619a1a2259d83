"""Owning an output in an object store, which has neither locks nor renames.

A run owns the output through a small object beside it, which it writes only if there is none, and
then renews every second or two. Whoever sees it unchanged for long takes its run for dead, and
takes it over. Only changes count, so no clocks need to agree.
"""

import contextlib
import json
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ..._errors import RefusedRunError
from ..._workers import Worker, current_stop
from .._remote.urls import Remote, taken_by_another
from .ownership import LOCK, hidden_prefix

RENEWAL_SECONDS, DEAD_AFTER_SECONDS = 2.0, 30.0


def lease_object(target: Remote) -> Remote:
    return target.parent / (hidden_prefix(target) + LOCK)


class Proof(NamedTuple):
    """Lets a worker check that it sees the same bucket, and that its run still owns the output."""

    target: Remote
    run: str

    def check(self) -> None:
        found = lease_object(self.target).fetch()
        if not found or self.run.encode() not in bytes(found[0]):
            raise RefusedRunError(
                f"another run has taken over {self.target}, or a worker sees another server"
            )


class Lease:
    def __init__(self, target: Remote) -> None:
        self.proof, self._object = Proof(target, os.urandom(8).hex()), lease_object(target)
        self.has_begun = False
        """Whether what lies at the target is the unfinished work of this run or of a dead one."""
        self.is_inherited = False
        self._version: Any = None
        self._renewals, self._lock = 0, threading.Lock()

    def _text(self) -> bytes:
        state = {"run": self.proof.run, "renewals": self._renewals, "has_begun": self.has_begun}
        return json.dumps(state).encode()

    def renew(self) -> None:
        """Take or keep the lease, or raise. Afterwards no other run can take it for a while."""
        with self._lock:
            self._renewals += 1
            version = self._object.put(self._text(), self._version)
            # A renewal that seemed to fail may have arrived after all.
            if (
                not version
                and (found := self._object.fetch())
                and self.proof.run.encode() in bytes(found[0])
            ):
                version = self._object.put(self._text(), found[1])
            if not version:
                raise taken_by_another(self.proof.target)
            self._version = version

    def wait_for_owner(self) -> None:
        """Return if there is none, or a dead one. Raise as soon as it shows life."""
        first = found = self._object.fetch()
        end = time.monotonic() + DEAD_AFTER_SECONDS
        while found and time.monotonic() < end:
            current_stop().check()
            time.sleep(RENEWAL_SECONDS / 4)
            if (found := self._object.fetch()) and found != first:
                raise taken_by_another(self.proof.target)
        if found:
            self._version, self.is_inherited = found[1], True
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
def leased(target: Remote, clean_up: Callable[[Lease], None]) -> Iterator[Lease]:
    """Own an output, or raise. `clean_up` runs after a dead run, and at any end of this one."""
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
                    clean_up(lease)
                finally:
                    has_ended.set()
                    for each in keepers:
                        each.wait()
                lease.renew()
                lease.remove()

    def take() -> None:
        lease.renew()
        lease.check_server()
        keepers.append(Worker(keep))

    lease.wait_for_owner()
    with current_stop().holding(take, end):
        try:
            if lease.is_inherited:
                clean_up(lease)
            yield lease
        finally:
            end()
