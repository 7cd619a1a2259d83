"""`python -m benchmarks.pictures`: the manual's pictures of methods, alpha and labels."""

import functools
from pathlib import Path

import click
import numpy as np
from PIL import Image, ImageDraw
from skimage import data

import dles_numba
from dles_numba._cli.demo import BLUE, CREAM, GREEN, RED
from dles_numba._cli.evidence import fitted, side_by_side

from .labels import objects
from .quality import DENOISERS, FILTERS, denoised, noisy

_PANEL = 288
_SHOWN = ("channelwise", "projected", "dles")


def _by_method(
    name: str, image: np.ndarray, radius: int, methods: tuple[str, ...] = _SHOWN
) -> dict:
    apply = functools.partial(getattr(dles_numba, name), image, dles_numba.disk(radius))
    return {"original": image} | {method: apply(method=method) for method in methods}


def growing() -> dict:
    return _by_method("dilation", data.astronaut()[320:416, 120:216], 2)


def cleaning() -> dict:
    image = noisy(data.astronaut()[80:176, 176:272])["3 % of samples"]
    names = {"channelwise": "channelwise", "projected": "projected", "dles": "dles mhyab"}
    return {"noisy": image} | {
        title: denoised(FILTERS[name], image) for title, name in names.items()
    }


def median() -> dict:
    image = noisy(data.astronaut()[80:176, 176:272])["3 % of samples"]
    alternating = DENOISERS["alternating filter"](image)
    return {"noisy": image, "median": dles_numba.median(image), "alternating filter": alternating}


def specks() -> dict:
    """Dust and short hairs, which a disk removes only with the picture's own fine lines."""
    rng, dusty = np.random.default_rng(0), Image.fromarray(data.astronaut()[330:474, 110:254])
    for start in rng.integers(144, size=(45, 2)):
        path = start + np.cumsum(rng.integers(-3, 4, (3, 2)), 0)
        ImageDraw.Draw(dusty).line(path.ravel().tolist(), CREAM, int(rng.integers(1, 3)))
    image = np.asarray(dusty)
    return {
        "dusty": image,
        "opening, disk(2)": dles_numba.opening(image, dles_numba.disk(2), method="projected"),
        "area_opening, 40": dles_numba.area_opening(image, 40, channel_axis=-1),
    }


def class_map() -> dict:
    rng = np.random.default_rng(3)
    centers, points = rng.random((14, 2)) * 96, np.moveaxis(np.indices((96, 96)), 0, -1)
    classes = np.linalg.norm(points[..., np.newaxis, :] - centers, axis=-1).argmin(-1) % 4
    classes = np.where(
        rng.random(classes.shape) < 0.03, rng.integers(4, size=classes.shape), classes
    )
    image = np.uint8([RED, GREEN, BLUE, CREAM])[classes]
    methods = (*_SHOWN, "reference")
    return {"original": image} | {
        m: dles_numba.alternating_filter(image, method=m) for m in methods
    }


def stain() -> dict:
    slide = data.immunohistochemistry()[200:344, 200:344]
    options = {"footprint": dles_numba.disk(3), "method": "reference", "reference": (120, 80, 50)}
    return {
        "original": slide,
        "dilation": dles_numba.dilation(slide, **options),
        "opening": dles_numba.opening(slide, **options),
    }


def bands() -> dict:
    """Cells with one of six markers each, shown as a sum of six colors."""
    rng, image = np.random.default_rng(0), np.zeros((96, 96, 6))
    rows, columns = np.indices((96, 96))
    for row, column in np.ndindex(7, 7):
        y, x = np.array([row, column]) * 14 + 6 + rng.normal(0, 1.5, 2)
        inside = np.hypot(rows - y, columns - x) < 5.5
        image[inside] = np.eye(6)[rng.integers(6)] * rng.uniform(0.6, 1, (inside.sum(), 1))
    colors = np.array(
        [(1, 0, 0), (0, 1, 0), (0, 0.3, 1), (1, 0.5, 0), (0.6, 0, 0.8), (0, 0.6, 0.6)]
    )
    grow = functools.partial(dles_numba.dilation, image, dles_numba.disk(3), channel_axis=-1)
    results = {"six bands": image} | {method: grow(method=method) for method in _SHOWN[:2]}
    return {title: np.uint8((each @ colors).clip(0, 1) * 255) for title, each in results.items()}


def alpha() -> dict:
    """A logo on transparent white, shown on a checkerboard."""
    draw = ImageDraw.Draw(image := Image.new("RGBA", (72, 72), (255, 255, 255, 0)))
    draw.ellipse((12, 12, 59, 59), outline=RED, width=5)
    draw.polygon([(29, 25), (47, 36), (29, 47)], BLUE)
    logo, board = np.asarray(image), (np.indices((72, 72)) // 6).sum(0) % 2 * 40 + 180
    results = {
        f'alpha="{each}"': dles_numba.dilation(logo, dles_numba.disk(3), alpha=each)
        for each in ("shape", "carry")
    }
    return {
        title: np.uint8(np.where(each[..., 3:], each[..., :3], board[..., np.newaxis]))
        for title, each in ({"original": logo} | results).items()
    }


def _nuclei() -> np.ndarray:
    """Some have holes."""
    return np.where(objects((144, 144), 26, cover=0.01) % 3 == 1, 0, objects((144, 144), 26))


def _in_colors(results: dict) -> dict:
    """The label -1 is white."""
    colors = np.random.default_rng(1).integers(60, 235, (28, 3), np.uint8)
    colors[0], colors[-1] = 0, 255
    return {title: colors[each] for title, each in results.items()}


def labels() -> dict:
    nuclei, footprint = _nuclei().astype(int), dles_numba.disk(6)
    gray = dles_numba.dilation(nuclei, footprint)
    results = {
        "nuclei": nuclei,
        "gray dilation; white is eaten": np.where((nuclei > 0) & (gray != nuclei), -1, gray),
        'method="labels"': dles_numba.dilation(nuclei, footprint, method="labels"),
    }
    return _in_colors(results)


def label_jobs() -> dict:
    whole, disk = dles_numba.fill_holes(_nuclei()), dles_numba.disk
    cells = dles_numba.dilation(whole, disk(6), method="labels")
    results = {
        "holes filled": whole,
        "a ring around each": dles_numba.gradient(whole, disk(3), method="labels", kind="external"),
        "cells, separated": dles_numba.erosion(cells, disk(1), method="labels"),
    }
    return _in_colors(results)


@click.command()
@click.option("-o", "--output", default="benchmark-results", show_default=True, type=Path)
def main(output: Path) -> None:
    output.mkdir(parents=True, exist_ok=True)
    methods = growing, cleaning, median, specks, class_map, stain, bands
    for make in (*methods, alpha, labels, label_jobs):
        sheet = side_by_side([{title: fitted(each, _PANEL) for title, each in make().items()}])
        sheet.save(output / f"{make.__name__.replace('_', '-')}.png", optimize=True)


if __name__ == "__main__":
    main()
