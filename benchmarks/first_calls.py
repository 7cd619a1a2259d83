"""`python -m benchmarks.first_calls`: a newcomer's first ten calls, with and without a cache."""

import statistics
import tempfile
from pathlib import Path

import click

from . import measuring
from .builds import ROOT, checked_out
from .report import markdown_table

_PREPARE = """
import time, warnings
started = time.perf_counter()
import numpy as np, dles_numba as dles
warnings.simplefilter("ignore")
color = np.random.default_rng(0).integers(256, size=(512, 512, 3), dtype=np.uint8)
gray, small, large = color[..., 1].copy(), dles.disk(4), dles.disk(15)
"""
_CALLS = (
    "dles.white_tophat(gray, small)",
    "dles.closing(color, small)",
    "dles.opening(color, large)",
    "dles.closing(color / np.float32(257.3), small)",
    "dles.closing(color, small, method='projected')",
    "dles.binary_closing(gray > 99, small)",
    "dles.remove_small_objects(gray > 99, max_size=20)",
    "dles.label(gray > 99)",
    "dles.area_opening(gray, 64)",
    "dles.skeletonize(gray > 99)",
)


def _cold_and_warm(folder: Path, calls: tuple[str, ...]) -> list[float]:
    code = "\n".join([_PREPARE, *calls, "print(time.perf_counter() - started)"])
    with tempfile.TemporaryDirectory() as cache:
        seconds = [
            measuring.in_fresh_process(code, folder, NUMBA_CACHE_DIR=cache) for _ in range(6)
        ]
    return [seconds[0], statistics.median(seconds[1:])]


@click.command()
@click.option("--against", metavar="REV", help="Also run a git revision.")
@click.option("--rounds", default=3, show_default=True, type=click.IntRange(1))
@click.option("--quick", is_flag=True, help="One call, to check that all runs.")
def main(against: str | None, rounds: int, quick: bool) -> None:
    """Time the imports and ten different calls, each time in a new process."""
    folders = {"this code": ROOT} | ({against: checked_out(against)} if against else {})
    runs: dict[str, list[list[float]]] = {name: [] for name in folders}
    for _ in range(rounds):
        for name, folder in folders.items():
            runs[name].append(_cold_and_warm(folder, _CALLS[: 1 if quick else None]))
    rows = [
        [name, *(f"{statistics.median(each):.2f} s" for each in zip(*found, strict=True))]
        for name, found in runs.items()
    ]
    table = markdown_table(["ten calls", "empty cache", "warm cache"], rows)
    click.echo(f"{measuring.machine()}\n\n{table}")


if __name__ == "__main__":
    main()
