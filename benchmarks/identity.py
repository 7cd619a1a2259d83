"""`python -m benchmarks.identity REV`: many windows, rich in ties, against an earlier revision."""

import itertools

import click
import numpy as np

import dles_numba

from .builds import AVX2, Build, checked_out
from .contents import CONTENTS, FORMATS, mosaic
from .peers import footprint_named

_SIDE = 1024
_FOOTPRINTS = ("3×3", "2×5", "disk(2)", "disk(4)", "9×9", "3×40", "15×15", "disk(9)", "31×31")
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
                "distance": str(rng.choice(["mhyab"] * 4 + ["polar", "1h"])),
            }
            if len({build.call(name, image, True, **options) for build in (then, now)}) > 1:
                raise click.ClickException(f"case {case} differs: {name}, {image.dtype}, {options}")
    click.echo(f"{cases * _SIDE**2:,} windows of {dles_numba.__version__} equal {revision}")


if __name__ == "__main__":
    main()
