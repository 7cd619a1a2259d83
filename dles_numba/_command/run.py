"""`dles run`: Python itself runs the program, so nothing about that can differ."""

import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

_STARTUP = Path(__file__).absolute().parent.parent / "_accelerating" / "startup"


def run(flags: Sequence[str], arguments: Sequence[str]) -> NoReturn:
    paths = filter(None, [str(_STARTUP), os.environ.get("PYTHONPATH")])
    os.environ.update(PYTHONPATH=os.pathsep.join(paths), DLES_RUN=f"{' '.join(flags)}:{sys.prefix}")
    command = [sys.executable, *arguments]
    if os.name == "posix":
        os.execv(sys.executable, command)
    import subprocess

    # Windows cannot replace a process. Ctrl-C reaches the child too, which decides what follows.
    signal.signal(signal.SIGINT, lambda number, frame: None)
    sys.exit(subprocess.call(command))
