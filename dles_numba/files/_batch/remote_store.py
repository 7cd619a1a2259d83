"""A Zarr output in an object store that no reader can open until it is whole.

The chunks come first, and the metadata last. An output that replaces another is first written
beside it, and then copied by the server.
"""

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from ..._errors import RefusedRunError
from ..._workers import current_stop, map_on_threads
from .._formats.sniffing import STORE_METADATA, is_store
from .._remote import places
from .._remote.urls import Remote
from .atomic import NOT_AS_WRITTEN, not_replaceable
from .leases import Lease, lease_object, leased
from .moves import appeared
from .naming import Existing
from .ownership import PARTIAL, hidden_prefix

_NAMES_AT_ONCE = 1000


def _staging(target: Remote) -> Remote:
    return target.parent / (hidden_prefix(target) + PARTIAL)


def _in_order_of_writing(names: Iterable[str]) -> list[list[str]]:
    """Group the files so that whatever makes a node readable follows all that the node holds."""

    def rank(name: str) -> tuple[int, int, bool]:
        *folders, file = name.split("/")
        is_metadata = file in STORE_METADATA or file.endswith("zmetadata")
        return is_metadata, -len(folders) * is_metadata, file in STORE_METADATA[:3]

    return [list(group) for _, group in itertools.groupby(sorted(names, key=rank), rank)]


def _remove_all(folder: Remote, lease: Lease) -> None:
    for names in reversed(_in_order_of_writing(places.names_below(folder))):
        for start in range(0, len(names), _NAMES_AT_ONCE):
            lease.renew()
            folder.remove(names[start : start + _NAMES_AT_ONCE])


def _clean_up(target: Remote, lease: Lease) -> None:
    """Remove what is unfinished. A store that has its top metadata is finished, and stays."""
    if lease.has_begun and not is_store(target):
        _remove_all(target, lease)
    lease.has_begun = False
    _remove_all(_staging(target), lease)


def has_store(target: Remote, may_be_unfinished: bool = True) -> bool:
    """Tell whether a store is there. Raise for anything else, unless a run may be writing it."""
    if not any(target.objects()):
        return False
    if is_store(target):
        return True
    if may_be_unfinished and lease_object(target).fetch():
        return False
    raise not_replaceable(target)


def clear_leftovers(target: Remote) -> None:
    """Clean up after a dead run. If one is alive or the server fails, the job will say so."""
    with contextlib.suppress(RefusedRunError):
        if lease_object(target).fetch():
            with leased(target, functools.partial(_clean_up, target)):
                pass


class RemoteOutput:
    def __init__(self, target: Remote, existing: Existing, lease: Lease) -> None:
        self._target, self._lease, self.check_on_worker = target, lease, lease.proof.check
        is_replacing = has_store(target, may_be_unfinished=False)
        if is_replacing and existing is not Existing.REPLACE:
            raise appeared(target)
        self.folder = _staging(target) if is_replacing else target
        if not is_replacing:
            self._begin()

    def _begin(self) -> None:
        self._lease.has_begun = True
        self._lease.renew()

    def _replace(self, names: list[str]) -> None:
        def copy(name: str) -> None:
            with current_stop().finishing():
                (self._target / name).copy_from(self.folder / name)

        self._begin()
        _remove_all(self._target, self._lease)
        for start in range(0, len(names), _NAMES_AT_ONCE):
            self._lease.renew()
            map_on_threads(
                copy, names[start : start + _NAMES_AT_ONCE], places.threads_for(self.folder)
            )

    def finish(self, written: Mapping[str, int], metadata: Mapping[Path, bytes]) -> None:
        sizes = {name: size for name, size, _ in self.folder.objects()}
        if {str(self.folder / name): size for name, size in sizes.items()} != written:
            raise RefusedRunError(NOT_AS_WRITTEN)
        if self.folder != self._target:
            self._replace(list(sizes))

        def write(name: str) -> None:
            places.write(self._target / name, metadata[Path(name)])

        self._lease.renew()
        for names in _in_order_of_writing(each.as_posix() for each in metadata):
            map_on_threads(write, names, places.threads_for(self._target))
        self._lease.has_begun = False


@contextlib.contextmanager
def remote_output(target: Remote, existing: Existing) -> Iterator[RemoteOutput]:
    with leased(target, functools.partial(_clean_up, target)) as lease:
        yield RemoteOutput(target, existing, lease)
