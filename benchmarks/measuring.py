"""Timing that survives a noisy machine, and what is measured in a fresh process."""

import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from .builds import ROOT

_WARM_UP_SECONDS = 0.02
_PACKAGES = (
    "dles-numba",
    "numba",
    "numpy",
    "scikit-image",
    "opencv-python-headless",
    "diplib",
    "fastmorph",
    "higra",
    "connected-components-3d",
)


class Timing(NamedTuple):
    """In seconds."""

    median: float
    lower_quartile: float
    upper_quartile: float
    runs: int

    @classmethod
    def of(cls, samples: list[float]) -> "Timing":
        return cls(*np.percentile(samples, [50, 25, 75]).tolist(), len(samples))


def seconds_of(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def interleaved(
    calls: Mapping[str, Callable[[], object]], rounds: int, patience: float = 5.0
) -> dict[str, Timing]:
    """Time the calls in turn, so that all meet the same noise.

    A call that has used `patience` seconds runs only three times, spread over the rounds.
    """
    first = {name: seconds_of(call) for name, call in calls.items()}  # also compiles
    samples: dict[str, list[float]] = {name: [] for name in calls}
    for number in range(rounds):
        for name, call in calls.items():
            last = samples[name][-1] if samples[name] else first[name]
            if last * rounds > patience and number not in (0, rounds // 2, rounds - 1):
                continue
            # A short call first runs untimed, until its threads are awake and others' asleep.
            warm_until = time.perf_counter() + (_WARM_UP_SECONDS if last < _WARM_UP_SECONDS else 0)
            while time.perf_counter() < warm_until:
                call()
            samples[name].append(seconds_of(call))
    return {name: Timing.of(each) for name, each in samples.items()}


def in_fresh_process(code: str, folder: Path = ROOT, **environment: str) -> float:
    """Return the number that `code` prints last."""
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | environment, cwd=folder
    )
    return float(output.split()[-1])


def command_cost(words: list[str]) -> tuple[float, float]:
    """Return the seconds and the peak in bytes of a whole command. This needs Linux."""
    started = time.perf_counter()
    peak = in_fresh_process(
        "import contextlib, sys\n"
        "from dles_numba._cli import main\n"
        "try:\n"
        f"    with contextlib.redirect_stdout(sys.stderr): main({words})\n"
        "except SystemExit as end:\n"
        "    assert not end.code\n"
        # Importing `peak_memory` would add to the peak.
        "print(1024 * int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]))"
    )
    return time.perf_counter() - started, peak


def peak_memory() -> int:
    """Return the most bytes that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # unlike `getrusage`, this does not count the parent's memory
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def allocated(call: Callable[[], object]) -> int:
    """Return the most bytes that Python and NumPy held for a call. A C library may hold more."""
    call()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def extra_memory(peer: str, image: np.ndarray, footprint: str) -> float:
    """Return how many bytes one call adds to the peak of a warm process, its result included."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := os.path.join(folder, "image.npy"), image)
        return in_fresh_process(f"""
import numpy
from benchmarks import measuring, peers
call, footprint = peers.PEERS[{peer!r}], peers.footprint_named({footprint!r})
call(numpy.zeros((128, 128, 3), "uint8"), footprint)
image = numpy.load({path!r})
before = measuring.peak_memory()
call(image, footprint)
print(measuring.peak_memory() - before)
""")


def start_seconds(statement: str, **environment: str) -> float:
    """Return how long importing and a first call on a color image take."""
    return in_fresh_process(
        "import time; started = time.perf_counter(); import numpy; "
        "image, box = numpy.zeros((512, 512, 3), 'uint8'), numpy.ones((3, 3), 'uint8'); "
        f"{statement}; print(time.perf_counter() - started)",
        **environment,
    )


def machine() -> str:
    from llvmlite import binding

    features = binding.get_host_cpu_features()
    vectors = next((name for name in ("avx512f", "avx2", "neon") if features.get(name)), "")
    found = {each.name: each.version for each in metadata.distributions()}
    versions = ", ".join(f"{name} {found[name]}" for name in _PACKAGES if name in found)
    return (
        f"{os.cpu_count()} cores ({binding.get_host_cpu_name()}, {vectors}), {platform.system()}, "
        f"Python {platform.python_version()}, {versions}"
    )
