"""How a run owns an output on a disk, with its sidecars, so that no other run writes it.

The run locks a hidden file beside the output, and the system releases that lock if the run dies.
The run's other hidden files have the same prefix, and a random token. So even in a folder without
locks, two runs never share a file. There the token is marked as unlocked, since nobody can tell
whether its run is alive, and its files are left alone.

Several renames happen all or not at all, even if the run is killed: a journal lists them before the
first, and whoever finds the journal of a dead run takes them back.
"""

import contextlib
import functools
import hashlib
import itertools
import json
import os
import re
import shutil
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from filelock import lock_descriptor, unlock_descriptor

from .._errors import RefusedRunError
from .._workers import current_stop
from .places import Place, appeared

Move = tuple[Path, Path]
"""An existing name, and a free one."""


def move(source: Path, target: Path) -> None:
    """Rename, but never replace."""
    try:
        os.link(source, target, follow_symlinks=False)  # this fails if the target exists
    except (OSError, NotImplementedError):  # also for folders, and where there are no links
        if os.path.lexists(target):
            raise appeared(target) from None
        os.rename(source, target)
    else:
        os.unlink(source)


def _has_happened(source: Path, target: Path) -> bool:
    if not os.path.lexists(target):
        return False
    return not os.path.lexists(source) or os.path.samestat(source.lstat(), target.lstat())


def _take_back(moves: Sequence[Move]) -> None:
    for source, target in reversed(moves):
        if _has_happened(source, target):
            if os.path.lexists(source):  # the run died between the link and the unlink
                target.unlink()
            else:
                target.rename(source)


@contextlib.contextmanager
def journaled(journal: Path, target: Path) -> Iterator[list[Move]]:
    """Give a list to fill with moves, and do them at the end of the block.

    Only one run can make the journal, so no two plan or move at once, even without a lock.
    """
    try:
        file = journal.open("x")
    except FileExistsError:
        raise RefusedRunError(
            f"another run is putting {target} in place, or died in that; "
            f"if none is running, delete {journal}"
        ) from None
    moves: list[Move] = []
    done: list[Move] = []
    try:
        with file:
            yield moves
            json.dump([[path.name for path in each] for each in moves], file)
            file.flush()
            os.fsync(file.fileno())
        for each in moves:
            move(*each)
            done.append(each)
    except BaseException:
        _take_back(done)  # if this fails too, the journal stays for the next run
        journal.unlink(missing_ok=True)
        raise
    journal.unlink(missing_ok=True)


def recover(journal: Path) -> None:
    """Take back the moves of a dead run, unless it finished them. The caller holds the lock."""
    moves: list[Move] = []
    with contextlib.suppress(ValueError, TypeError):  # it died while writing, before any move
        listed = json.loads(journal.read_bytes())
        moves = [(journal.with_name(old), journal.with_name(new)) for old, new in listed]
    if moves and not _has_happened(*moves[-1]):
        _take_back(moves)
    journal.unlink(missing_ok=True)


PARTIAL, OLD, JOURNAL, LOCK = HIDDEN_SUFFIXES = (
    ".dles-partial",
    ".dles-old",
    ".dles-journal",
    ".dles-lock",
)
_PREFIX_LENGTH = 17
_MOST_TRIES = 100
_SCRATCH_NUMBER = 999  # beyond those of any sidecars
# A symbolic link at the lock's path must not make us create its target.
_NO_LINK = getattr(os, "O_NOFOLLOW", 0)
_UNLOCKED = "unlocked"
# Any other file with our prefix may be someone's only copy, so it is never touched.
_HIDDEN_NAME = re.compile(rf"\.\w+-({_UNLOCKED})?\w{{12}}(-\d+)?({PARTIAL}|{OLD})")


def hidden_prefix(target: Path | Place) -> str:
    """Return a hash of the target's name. The name itself may be too long to add a suffix to."""
    return ("." + hashlib.sha256(os.fsencode(target.name)).hexdigest())[:_PREFIX_LENGTH]


# A run asks for each name several times, and with small files pathlib's time counts.
_beside: Callable[[Path, str], Path] = functools.lru_cache(64)(Path.with_name)


class Claim(NamedTuple):
    """The names of a run's hidden files for one output."""

    target: Path
    prefix: str
    token: str

    @property
    def is_locked(self) -> bool:
        return not self.token.startswith(_UNLOCKED)

    def hidden(self, number: int = 0, suffix: str = PARTIAL) -> Path:
        """Return the path of a hidden file: 0 is the image's, and its sidecars follow."""
        return _beside(self.target, f"{self.prefix}-{self.token}-{number}{suffix}")

    @property
    def journal(self) -> Path:
        return _beside(self.target, self.prefix + JOURNAL)

    def of_all_runs(self, token: str = "") -> list[Path]:
        """List the output's hidden files whose token begins so."""
        found = self.target.parent.glob(f"{self.prefix}-{token}*")
        return [path for path in found if _HIDDEN_NAME.fullmatch(path.name)]

    def discard(self) -> None:
        """Remove the partial files."""
        partials = list(itertools.takewhile(os.path.lexists, map(self.hidden, itertools.count())))
        for path in reversed(partials):
            remove(path)


def hidden_sidecar(image: Path, number: int) -> Path:
    """Like `Claim.hidden`, for a writer that knows only the image's hidden file."""
    return image.with_name(f"{image.name.removesuffix(f'-0{PARTIAL}')}-{number}{PARTIAL}")


def hidden_scratch(image: Path) -> Path:
    """Return the folder for scratch files that goes with the hidden file of an image."""
    return hidden_sidecar(image, _SCRATCH_NUMBER)


def new_claim(target: Path) -> Claim:
    return Claim(target, hidden_prefix(target), os.urandom(6).hex())


def remove(path: Path) -> None:
    """Remove a hidden file or folder.

    A folder is renamed first, so it is never seen half deleted.
    """
    if path.is_symlink() or not path.is_dir():
        path.unlink(missing_ok=True)
        return
    moved = path.with_name(f"{path.name[:_PREFIX_LENGTH]}-{os.urandom(6).hex()}{PARTIAL}")
    with contextlib.suppress(FileNotFoundError):
        path.rename(moved)
    # A task that is still writing would create the folder again, unless a file has its name.
    with contextlib.suppress(OSError):
        path.touch()
    for each in (moved, path):
        shutil.rmtree(each, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


class _BusyError(RefusedRunError):
    pass


def _lock(path: Path, target: Path) -> int | None:
    """Return the descriptor that holds the lock, or None if the folder has no locks."""
    for _ in range(_MOST_TRIES):
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | _NO_LINK, 0o666)
        except FileNotFoundError:
            path.parent.mkdir(parents=True, exist_ok=True)
            continue
        except PermissionError:  # the file of another user, whose run may be alive
            return None
        try:
            is_free = lock_descriptor(descriptor, blocking=False)
        except OSError:
            os.close(descriptor)
            path.unlink(missing_ok=True)
            return None
        # The last owner may have removed the file since we opened it.
        with contextlib.suppress(FileNotFoundError):
            if is_free and os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return descriptor
        os.close(descriptor)
        if not is_free:
            raise _BusyError(f"another run is writing {target}")
    raise RefusedRunError(f"the folder of {target} keeps vanishing")


def _unlock(path: Path, descriptor: int) -> None:
    """Release the lock and delete its file, in an order that lets no other run lock a deleted file.

    Windows cannot delete an open file, so there it is closed first.
    """
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            path.unlink()
    with contextlib.suppress(OSError):
        unlock_descriptor(descriptor)
    os.close(descriptor)
    if sys.platform == "win32":
        with contextlib.suppress(OSError):
            path.unlink()


@contextlib.contextmanager
def claimed(target: Path) -> Iterator[Claim]:
    """Own an output, or raise if a live run does. Partial files are gone afterwards."""
    held, cleaning = contextlib.ExitStack(), threading.Lock()

    def take() -> Claim:
        claim = new_claim(target)
        descriptor = _lock(path := target.with_name(claim.prefix + LOCK), target)
        if descriptor is None:
            claim = claim._replace(token=_UNLOCKED + claim.token)
        else:
            held.callback(_unlock, path, descriptor)
        held.callback(claim.discard)
        return claim

    def release() -> None:
        # After Ctrl-C the process exits as soon as this returns. So wait if the owning thread is in
        # the middle of the same cleanup.
        with cleaning:
            held.close()

    with current_stop().holding(take, release) as claim:
        try:
            if claim.is_locked and claim.journal.exists() and not claim.of_all_runs(_UNLOCKED):
                recover(claim.journal)
            yield claim
        finally:
            with cleaning:
                if current_stop().is_set:  # tasks may have written since the stop cleaned up
                    claim.discard()
                held.close()


def _clear(target: Path) -> list[Path]:
    with contextlib.suppress(_BusyError), claimed(target) as claim:
        staying = claim.of_all_runs(_UNLOCKED if claim.is_locked else "")
        for path in set(claim.of_all_runs()).difference(staying):
            remove(path)
        return staying
    return []


def clear_leftovers(targets: Iterable[Path]) -> list[Path]:
    """Clean up after the dead runs for these outputs. Return the files that must stay."""
    folders: dict[Path, dict[str, Path]] = {}
    for target in targets:
        folders.setdefault(target.parent, {})[hidden_prefix(target)] = target
    found: set[Path] = set()
    for folder, ours in folders.items():
        with contextlib.suppress(OSError):
            prefixes = {name[:_PREFIX_LENGTH] for name in os.listdir(folder)}
            found.update(ours[prefix] for prefix in prefixes.intersection(ours))
    staying: list[Path] = []
    for target in found:
        with contextlib.suppress(OSError):  # the job will say what is wrong with the folder
            staying += _clear(target)
    return staying
