"""`python -m benchmarks.memory_limit`: the peak of whole commands, and what a limit costs."""

import functools
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import tifffile
import zarr
from PIL import Image

from . import measuring
from .contents import mosaic
from .report import markdown_table


def _gray(side: int) -> np.ndarray:
    return np.tile(mosaic(2048)[..., 1], (3, 3))[:side, :side]


def _stack(chunks: tuple[int, int, int], folder: Path) -> None:
    plane = _gray(3072) * np.uint16(257)
    planes = np.stack([np.roll(plane, 3 * number, 0) for number in range(40)])
    zarr.create_array(folder / "0.zarr", data=planes, chunks=chunks)


def _pages(folder: Path) -> None:
    for number in range(3):
        tifffile.imwrite(folder / f"{number}.tif", np.roll(_gray(4608), 99 * number, 0))


def _slide(folder: Path) -> None:
    image = np.tile(mosaic(2048), (6, 6, 1))
    tifffile.imwrite(folder / "0.tif", image, tile=(256, 256), compression="zlib")


def _mask(folder: Path) -> None:
    mask = np.tile(mosaic(2048)[..., 1] > 110, (6, 6))[:12_000, :12_000] * np.uint8(255)
    tifffile.imwrite(folder / "0.tif", mask, tile=(256, 256), compression="zlib")


def _deep(folder: Path) -> None:
    image = np.tile(mosaic(2048)[..., 1], (5, 5))[:10_000, :10_000] * np.uint16(257)
    tifffile.imwrite(folder / "0.tif", image, tile=(256, 256))


def _picture(folder: Path) -> None:
    Image.fromarray(np.tile(mosaic(2048), (2, 2, 1))[:4000, :4000]).save(folder / "0.png")


class Case(NamedTuple):
    title: str
    write: Callable[[Path], None]
    words: str
    limit: str


_CASES = (
    Case(
        "A uint16 Zarr of 40×3072×3072, chunks of 1×1024×1024",
        functools.partial(_stack, (1, 1024, 1024)),
        "closing -f ball:4",
        "400MB",
    ),
    Case(
        "The same with chunks of 40×256×256",
        functools.partial(_stack, (40, 256, 256)),
        "closing -f ball:4",
        "400MB",
    ),
    Case("Three gray TIFFs of 4608×4608", _pages, "area-opening --area 64", "1GB"),
    Case("A tiled RGB TIFF of 12,288×12,288", _slide, "closing -f disk:4", "300MB"),
    Case("An RGB PNG of 4000×4000", _picture, "threshold --above 99", "300MB"),
    Case(
        "A tiled uint16 TIFF of 10,000×10,000",
        _deep,
        "white-tophat -f disk:5 --then threshold --above otsu",
        "300MB",
    ),
    Case("A mask of 12,000×12,000", _mask, "remove-small-objects --max-size 80", "200MB"),
    Case("The same", _mask, "remove-small-holes --max-size 80", "200MB"),
)


def _run(case: Case, folder: Path, limit: str) -> list[str]:
    shutil.rmtree(folder / "out", ignore_errors=True)
    name, *options = case.words.split()
    words = [name, f"{folder}/in", "-o", f"{folder}/out", "--max-memory", limit, *options]
    seconds, peak = measuring.command_cost(words)
    return [f"{seconds:.1f} s", f"{peak / 1e6:.0f} MB"]


@click.command()
def main() -> None:
    """Run each command under a tight limit and under a loose one. This needs Linux."""
    rows = []
    for case in _CASES:
        with tempfile.TemporaryDirectory() as temporary:
            (source := Path(temporary, "in")).mkdir()
            case.write(source)
            _run(case, source.parent, case.limit)  # which fills the caches
            tight, loose = (_run(case, source.parent, each) for each in (case.limit, "8GB"))
        rows.append([case.title, f"`{case.words}`", case.limit, *tight, *loose])
    header = ["input", "command", "limit", "time", "peak", "time with 8GB", "peak with 8GB"]
    click.echo(f"{measuring.machine()}\n\n{markdown_table(header, rows)}")


if __name__ == "__main__":
    main()
