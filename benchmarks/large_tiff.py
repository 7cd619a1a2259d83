"""`python -m benchmarks.large_tiff`: streaming, against computing and copying on their own."""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import click
import numba
import numpy as np
import tifffile

import dles_numba

from . import measuring
from .contents import mosaic
from .report import markdown_table

_TILE = 256
_CODEC = {"compression": "adobe_deflate", "compressionargs": {"level": 3}, "predictor": True}


def _write(path: Path, tiles: Iterator[np.ndarray], height: int, width: int) -> None:
    layout = {"shape": (height, width, 3), "dtype": "uint8", "tile": (_TILE, _TILE)}
    workers = {"maxworkers": numba.get_num_threads(), "buffersize": 2**24}
    tifffile.imwrite(path, tiles, bigtiff=True, photometric="rgb", **layout, **_CODEC, **workers)


def _copy(source: Path, target: Path) -> None:
    with tifffile.TiffFile(source) as tiff:
        page = tiff.pages[0]
        segments = page.segments(maxworkers=numba.get_num_threads(), buffersize=2**24)
        _write(target, (segment[0][0] for segment in segments), *page.shape[:2])


def _measure(folder: Path, height: int, width: int, nodata: int | None) -> list[str]:
    source, target, picture = folder / "in.tif", folder / "out.tif", mosaic(2048)
    absent = np.hypot(*np.ogrid[:2048, :2048]) < 1024  # a fifth
    if nodata is not None:
        picture = np.where(absent[..., np.newaxis], np.uint8(nodata), picture)
    corners = itertools.product(range(0, height, _TILE), range(0, width, _TILE))
    _write(
        source, (picture[y % 2048 :, x % 2048 :][:_TILE, :_TILE] for y, x in corners), height, width
    )
    band, disk = np.tile(picture, (1, width // 2048, 1)), dles_numba.disk(4)
    if nodata is not None:
        band = np.ma.array(band, mask=np.repeat((band == nodata).all(-1, keepdims=True), 3, -1))
    dles_numba.closing(band, disk)
    peaks = []

    def stream() -> None:
        peaks.append(
            measuring.in_fresh_process(
                "from benchmarks.measuring import peak_memory; from dles_numba import files; "
                f"paths = {str(source)!r}, {str(target)!r}; "
                f"assert files.process('closing', *paths, 'disk:4', nodata={nodata}).written; "
                "print(peak_memory())"
            )
        )

    streaming = measuring.seconds_of(stream)
    target.unlink()
    computing = sum(
        measuring.seconds_of(lambda: dles_numba.closing(band, disk)) for _ in range(height // 2048)
    )
    copying = measuring.seconds_of(lambda: _copy(source, target))
    target.unlink()
    times = [f"{seconds:.1f} s" for seconds in (streaming, computing, copying)]
    return [
        f"{width}×{height}" + ", nodata" * (nodata is not None),
        *times,
        f"{streaming / (computing + copying):.2f}",
        f"{peaks[0] / 1e6:.0f} MB",
    ]


@click.command()
@click.option("--side", default=32768, show_default=True, help="A multiple of 8192.")
@click.option("--folder", type=click.Path(exists=True), help="Where to put the temporary files.")
def main(side: int, folder: str | None) -> None:
    """Close a tiled RGB TIFF with disk(4): a quarter of its height, all, and all with nodata."""
    if side <= 0 or side % 8192:
        raise click.BadParameter("must be a positive multiple of 8192", param_hint="--side")
    with tempfile.TemporaryDirectory(dir=folder) as temporary:
        runs = [(side // 4, None), (side, None), (side, 0)]
        rows = [_measure(Path(temporary), height, side, nodata) for height, nodata in runs]
    header = ["image", "streamed", "computing", "copying", "streamed / sum", "peak memory"]
    click.echo(f"{measuring.machine()}\n\n{markdown_table(header, rows)}")


if __name__ == "__main__":
    main()
