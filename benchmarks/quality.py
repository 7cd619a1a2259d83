"""How the results look: what a closing darkens and moves, and how well noise is removed."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from skimage import data

import dles_numba
from dles_numba._cli import evidence

from .contents import graphics
from .peers import DIPLIB, diplib_selection, installed
from .report import markdown_table
from .tables import Setup, Table

Filter = Callable[[str, np.ndarray, np.ndarray], np.ndarray]
"""Takes "opening" or "closing", an image and a footprint."""

PHOTOGRAPHS = ("astronaut", "coffee", "immunohistochemistry", "chelsea")
_LUMA = np.array([0.299, 0.587, 0.114])


def _ours(options: dict[str, str]) -> Filter:
    return lambda name, image, footprint: getattr(dles_numba, name)(image, footprint, **options)


def _diplib(name: str, image: np.ndarray, footprint: np.ndarray) -> np.ndarray:
    for mode in ("maximum", "minimum")[:: 1 if name == "closing" else -1]:
        image = np.ascontiguousarray(diplib_selection(image, footprint, mode))
    return image


FILTERS = installed(
    {name: _ours(each) for name, each in evidence.VARIANTS.items()} | {DIPLIB: _diplib}
)


def noisy(image: np.ndarray) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)

    def impulses(share: float, shape: tuple[int, ...]) -> np.ndarray:
        return np.where(rng.random(shape) < share, rng.choice(np.uint8([0, 255]), shape), image)

    return {
        "3 % of samples": impulses(0.03, image.shape),
        "5 % of pixels": impulses(0.05, (*image.shape[:2], 1)),
        "Gaussian": np.rint(rng.normal(image, 15)).clip(0, 255).astype(np.uint8),
    }


def denoised(apply: Filter, image: np.ndarray) -> np.ndarray:
    cross = dles_numba.disk(1)
    return apply("closing", apply("opening", image, cross), cross)


DENOISERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "median, 3×3": dles_numba.median,
    "median, 5×5": functools.partial(dles_numba.median, footprint=np.ones((5, 5))),
    "alternating filter": functools.partial(
        dles_numba.alternating_filter, size=1, method="projected"
    ),
    "median per channel": functools.partial(dles_numba.median, method="channelwise"),
}


def denoising_table() -> str:
    """Return the PSNR in dB of each denoiser on the astronaut, and its share of false colors."""
    clean, rows = data.astronaut(), []
    images, reach = noisy(clean), evidence.reach_of(np.ones((3, 3), bool), 4)
    for name, remove in ({"no filter": np.copy} | DENOISERS).items():
        results = {kind: remove(image) for kind, image in images.items()}
        errors = (np.mean((each - clean.astype(float)) ** 2) for each in results.values())
        false, _ = evidence.false_colors(images["Gaussian"], results["Gaussian"], reach)
        rows.append(
            [name, *(f"{10 * np.log10(255**2 / each):.1f}" for each in errors), f"{false:.0f} %"]
        )
    return markdown_table(["filter", *images, "false colors"], rows)


def _measure(apply: Filter, image: np.ndarray) -> dict[str, float]:
    disk = dles_numba.disk(4)
    closed = apply("closing", image, disk)
    false, visible = evidence.false_colors(image, closed, evidence.reach_of(disk, 2))
    changed, change = evidence.second_pass(closed, apply("closing", closed, disk), 255)
    errors = {
        name: denoised(apply, each) - image.astype(float) for name, each in noisy(image).items()
    }
    return {
        "false colors, %": false,
        "visibly false, %": visible,
        "darker by over 10 levels of luma, %": 100 * (closed @ _LUMA < image @ _LUMA - 10).mean(),
        "a second closing changes, %": changed,
        "by a mean of, % of 255": change,
        **{
            f"PSNR, {name}": 10 * np.log10(255**2 / np.mean(each**2))
            for name, each in errors.items()
        },
    }


def _moved_edges(apply: Filter, count: int) -> float:
    """Edges are upright, level or diagonal. Their ends, at the image's border, do not count."""
    rng, (rows, columns) = np.random.default_rng(0), np.indices((40, 40)) - 20
    sides = [columns < 0, rows < 0, rows < columns, rows < -columns]
    moved = 0
    for number in range(count):
        image = rng.integers(256, size=(2, 3), dtype=np.uint8)[sides[number % 4].astype(int)]
        moved += (apply("closing", image, dles_numba.disk(4)) != image)[12:-12, 12:-12].any()
    return 100 * moved / count


def quality(setup: Setup) -> Iterator[Table]:
    side = min(setup.side, 1024)
    sets = {
        "photographs": [getattr(data, name)()[:side, :side].copy() for name in PHOTOGRAPHS],
        "graphics": [graphics(side)],
    }
    for title, images in sets.items():
        source = f"Means over {', '.join(PHOTOGRAPHS)}" if images[1:] else "Flat disks and bars"
        note = (
            f"{source}. "
            "The first rows are of a closing with disk(4). PSNR, in dB, is after an opening and a "
            "closing with the cross, of impulses of 0 or 255, or of Gaussian noise with σ = 15."
        )
        table = Table(f"Quality: {title}", note, "")
        for name, apply in FILTERS.items():
            setup.announce(name)
            found = [_measure(apply, image) for image in images]
            cells = {row: float(np.mean([each[row] for each in found])) for row in found[0]}
            if title == "graphics":
                cells["straight edges between random colors that move, %"] = _moved_edges(
                    apply, side
                )
            table.add(name, cells)
        yield table
