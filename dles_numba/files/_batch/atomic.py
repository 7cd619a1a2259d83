"""Outputs that appear whole or not at all."""

import contextlib
import hashlib
import os
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from ..._errors import RefusedValueError
from ..._workers import current_stop

PARTIAL_SUFFIX = ".dles-partial"


def _prefix(target: Path) -> str:
    """Stands for the target's name, which may be too long to add anything to."""
    return "." + hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]


def _publish(partial: Path, target: Path, may_replace: bool) -> None:
    if not may_replace:
        try:
            os.link(partial, target)  # unlike a rename, this fails if the target exists
            return
        except OSError:
            if os.path.lexists(target):
                raise RefusedValueError(f"the output {target} has appeared meanwhile") from None
    os.replace(partial, target)


@contextlib.contextmanager
def writing(target: Path, may_replace: bool) -> Iterator[BinaryIO]:
    """Give a hidden file beside `target`, which takes its name if the block ends well."""
    partial = target.with_name(f"{_prefix(target)}-{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    target.parent.mkdir(parents=True, exist_ok=True)
    with current_stop().holding(lambda: partial.open("xb"), partial.unlink) as file:
        try:
            with file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            _publish(partial, target, may_replace)
        finally:
            partial.unlink(missing_ok=True)


def remove_leftovers(targets: Iterable[Path]) -> None:
    """Delete the hidden files that killed runs left for these targets."""
    prefixes: dict[Path, set[str]] = {}
    for target in targets:
        prefixes.setdefault(target.parent, set()).add(_prefix(target))
    for folder, ours in prefixes.items():
        with contextlib.suppress(OSError):
            for partial in folder.glob(f".*{PARTIAL_SUFFIX}"):
                if partial.name.partition("-")[0] in ours:
                    partial.unlink()
