"""Other builds of the package, each in a process of its own: a revision, or AVX2 alone."""

import functools
import io
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Self

import click
import numpy as np

ROOT = Path(__file__).parent.parent
AVX2 = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""}

_SERVER = """
import hashlib, pickle, sys, dles_numba
while sys.stdin.buffer.peek(1):
    new, name, options, is_checked = pickle.load(sys.stdin.buffer)
    image = image if new is None else new
    result = getattr(dles_numba, name)(image, **options)
    print(hashlib.sha256(result.tobytes()).hexdigest() if is_checked else "", flush=True)
    del result
"""


def has_avx2() -> bool:
    from llvmlite import binding

    return bool(binding.get_host_cpu_features().get("avx2"))


def checked_out(revision: str) -> Path:
    """Return a folder with the package as it was. It stays, and with it its cache."""
    git = functools.partial(subprocess.run, cwd=ROOT, capture_output=True)
    commit = (
        git(["git", "rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}"])
        .stdout.decode()
        .strip()
    )
    if not commit:
        raise click.BadParameter(f"git knows no commit {revision!r}", param_hint="--against")
    folder = ROOT / "build" / "revisions" / commit
    if not folder.exists():
        archive = git(["git", "archive", "--format=zip", commit, "dles_numba"], check=True).stdout
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return folder


class Build:
    def __init__(self, folder: Path = ROOT, **environment: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _SERVER],
            cwd=folder,
            env=os.environ | environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._last: np.ndarray | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()

    def call(
        self, name: str, image: np.ndarray, is_checked: bool = False, **options: object
    ) -> bytes:
        """Run an operator there. If checked, return a digest of its result."""
        new, self._last = None if image is self._last else image, image
        self._process.stdin.write(pickle.dumps((new, name, options, is_checked)))
        self._process.stdin.flush()
        if not (answer := self._process.stdout.readline()):
            raise click.ClickException("the other build has failed")
        return answer
