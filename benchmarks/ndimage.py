"""`python -m benchmarks.ndimage`: the drop-in against SciPy itself, and against OpenCV."""

import functools
from collections.abc import Callable

import click
import numpy as np
import scipy.ndimage

import dles_numba

from . import measuring
from .contents import mosaic
from .peers import MISSING, OPENCV
from .report import markdown_table


def _in_opencv(gray: np.ndarray, mask: np.ndarray, disk: np.ndarray) -> dict[str, Callable]:
    """Return OpenCV's nearest calls. Its borders differ, and its distances are float32."""
    import cv2

    flags, box, cross = mask.view(np.uint8), np.ones((9, 9), np.uint8), dles_numba.diamond(1)
    return {
        "maximum_filter, size 9": lambda: cv2.dilate(gray, box),
        "white_tophat, disk(4)": lambda: cv2.morphologyEx(gray, cv2.MORPH_TOPHAT, disk),
        "binary_closing, disk(4)": lambda: cv2.morphologyEx(flags, cv2.MORPH_CLOSE, disk),
        "binary_dilation, 10 iterations": lambda: cv2.dilate(flags, cross, iterations=10),
        "label": lambda: cv2.connectedComponents(flags, connectivity=4),
        "distance_transform_edt": lambda: cv2.distanceTransform(
            flags, cv2.DIST_L2, cv2.DIST_MASK_PRECISE
        ),
    }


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
    opencv = {} if OPENCV in MISSING else _in_opencv(gray, mask, disk)
    for name, call in cases.items():
        calls = {key: functools.partial(call, module) for key, module in modules.items()}
        if name in opencv:
            calls[OPENCV] = opencv[name]
        times = measuring.interleaved(calls, 5)
        ours = times["ours"].median
        speedups = [
            f"{times[peer].median / ours:.1f}×" if peer in times else ""
            for peer in ("SciPy", OPENCV)
        ]
        rows.append([name, f"{1e3 * ours:.1f} ms", *speedups])
    table = markdown_table(["call", "time", "over SciPy", "over OpenCV"], rows)
    click.echo(f"{measuring.machine()}\n\n{table}")


if __name__ == "__main__":
    main()
