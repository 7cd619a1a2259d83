"""`python -m benchmarks.small_calls`: many small images of varied shapes, beside scikit-image."""

import functools
from collections.abc import Callable, Sequence

import click
import numpy as np
import skimage.morphology

import dles_numba.morphology

from . import measuring
from .contents import mosaic
from .report import markdown_table

_TAKES_MASKS = {
    "erosion": False,
    "label": True,
    "local_maxima": False,
    "remove_small_objects": True,
    "skeletonize": True,
}


def crops(count: int) -> list[np.ndarray]:
    """Return gray parts of the mosaic, from 10 to 60 pixels a side."""
    rng, gray = np.random.default_rng(0), mosaic(2048)[..., 1]
    boxes = zip(rng.integers(1980, size=(count, 2)), rng.integers(10, 61, (count, 2)), strict=True)
    return [gray[y : y + height, x : x + width].copy() for (y, x), (height, width) in boxes]


def _each(function: Callable[[np.ndarray], object], images: Sequence[np.ndarray]) -> None:
    for image in images:
        function(image)


@click.command()
@click.option("--count", default=500, show_default=True)
def main(count: int) -> None:
    """Time each function with its defaults. A mask marks what is above its crop's mean."""
    grays, rows = crops(count), []
    masks = [each > each.mean() for each in grays]
    for name, takes_masks in _TAKES_MASKS.items():
        calls = {
            module.__name__: functools.partial(
                _each, getattr(module, name), masks if takes_masks else grays
            )
            for module in (dles_numba.morphology, skimage.morphology)
        }
        ours, theirs = (each.median / count for each in measuring.interleaved(calls, 11).values())
        times = [f"{1e6 * each:.0f} µs" for each in (ours, theirs)]
        rows.append([f"`{name}`", *times, f"{theirs / ours:.2f}×"])
    header = ["function", "ours", "scikit-image", "speed-up"]
    click.echo(f"{measuring.machine()}\n\n{markdown_table(header, rows)}")


if __name__ == "__main__":
    main()
