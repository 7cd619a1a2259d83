"""Places on a disk, and outputs there: each appears whole or not at all, and is synced before."""

import contextlib
import dataclasses
import filecmp
import hashlib
import os
import shutil
import stat
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any, BinaryIO, NamedTuple

from .._errors import RefusedRunError
from .._jit.threads import thread_count
from .._workers import current_stop
from . import claims, digests
from .claims import OLD, Claim, Move, claimed, journaled, move, remove
from .places import (
    NODE_METADATA,
    NOT_AS_WRITTEN,
    Draft,
    Entry,
    Existing,
    Output,
    Place,
    Staged,
    appeared,
    not_replaceable,
)
from .sidecars import foreign_notices, unwanted_sidecars
from .syncing import begin_sync, sync, sync_all

_BUFFER_BYTES = 2**18  # so that a small file is written in one system call


@dataclasses.dataclass(frozen=True)
class Disk:
    """A `Place` on a local or shared disk."""

    path: Path
    is_local = can_list = True

    def __str__(self) -> str:
        return str(self.path)

    @property
    def threads(self) -> int:
        """One spare thread works while another waits for the interpreter's lock."""
        return 1 if thread_count() == 1 else thread_count() + 1

    @property
    def shown(self) -> Path:
        return self.path

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def suffix(self) -> str:
        return self.path.suffix

    @property
    def parent(self) -> "Disk":
        return Disk(self.path.parent)

    def __truediv__(self, name: str | PurePath) -> "Disk":
        return Disk(self.path / name)

    def absolute(self) -> "Disk":
        return Disk(self.path.absolute())

    def resolve(self) -> "Disk":
        return Disk(self.path.resolve())

    def identity(self) -> object:
        try:
            status = self.path.stat()
            return status.st_dev, status.st_ino or self.path.resolve()
        except OSError:
            name = os.path.realpath(self.path)
            return name.casefold() if sys.platform in ("darwin", "win32") else name

    def is_store(self) -> bool:
        path = self.path
        return os.path.isdir(path) and any(os.path.isfile(path / name) for name in NODE_METADATA)

    def children(self) -> tuple[list[str], list[str]]:
        folders, files = list[str](), list[str]()
        for child in self.path.iterdir():
            (folders if child.is_dir() else files).append(child.name)
        return folders, files

    def names_below(self) -> list[str]:
        folders, files = self.children()
        return files + [
            f"{each}/{name}" for each in folders for name in (self / each).names_below()
        ]

    def files(self) -> list[Entry]:
        names = self.names_below() if self.path.is_dir() else [""]
        return [Entry(self / name, name, os.stat(self.path / name).st_size) for name in names]

    def state(self) -> bytes:
        """Hash the sizes and times. The ctime also changes if a writer restores the mtime."""
        digest, pending = hashlib.sha256(), [os.fspath(self.path)]
        while pending:
            path = pending.pop()
            with contextlib.suppress(OSError):
                status = os.stat(path)
                if stat.S_ISDIR(status.st_mode):
                    pending += [os.path.join(path, name) for name in sorted(os.listdir(path))]
                    continue
                facts = path, status.st_size, status.st_mtime_ns, status.st_ctime_ns
                digest.update(repr(facts).encode())
        return digest.digest()

    def read(self) -> bytes | None:
        try:
            with open(self.path, "rb", buffering=0) as stream:
                data = stream.readall()
        except FileNotFoundError:
            return None
        digests.note(self, data)
        return data

    def stream(self, start: int = 0, end: int | None = None) -> Iterator[bytes]:
        with open(self.path, "rb", buffering=0) as file:
            file.seek(start)
            left = sys.maxsize if end is None else end - start
            while piece := file.read(min(left, _BUFFER_BYTES)):
                left -= len(piece)
                yield piece

    @contextlib.contextmanager
    def _replacing(self) -> Iterator[str]:
        # A write makes its folders, so a late one would bring back a store that was removed.
        with current_stop().finishing():
            os.makedirs(os.path.dirname(self.path), exist_ok=True)
            yield (partial := f"{self.path}.{os.urandom(6).hex()}.partial")
            os.replace(partial, self.path)

    def write(self, data: Any) -> int:
        with self._replacing() as partial, open(partial, "wb") as file:
            return file.write(memoryview(data).cast("B"))

    def copy_from(self, source: Place) -> int | None:
        if not source.is_local:
            return None if (data := source.read()) is None else self.write(data)
        with self._replacing() as partial:
            shutil.copyfile(source.path, partial)
        return self.path.stat().st_size

    def has_store(self) -> bool:
        if not os.path.lexists(self.path):
            return False
        if not self.is_store():
            raise not_replaceable(self)
        return True

    @contextlib.contextmanager
    def own_store(self, existing: Existing) -> Iterator[Output]:
        with claimed(self.path.absolute()) as claim:
            _check_free(self.path, existing)
            current_stop().unless_stopped(claim.hidden().mkdir)
            yield _StoreOutput(claim, existing)

    @staticmethod
    def clear_leftovers(targets: Sequence["Disk"]) -> list[Path]:
        return claims.clear_leftovers(each.path for each in targets)


class _StoreOutput(NamedTuple):
    """A store is written into a hidden folder, which then gets its name."""

    claim: Claim
    existing: Existing

    @property
    def draft(self) -> Draft:
        return Draft(Disk(self.claim.hidden()))

    def publish(self, staged: Staged) -> list[str]:
        written, folder = dict(staged.sizes), self.draft.place
        for path, data in staged.metadata.items():
            written[str(folder / path)] = (folder / path).write(data)
        _check_and_sync(folder.path, written)
        _publish(self.claim, self.existing)
        return []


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
    sync_all([*written, *folders])


class _FileOutput(NamedTuple):
    """A file and its sidecars are written under hidden names, and then get theirs together."""

    claim: Claim
    existing: Existing
    has_namesakes: bool

    @property
    def draft(self) -> Draft:
        return Draft(Disk(self.claim.hidden()))

    def publish(self, staged: Staged) -> list[str]:
        target, foreign = self.claim.target, list[Path]()

        def find_stale() -> list[Path]:
            # Searching the folder for sidecars takes longer than writing a small image.
            if not (self.has_namesakes or os.path.lexists(target)):
                return []
            stale, foreign[:] = unwanted_sidecars(target, staged.sidecars)
            return stale

        sync_files(staged.sizes)
        _publish(
            self.claim, self.existing, list(map(target.with_name, staged.sidecars)), find_stale
        )
        return foreign_notices(foreign)


@contextlib.contextmanager
def own_file(target: Path, existing: Existing, has_namesakes: bool) -> Iterator[Output]:
    """Like `Place.own_store`. `has_namesakes` says whether any file could be a sidecar of it."""
    with claimed(target) as claim:
        _check_free(target, existing)
        yield _FileOutput(claim, existing, has_namesakes)


def sync_files(sizes: Mapping[str, int]) -> None:
    """Wait until hidden files are on the disk, and check that they are as they were written."""
    for path, size in sizes.items():
        try:
            sync(path)
            is_whole = os.stat(path).st_size == size
        except FileNotFoundError:
            is_whole = False
        if not is_whole:
            raise RefusedRunError(NOT_AS_WRITTEN)


@contextlib.contextmanager
def staging(partial: Path) -> Iterator[BinaryIO]:
    """Write one of an output's files under its hidden name. Sync it before you publish it."""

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


def in_the_way(path: Path) -> str:
    return f"{path} exists, and would be read with the output; pass --overwrite to replace it"


def is_same_file(first: Path, second: Path) -> bool:
    return first.is_file() and filecmp.cmp(first, second, shallow=False)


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
            if os.path.lexists(path):
                leaving.append(path)
            coming.append((claim.hidden(number), path))
    if os.path.lexists(image):
        if existing is Existing.REFUSE:
            raise appeared(image)
        leaving.insert(0, image)
    for path in leaving:
        if existing is not Existing.REPLACE:
            raise RefusedRunError(in_the_way(path))
        if claim.hidden().is_dir():
            if not Disk(path).is_store():
                raise not_replaceable(path)
        elif path.is_dir():
            raise RefusedRunError(f"the output {path} is a folder, so it is never replaced")
    return leaving, [*coming, (claim.hidden(), image)]


def _publish(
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

    try:
        with current_stop().holding(put_in_place, collect):
            collect()
    except PermissionError as error:  # Windows renames nothing that is open
        raise RefusedRunError(
            f"cannot put {claim.target} in place: {error.strerror}; "
            "if another program has it open, close it there"
        ) from None


def _check_free(target: Path, existing: Existing) -> None:
    """Fail before the work if another run has written this output since the batch began."""
    if existing is Existing.REFUSE and os.path.lexists(target):
        raise appeared(target)


@contextlib.contextmanager
def writing(target: Path, may_replace: bool) -> Iterator[BinaryIO]:
    """Give a hidden file beside `target`, which takes its name if the block ends well."""
    with claimed(target) as claim:
        with staging(claim.hidden()) as file:
            yield file
        sync(claim.hidden())
        _publish(claim, Existing.REPLACE if may_replace else Existing.REFUSE)
