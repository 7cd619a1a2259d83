"""`python -m benchmarks.thresholds`: each threshold against its neighbors."""

import functools
from collections.abc import Callable
from unittest import mock

import numpy as np

import dles_numba
from dles_numba._engine import planning, running, thresholds

from . import measuring, report
from .contents import mosaic
from .peers import footprint_named
from .tables import Table

# Champions settle "mhyab", so the thresholds of the search are measured with another distance.
_OPTIONS = {
    name: {"distance": "polar"}
    for name in (
        "PRUNE_FROM_TAPS",
        "PRUNE_FROM_DENSITY",
        "COLOR_TILE_PIXELS",
        "MOST_PLACE_BITS_IN_32",
    )
} | {"MERIT_FROM_TAPS": {"distance": "1h"}, "PROJECTED_PRUNES_FROM_TAPS": {"method": "projected"}}


def _with(name: str, value: object, image: np.ndarray, footprint: np.ndarray) -> Callable:
    """Return a dilation whose plan is made under another threshold, and then kept."""

    @functools.lru_cache
    def plans(*arguments: object) -> planning.Plan:
        planning.forget_plans()
        return planning.make_plan(*arguments)

    def dilate() -> None:
        with (
            mock.patch.object(thresholds, name, value),
            mock.patch.object(running, "cached_plan", plans),
        ):
            dles_numba.dilation(image, footprint, **_OPTIONS.get(name, {}))

    return dilate


def main() -> None:
    color = mosaic(2048)
    gray = color[..., 1].copy()
    sparse = {
        f"{n} of 63×63": np.arange(63**2).reshape(63, 63) % (63**2 // n) == 0
        for n in (32, 64, 128, 256)
    }
    trials = [
        ("PRUNE_FROM_TAPS", (1, 10**9), color, ["3×3", "disk(2)", "4×4", "5×5", "disk(3)", "7×7"]),
        ("PRUNE_FROM_DENSITY", (0, 1), color, list(sparse)),
        ("COLOR_TILE_PIXELS", (6144, 24576, 98304), color, ["3×3", "disk(4)", "15×15"]),
        (
            "MOST_PLACE_BITS_IN_32",
            [(n, n, n) for n in (0, 12, 16)],
            color,
            ["disk(4)", "15×15", "63×63"],
        ),
        *(
            (
                "PROJECTED_PRUNES_FROM_TAPS",
                [(1, 1), (10**9, 10**9)],
                image,
                ["5×5", "disk(4)", "9×9"],
            )
            for image in (color, color / np.float32(7))
        ),
        ("MERIT_FROM_TAPS", (1, 10**9), color, ["disk(4)", "11×11", "31×31"]),
        ("VECTORS_PER_WINDOW", (4, 128, 10**4), color, ["disk(4)", "15×15"]),
        ("LISTED_PER_WINDOW", (8, 32, 128), color, ["31×31", "63×63"]),
        ("MOST_STRIPS", (0, 64), color, ["disk(4)", "15×15", "disk(9)", "31×31"]),
        ("LIGHT_TILE_PIXELS", (12288, 49152, 196608), color, ["3×3", "disk(4)"]),
        ("COLOR_ROW_BYTES", (0, 128, 4096), color, ["3×3", "disk(4)"]),
        ("MOST_HALO_OVERHEAD", (1.2, 1.5, 2.5), color, ["31×31", "63×63", "disk(15)"]),
        ("MOST_TILE_GROWTH", (4, 16, 64), color, ["63×63", "disk(50)"]),
        ("PASS_SOURCES", (2, 3, 8), color, ["disk(4)", "31×31", "disk(15)"]),
        (
            "GRAY_TILE_BYTES",
            (96 * 1024, 384 * 1024, 1536 * 1024),
            gray,
            ["3×3", "31×31", "disk(15)"],
        ),
        ("GRAY_ROW_BYTES", (0, 512, 4096), gray, ["3×3", "31×31"]),
        ("DIRECT_TAPS", (1, 5, 25), gray, ["disk(1)", "3×3", "5×5"]),
        ("SHORT_AXIS", (1, 16), color[:512], ["3×3×1", "3×3×3"]),
        ("THREADS_FROM_SECONDS", (5e-6, 50e-6, 500e-6), color[:128, :128], ["3×3", "9×9"]),
    ]
    for name, values, image, footprints in trials:
        table = Table(name, f"Now {getattr(thresholds, name)}.")
        for column in footprints:
            footprint = sparse[column] if column in sparse else footprint_named(column)
            calls = {str(value): _with(name, value, image, footprint) for value in values}
            table.add(column, measuring.interleaved(calls, 15))
        print(report.to_markdown(table), flush=True)


if __name__ == "__main__":
    main()
