"""`python -m benchmarks.ndimage`: the drop-in against SciPy itself."""

import functools

import click
import scipy.ndimage

import dles_numba

from . import measuring
from .contents import mosaic
from .report import markdown_table


@click.command()
@click.option("--side", default=2048, show_default=True)
def main(side: int) -> None:
    """Time each kind of function on the mosaic's green channel, or where that is over 110."""
    gray, disk = mosaic(side)[..., 1].copy(), dles_numba.disk(4)
    mask, rows = gray > 110, []
    cases = {
        "maximum_filter, size 9": lambda ndimage: ndimage.maximum_filter(gray, 9),
        "white_tophat, disk(4)": lambda ndimage: ndimage.white_tophat(gray, footprint=disk),
        "binary_closing, disk(4)": lambda ndimage: ndimage.binary_closing(mask, disk),
        "binary_dilation, 10 iterations": lambda ndimage: ndimage.binary_dilation(mask, None, 10),
        "binary_propagation": lambda ndimage: ndimage.binary_propagation(gray > 200, mask=mask),
        "binary_fill_holes": lambda ndimage: ndimage.binary_fill_holes(mask),
        "label": lambda ndimage: ndimage.label(mask),
        "distance_transform_edt": lambda ndimage: ndimage.distance_transform_edt(mask),
    }
    modules = {"ours": dles_numba.ndimage, "SciPy": scipy.ndimage}
    for name, call in cases.items():
        calls = {key: functools.partial(call, module) for key, module in modules.items()}
        times = measuring.interleaved(calls, 5)
        ours, theirs = (times[key].median for key in modules)
        rows.append([name, f"{1e3 * ours:.1f} ms", f"{theirs / ours:.1f}×"])
    click.echo(f"{measuring.machine()}\n\n{markdown_table(['call', 'time', 'over SciPy'], rows)}")


if __name__ == "__main__":
    main()
