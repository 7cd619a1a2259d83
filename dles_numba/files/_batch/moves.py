"""Several renames within a folder that happen all or not at all, even if the run is killed.

A journal lists them before the first. Whoever finds the journal of a dead run takes them back.
"""

import contextlib
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..._errors import RefusedRunError

Move = tuple[Path, Path]
"""An existing name, and a free one."""


def appeared(path: Path) -> RefusedRunError:
    return RefusedRunError(f"the output {path} has appeared meanwhile")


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
