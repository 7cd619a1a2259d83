"""Running code in a Python of its own."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

_PRELUDE = "import numpy as np\nimport dles_numba\n"


def start(code, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", _PRELUDE + textwrap.dedent(code)],
        env={**os.environ, **{name: str(value) for name, value in environment.items()}},
        cwd=Path(__file__).parent,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(process):
    """Return what the process printed; it must end well."""
    try:
        output = process.communicate(timeout=280)[0]
    finally:
        process.kill()
    assert process.returncode == 0, output
    return output.strip()


def run(code, **environment):
    return finish(start(code, **environment))


def dles(*arguments, **options):
    command = [sys.executable, "-m", "dles_numba", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=280, **options)
    assert "Traceback" not in result.stderr
    return result
