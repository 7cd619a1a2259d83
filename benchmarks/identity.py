"""`python -m benchmarks.identity REV`: many windows, rich in ties, against an earlier revision."""

import itertools

import click
import numpy as np

import dles_numba

from .builds import AVX2, Build, checked_out
from .contents import CONTENTS, FORMATS, mosaic
from .peers import footprint_named

_SIDE = 1024
_FOOTPRINTS = (
    "3×3",
    "2×5",
    "disk(2)",
    "disk(4)",
    "9×9",
    "3×40",
    "15×15",
    "disk(9)",
    "31×31",
    "66×9",
)
_MODES = ("reflect", "ignore", "wrap", "constant", "max")


def _tied(rng: np.random.Generator) -> np.ndarray:
    """Few levels, few hues, or mirrored hues, at any contrast."""
    shape, base = (_SIDE, _SIDE, 3), rng.integers(200)
    palette = np.array(
        list(itertools.permutations(rng.integers(56, size=3)))
        + rng.integers(56, size=(3, 3)).tolist()
    )
    makers = [
        lambda: base + rng.integers(rng.integers(2, 9), size=shape),
        lambda: base + palette[rng.integers(len(palette), size=shape[:2])],
        lambda: rng.integers(4, size=shape) * 85,
        lambda: mosaic(_SIDE) // (step := rng.integers(2, 40)) * step,
        lambda: (mosaic(_SIDE) * rng.uniform(0.1, 2, 3) - rng.uniform(0, 99, 3)).clip(0, 255),
        lambda: list(CONTENTS.values())[rng.integers(len(CONTENTS))](_SIDE),
    ]
    return np.uint8(makers[rng.integers(len(makers))]())


def _for_projected(image: np.ndarray, options: dict, rng: np.random.Generator) -> np.ndarray:
    """Give some images what only this method treats in its own way: bands, alpha, absent pixels."""
    bands = int(rng.choice([3, 3, 3, 4, 2, 6]))
    image = np.dstack([image, image[::-1]])[..., :bands]
    is_absent = rng.random((_SIDE // 8,) * 2).repeat(8, 0).repeat(8, 1) < 0.2
    if bands == 4:
        options["alpha"] = str(rng.choice(["carry", "shape", "mask", "band"]))
        image[is_absent.T, 3] = 0
    kind = rng.integers(6)
    if kind == 0 and image.dtype.kind == "f":
        image[is_absent, 1] = np.nan
    return np.ma.array(image, mask=np.dstack([is_absent] * bands)) if kind == 1 else image


@click.command()
@click.argument("revision")
@click.option("--cases", default=400, show_default=True, help="Each has a million windows.")
@click.option("--avx2", is_flag=True, help="Build this code for AVX2 alone.")
@click.option("--seed", default=0, show_default=True)
def main(revision: str, cases: int, avx2: bool, seed: int) -> None:
    rng, formats = np.random.default_rng(seed), list(FORMATS.values())
    with Build(checked_out(revision)) as then, Build(**AVX2 if avx2 else {}) as now:
        for case in range(cases):
            image = formats[rng.integers(len(formats)) * rng.integers(2)](_tied(rng))
            name = str(rng.choice(["dilation", "erosion"]))
            options = {
                "footprint": footprint_named(rng.choice(_FOOTPRINTS)),
                "mode": str(rng.choice(_MODES)),
            }
            if case % 2:
                options["distance"] = str(rng.choice(["mhyab"] * 4 + ["polar", "1h"]))
            else:
                name = str(rng.choice([name, "opening", "closing"]))
                options |= {"method": "projected", "channel_axis": -1}
                image = _for_projected(image, options, rng)
            if len({build.call(name, image, True, **options) for build in (then, now)}) > 1:
                raise click.ClickException(f"case {case} differs: {name}, {image.dtype}, {options}")
    click.echo(f"{cases * _SIDE**2:,} windows of {dles_numba.__version__} equal {revision}")


if __name__ == "__main__":
    main()
