"""`python -m benchmarks.alpha`: what a fourth channel adds to the time of a dilation."""

import functools
import itertools

import click
import numpy as np
import scipy.ndimage
from skimage import data, transform

import dles_numba

from . import measuring
from .contents import mosaic
from .report import markdown_table


def _soft(shape: np.ndarray) -> np.ndarray:
    return np.rint(scipy.ndimage.gaussian_filter(255.0 * shape, 3)).astype(np.uint8)


def _alphas(side: int) -> dict[str, np.ndarray]:
    wave = np.sin(np.arange(side) / 20)
    return {
        "opaque": np.full((side, side), 255, np.uint8),
        "one cut-out": _soft(transform.resize(~data.horse(), (side, side), order=0)),
        "many cut-outs": _soft(np.outer(wave, wave) > 0.2),
    }


@click.command()
@click.option("--side", default=2048, show_default=True)
def main(side: int) -> None:
    """Time the mosaic as RGB, and with an alpha that is opaque or has soft edges."""
    colors, alphas, rows = mosaic(side), _alphas(side), []
    images = {"RGB": colors} | {name: np.dstack([colors, alpha]) for name, alpha in alphas.items()}
    for method, width in itertools.product(("dles", "projected"), (3, 15, 63)):
        box = np.ones((width, width), bool)
        calls = {
            name: functools.partial(dles_numba.dilation, image, box, method=method)
            for name, image in images.items()
        }
        times = measuring.interleaved(calls, 15)
        plain = times["RGB"].median
        ratios = [f"{times[name].median / plain:.2f}×" for name in alphas]
        rows.append([method, f"{width}×{width}", f"{1e3 * plain:.1f} ms", *ratios])
    click.echo(f"{measuring.machine()}\n\n{markdown_table(['method', 'box', *images], rows)}")


if __name__ == "__main__":
    main()
