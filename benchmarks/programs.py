"""`python -m benchmarks.programs`: unchanged scripts under `python` and under `dles run`."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from scipy import ndimage

from . import measuring
from .report import markdown_table

_SCRIPTS = Path(__file__).parent / "scripts"


def _cells(rng: np.random.Generator, side: int) -> np.ndarray:
    """Bright blobs on an uneven, noisy background, in 16 bits."""
    blobs = ndimage.gaussian_filter((rng.random((side, side)) < 5e-4) * 4e5, 5)
    background = 1000 + 500 * np.sin(np.arange(side) / 300)
    return (blobs + background + rng.normal(0, 40, blobs.shape)).astype(np.uint16)


def _pores(rng: np.random.Generator, side: int) -> np.ndarray:
    return ndimage.gaussian_filter(rng.normal(size=(side, side)), 12) > -0.005


def _plants(rng: np.random.Generator, side: int) -> np.ndarray:
    """Green shapes on brown soil, with noise."""
    is_leaf = ndimage.gaussian_filter(rng.normal(size=(side, side)), 25) > 0.005
    colors = np.where(is_leaf[..., np.newaxis], (60, 140, 70), (80, 100, 120))
    return (colors + rng.normal(0, 10, colors.shape)).clip(0, 255).astype(np.uint8)


def _run(words: list[str | Path]) -> tuple[list[str], float, float]:
    """Return the checksums, the whole time, and that of the last image's analysis."""
    started = time.perf_counter()
    lines = subprocess.check_output([sys.executable, *words], text=True).splitlines()
    checksums, _, seconds = zip(*(line.rpartition(" ") for line in lines), strict=True)
    return list(checksums), time.perf_counter() - started, float(seconds[-1])


class _Case(NamedTuple):
    title: str
    library: str
    draw: Callable[[np.random.Generator, int], np.ndarray]
    count: int
    script: str


_CASES = {
    "cells": _Case("Counting cells", "skimage", _cells, 10, "count_cells.py"),
    "plants": _Case("PlantCV", "plantcv", _plants, 10, "find_plants.py"),
    "pores": _Case("PoreSpy", "porespy", _pores, 3, "find_pores.py"),
}


def _rows(case: _Case, side: int, rounds: int) -> list[list[str]]:
    title, _, draw, count, script = case
    rng, rows = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.npy") for number in range(count)]
        for path in paths:
            np.save(path, draw(rng, side))
        launcher: list[str | Path] = ["-m", "dles_numba", "run"]
        _run([*launcher, "--no-threshold", _SCRIPTS / script, paths[0]])  # fills the cache
        for some in (paths[:1], paths):
            words = [_SCRIPTS / script, *some]
            pairs = [(_run(words), _run([*launcher, *words])) for _ in range(rounds)]
            if any(plain[0] != ours[0] for plain, ours in pairs):
                raise click.ClickException(f"the results differ: {title}")
            spans = {f"{len(some)} image{'s' * (some is paths)}, start to exit": 1}
            for span, index in (
                spans | {"each further image": 2} if some is paths else spans
            ).items():
                plain, ours = (statistics.median(pair[n][index] for pair in pairs) for n in (0, 1))
                rows.append(
                    [f"{title}: {span}", f"{plain:.2f} s", f"{ours:.2f} s", f"{plain / ours:.1f}×"]
                )
    return rows


@click.command()
@click.option("--only", multiple=True, type=click.Choice(list(_CASES)), help="May be repeated.")
@click.option("--rounds", default=1, show_default=True, type=click.IntRange(1))
@click.option("--quick", is_flag=True, help="Tiny inputs, to check that all runs.")
def main(only: tuple[str, ...], rounds: int, quick: bool) -> None:
    """Time the scripts in benchmarks/scripts, and check that their results stay the same."""
    rows = []
    for name in only or _CASES:
        if find_spec(_CASES[name].library):
            rows += _rows(_CASES[name], 128 if quick else 2048, rounds)
        else:
            click.echo(f"Skipped, as not installed: {_CASES[name].library}")
    table = markdown_table(["work", "python", "dles run", "speed-up"], rows)
    click.echo(f"{measuring.machine()}\n\n{table}")


if __name__ == "__main__":
    main()
