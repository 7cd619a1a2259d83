"""`python -m benchmarks.objects`: splitting and measuring beside their peers, and at any size."""

import functools
import importlib.util
import itertools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import click
import cv2
import numpy as np
import scipy.ndimage
import skimage.measure
import skimage.morphology
import skimage.segmentation
import tifffile

import dles_numba
from dles_numba._image.lazy import cut

from . import measuring
from .contents import checkerboard, mosaic, spiral, touching_cells
from .report import markdown_table

_PROPERTIES = ["area", "centroid", "bbox", "perimeter", "axis_major_length", "axis_minor_length"]
_PROPERTIES += [f"intensity_{name}" for name in ("mean", "min", "max", "std")]
_IN_DIPLIB = ["Size", "Center", "Minimum", "Maximum", "Perimeter", "Inertia"]
_IN_DIPLIB += ["Mean", "MinVal", "MaxVal", "StandardDeviation"]
_TILE = 512

Calls = dict[str, Callable[[], object]]
Pattern = Callable[[range, range, int], np.ndarray]


def _usual_split(mask: np.ndarray) -> np.ndarray:
    depths = scipy.ndimage.distance_transform_edt(mask)
    markers = skimage.measure.label(skimage.morphology.h_maxima(depths, 1))
    return skimage.segmentation.watershed(-depths, markers, 2, mask=mask)


def _cases(side: int) -> Iterator[tuple[str, Calls]]:
    gray, mask = np.ascontiguousarray(mosaic(side)[..., 1]), touching_cells(side)
    gradient, markers = dles_numba.gradient(gray, np.ones((3, 3))), np.zeros(gray.shape, np.int32)
    markers[16::32, 16::32] = np.arange(1, (side // 32) ** 2 + 1).reshape(side // 32, -1)
    yield (
        "`watershed`",
        {
            "ours": functools.partial(dles_numba.watershed, gradient, markers),
            "scikit-image": functools.partial(skimage.segmentation.watershed, gradient, markers),
            "OpenCV's own variant": lambda: cv2.watershed(
                np.dstack([gradient] * 3), markers.copy()
            ),
        },
    )
    yield (
        "`split`",
        {
            "ours": lambda: dles_numba.split(mask),
            "SciPy and scikit-image": lambda: _usual_split(mask),
        },
    )
    labels = dles_numba.split(mask).astype(np.uint32)
    calls: Calls = {
        name: functools.partial(library.regionprops_table, labels, gray, _PROPERTIES)
        for name, library in (("ours", dles_numba), ("scikit-image", skimage.measure))
    }
    if importlib.util.find_spec("diplib"):
        import diplib

        calls["DIPlib"] = lambda: diplib.MeasurementTool.Measure(labels, gray, _IN_DIPLIB)
    yield "`regionprops_table`", calls


def _beside_peers(side: int) -> str:
    rows = []
    for title, calls in _cases(side):
        seconds = {name: each.median for name, each in measuring.interleaved(calls, 7).items()}
        ours = seconds.pop("ours")
        rows += [
            [
                title,
                f"{1e3 * ours:.0f} ms",
                peer,
                f"{1e3 * theirs:,.0f} ms",
                f"{theirs / ours:.1f}×",
            ]
            for peer, theirs in seconds.items()
        ]
    return markdown_table(["function", "ours", "peer", "its time", "speed-up"], rows)


_cells_once = functools.cache(touching_cells)


def _cells(rows: range, columns: range, side: int) -> np.ndarray:
    """They repeat every 2,000 pixels, so that the seams of tiles cut through some."""
    return _cells_once(2000)[np.ix_(np.mod(rows, 2000), np.mod(columns, 2000))] * np.uint8(255)


def _at_size(pattern: Pattern, side: int, steps: str, limit: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        tiles = (pattern(*box, side) for box in itertools.product(cut(side, _TILE), repeat=2))
        layout = {"shape": (side, side), "dtype": "u1", "tile": (_TILE, _TILE)}
        tifffile.imwrite(source := Path(folder, "mask.tif"), tiles, compression="zstd", **layout)
        name, *options = f"{steps} --then measure --max-memory {limit}".split()
        table = Path(folder, "objects.csv")
        seconds, peak = measuring.command_cost([name, str(source), *options, "--table", str(table)])
        with table.open() as file:
            count = sum(1 for _ in file) - 1
    return [
        *(pattern.__name__.strip("_"), f"{side:,}", f"`{steps}`", f"{count:,}"),
        *(f"{seconds:.0f} s", f"{1e9 * seconds / side**2:.0f} ns", f"{peak / 1e6:.0f} MB"),
    ]


@click.command()
@click.option("--shrink", default=1, show_default=True, help="Divide all sides by this.")
@click.option("--only", type=click.Choice(["peers", "sizes"]), help="Run one of the two parts.")
@click.option("--max-memory", default="1GB", show_default=True)
def main(shrink: int, only: str | None, max_memory: str) -> None:
    """The second part runs whole commands on tiled TIFFs. It needs Linux."""
    click.echo(measuring.machine())
    if only != "sizes":
        click.echo(f"\n{_beside_peers(2048 // shrink)}")
    if only != "peers":
        cases = [(_cells, side, "label") for side in (10_000, 20_000, 40_000)]
        cases += [(_cells, 20_000, "fill-holes --then split")]
        cases += [
            (each, side, "label") for each in (spiral, checkerboard) for side in (10_000, 20_000)
        ]
        _at_size(_cells, 2000 // shrink, "fill-holes --then split", max_memory)  # fills the caches
        rows = [_at_size(each, side // shrink, steps, max_memory) for each, side, steps in cases]
        header = ["mask", "side", "before `measure`", "objects", "time", "a pixel", "peak"]
        click.echo(f"\n{markdown_table(header, rows)}")


if __name__ == "__main__":
    main()
