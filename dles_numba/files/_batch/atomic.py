"""Outputs that appear whole or not at all, and are on the disk before they do."""

import contextlib
import filecmp
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from ..._errors import RefusedRunError, RefusedValueError
from ..._workers import current_stop
from .._formats.sniffing import is_store
from .._remote.urls import as_place
from .moves import Move, appeared, journaled, move
from .naming import Existing
from .ownership import OLD, Claim, claimed, remove
from .syncing import begin_sync, sync

NOT_AS_WRITTEN = (
    "what was written is not in the output's folder; "
    "something removed it, or a worker writes to a disk of its own"
)
_BUFFER_BYTES = 2**18  # so that a small file is written in one system call


@contextlib.contextmanager
def staging(claim: Claim, number: int = 0) -> Iterator[BinaryIO]:
    """Write one of an output's files under its hidden name. Sync it before you publish it."""
    partial = claim.hidden(number)

    def create() -> BinaryIO:
        try:
            return partial.open("x+b", _BUFFER_BYTES)
        # Left by an earlier try on a worker that died, or was believed dead.
        except FileExistsError:
            partial.unlink()
            return partial.open("x+b", _BUFFER_BYTES)

    with current_stop().holding(create, partial.unlink) as file, file:
        yield file
        begin_sync(file)


def not_replaceable(target: Path) -> RefusedValueError:
    return RefusedValueError(
        f"the output {target} exists and is no Zarr store, so it is never replaced"
    )


def check_replaceable(target: Path) -> None:
    if not is_store(target):
        raise not_replaceable(target)


def in_the_way(path: Path) -> str:
    return f"{path} exists, and would be read with the output; pass --overwrite to replace it"


def is_same_file(first: Path, second: Path) -> bool:
    return first.is_file() and filecmp.cmp(first, second, shallow=False)


class NotOursError(RefusedRunError):
    """With --resume: an existing output lacks sidecars, but is not the image
    that ours belong to.
    """


def _changes(
    claim: Claim, sidecars: Sequence[Path], stale: Sequence[Path], existing: Existing
) -> tuple[list[Path], list[Move]]:
    """Plan the renames: the old files to move away, and the hidden files to give their names.

    The old image goes first and the new one comes last, so that no image is ever seen with
    another's sidecars.
    """
    image, leaving, coming = claim.target, list(stale), list[Move]()
    for number, path in enumerate(sidecars, 1):
        if not is_same_file(path, claim.hidden(number)):
            leaving += [path] * os.path.lexists(path)
            coming.append((claim.hidden(number), path))
    if os.path.lexists(image):
        if existing is Existing.REFUSE:
            raise appeared(image)
        if existing is Existing.COMPLETE:
            if leaving or not is_same_file(image, claim.hidden()):
                raise NotOursError(
                    f"{image} lacks a sidecar of this input, but is not what this run makes; "
                    "pass --overwrite to replace it"
                )
            return [], coming
        leaving.insert(0, image)
    for path in leaving:
        if existing is not Existing.REPLACE:
            raise RefusedRunError(in_the_way(path))
        if claim.hidden().is_dir():
            check_replaceable(path)
        elif path.is_dir():
            raise RefusedRunError(f"the output {path} is a folder, so it is never replaced")
    return leaving, [*coming, (claim.hidden(), image)]


def publish(
    claim: Claim,
    existing: Existing,
    sidecars: Sequence[Path] = (),
    find_stale: Callable[[], Sequence[Path]] = tuple,
) -> None:
    """Rename the hidden file or store to the output's name, together with its sidecars.

    The sidecars of an earlier output that no longer fit are removed.
    """
    garbage = [claim.hidden(number) for number in range(1, 1 + len(sidecars))]

    def put_in_place() -> None:
        partial, target = claim.hidden(), claim.target
        is_alone = claim.is_locked and not (sidecars or find_stale() or claim.journal.exists())
        if is_alone and existing is Existing.REFUSE:
            return move(partial, target)
        if is_alone and existing is Existing.REPLACE and partial.is_file() and not target.is_dir():
            return os.replace(partial, target)
        with journaled(claim.journal, target) as moves:
            leaving, coming = _changes(claim, sidecars, find_stale(), existing)
            old = [claim.hidden(number, OLD) for number in range(len(leaving))]
            moves += [*zip(leaving, old, strict=True), *coming]
        garbage.extend(old)

    def collect() -> None:
        for path in garbage:
            remove(path)

    with current_stop().holding(put_in_place, collect):
        collect()


def check_free(target: Path, existing: Existing) -> None:
    """Fail before the work if another run has written this output since the batch began."""
    if existing is Existing.REFUSE and os.path.lexists(target):
        raise appeared(target)


@contextlib.contextmanager
def writing(target: Path, may_replace: bool) -> Iterator[BinaryIO]:
    """Give a hidden file beside `target`, which takes its name if the block ends well."""
    with claimed(as_place(target)) as claim:
        with staging(claim) as file:
            yield file
        sync(claim.hidden())
        publish(claim, Existing.REPLACE if may_replace else Existing.REFUSE)
