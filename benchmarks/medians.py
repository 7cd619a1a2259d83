"""`python -m benchmarks.medians`: our median beside the fastest peer for each case."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import click
import cv2
import numpy as np
import scipy.ndimage
import skimage.filters.rank

import dles_numba

from . import measuring
from .contents import mosaic
from .report import markdown_table


def _opencv(image: np.ndarray, footprint: np.ndarray) -> np.ndarray:
    return cv2.medianBlur(image, len(footprint))


def _diplib(image: np.ndarray, footprint: np.ndarray) -> np.ndarray:
    import diplib

    return np.asarray(diplib.MedianFilter(image, diplib.Kernel(len(footprint), "rectangular")))


def _scipy(image: np.ndarray, footprint: np.ndarray) -> np.ndarray:
    return scipy.ndimage.median_filter(image, footprint=footprint, mode="nearest")


_PEERS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "OpenCV": _opencv,
    "DIPlib": _diplib,
    "scikit-image": skimage.filters.rank.median,
    "SciPy": _scipy,
}


class Case(NamedTuple):
    kind: str
    shape: str
    size: int
    peer: str

    @property
    def footprint(self) -> np.ndarray:
        if self.shape == "box":
            return np.ones((self.size, self.size), bool)
        return getattr(dles_numba, self.shape)(self.size)

    def __str__(self) -> str:
        return f"{self.size}×{self.size}" if self.shape == "box" else f"{self.shape}({self.size})"


def _cases() -> Iterator[Case]:
    for kind in ("uint8", "uint16", "float32", "RGB"):
        for side in (3, 5, 9, 15, 31)[: 4 if kind == "RGB" else 5]:
            is_deep = kind in ("uint16", "float32")
            yield Case(kind, "box", side, "DIPlib" if is_deep and side > 5 else "OpenCV")
    yield from (Case("uint8", "disk", radius, "scikit-image") for radius in (7, 15))
    yield Case("uint16 volume", "ball", 3, "SciPy")


def _as_kind(colors: np.ndarray, kind: str) -> np.ndarray:
    """The deeper kinds use all their bits, as a camera's values do."""
    if kind in ("RGB", "uint8"):
        return colors if kind == "RGB" else np.ascontiguousarray(colors[..., 1])
    levels = (colors[..., 1] + np.random.default_rng(0).random(colors.shape[:2])) / 256
    if kind == "float32":
        return levels.astype(np.float32)
    deep = (levels * 65535).astype(np.uint16)
    return (
        deep if kind == "uint16" else deep.reshape(16, -1, len(deep))[..., : len(deep) // 2].copy()
    )


def _contents(side: int) -> dict[str, np.ndarray]:
    ramp = np.add.outer(np.arange(side), np.arange(side)) * 128 // side
    return {
        "photograph": mosaic(side),
        "noise": np.random.default_rng(1).integers(256, size=(side, side, 3), dtype=np.uint8),
        "ramp": np.dstack([ramp, ramp.T[::-1], 255 - ramp]).astype(np.uint8),
    }


def _row(case: Case, contents: dict[str, np.ndarray], has_peer: bool) -> list[str]:
    images = {name: _as_kind(each, case.kind) for name, each in contents.items()}
    footprint = case.footprint
    calls = {name: functools.partial(dles_numba.median, images[name], footprint) for name in images}
    peer = functools.partial(_PEERS[case.peer], images["photograph"], footprint)
    # A peer that takes seconds is timed once.
    peer_seconds = measuring.seconds_of(peer) if has_peer else np.nan
    timings = measuring.interleaved(calls | ({"peer": peer} if peer_seconds < 1 else {}), 5)
    seconds = {name: each.median for name, each in timings.items()}
    ours, theirs = seconds["photograph"], seconds.get("peer", peer_seconds)
    return [
        *(case.kind, str(case), f"{1e3 * ours:.1f} ms"),
        *(case.peer, f"{1e3 * theirs:,.1f} ms", f"{theirs / ours:.1f}×"),
        *(f"{seconds[name] / ours:.1f}×" for name in ("noise", "ramp")),
    ]


@click.command()
@click.option("--side", default=2048, show_default=True, help="A multiple of 16.")
@click.option("--without", multiple=True, type=click.Choice(list(_PEERS)), help="Skip a peer.")
def main(side: int, without: tuple[str, ...]) -> None:
    """Time the median of the mosaic, and compare the time on noise and on a ramp."""
    contents = _contents(side)
    rows = [_row(case, contents, case.peer not in without) for case in _cases()]
    header = ["image", "window", "ours", "peer", "its time", "speed-up", "noise", "ramp"]
    click.echo(f"{measuring.machine()}\n\n{markdown_table(header, rows)}")


if __name__ == "__main__":
    main()
