"""A Zarr output on a disk: it is written into a hidden folder, which then gets its name."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ..._errors import RefusedRunError
from ..._workers import Worker, current_stop
from .._remote import places
from .atomic import NOT_AS_WRITTEN, check_free, publish
from .naming import Existing
from .ownership import Claim, claimed
from .syncing import sync_store


def _sizes_below(folder: Path) -> tuple[dict[str, int], list[str]]:
    """Return the size of each file in a store, and its folders."""
    sizes, folders = {}, []
    for parent, _, names in os.walk(folder):
        folders.append(parent)
        for path in (os.path.join(parent, name) for name in names):
            sizes[path] = os.stat(path).st_size
    return sizes, folders


def _check_and_sync(folder: Path, written: dict[str, int]) -> None:
    """Check that all files are there, and put them on the disk.

    A reader takes a missing chunk for an empty one, so nothing else would notice a loss.
    """
    found, folders = _sizes_below(folder)
    if not written.items() <= found.items():
        raise RefusedRunError(NOT_AS_WRITTEN)
    for torn in found.keys() - written.keys():
        if torn.endswith(".partial"):  # left by a worker that died while writing
            os.unlink(torn)
    sync_store(folder, [*written, *folders])


class LocalOutput:
    check_on_worker = None  # a cluster's workers are checked once, before the batch

    def __init__(self, claim: Claim, existing: Existing) -> None:
        self._claim, self._existing, self.folder = claim, existing, claim.hidden()
        self.early_syncs: list[Worker[None]] = []

    def begin_sync(self, files: Sequence[str]) -> None:
        """Have the disk work while the last task computes, so that `finish` waits less."""
        self.early_syncs.append(Worker(sync_store, self.folder, files))

    def finish(self, written: Mapping[str, int], metadata: Mapping[Path, bytes]) -> None:
        for each in self.early_syncs:
            each.result()  # the system reports a failure only once
        files = {self.folder / path: data for path, data in metadata.items()}
        sizes = {str(file): places.write(file, data) for file, data in files.items()}
        _check_and_sync(self.folder, {**written, **sizes})
        publish(self._claim, self._existing)


@contextlib.contextmanager
def local_output(target: Path, existing: Existing) -> Iterator[LocalOutput]:
    with claimed(target.absolute()) as claim:
        check_free(target, existing)
        current_stop().unless_stopped(claim.hidden().mkdir)
        output = LocalOutput(claim, existing)
        try:
            yield output
        finally:
            for each in output.early_syncs:
                each.wait()  # Windows cannot remove a file that is open
