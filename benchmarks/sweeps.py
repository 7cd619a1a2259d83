"""The comparisons. Each fills one table."""

import contextlib
import functools
import tempfile
from collections.abc import Callable, Iterator

import numba
import numpy as np
import skimage

import dles_numba
from dles_numba._cli import evidence
from dles_numba._engine.planning import forget_plans

from . import measuring
from .builds import AVX2, Build, has_avx2
from .connected import connected, connected_memory, crops, growth
from .contents import CONTENTS, FORMATS
from .functions import functions
from .measuring import Timing
from .peers import (
    CLOSINGS,
    DIPLIB,
    MISSING,
    OPENCV,
    PEERS,
    SCIKIT_IMAGE,
    footprint_named,
    installed,
)
from .quality import quality
from .tables import Setup, Table

FOOTPRINTS = ("3×3", "9×9", "15×15", "31×31", "63×63", "disk(4)", "disk(15)")
_LONGEST_CALL_SECONDS = 12
_AVX2_ROW = "mhyab, AVX2 alone"
_SPED_UP = ("mhyab", _AVX2_ROW, "polar", "1h", "projected")


def _on(image: np.ndarray, peer: str = "mhyab") -> Callable:
    return functools.partial(PEERS[peer], image)


def _is_bearable(peer: str, image: np.ndarray, footprint: np.ndarray) -> bool:
    if peer in MISSING:
        return False
    if peer not in (DIPLIB, "NumPy DLES"):
        return True
    PEERS[peer](image[:8, :8], footprint[:1])
    corner = image[:192, :192].copy()
    seconds = measuring.seconds_of(lambda: PEERS[peer](corner, footprint))
    return seconds * image.size / corner.size < _LONGEST_CALL_SECONDS


def peers(setup: Setup) -> Iterator[Table]:
    with Build(**AVX2) if has_avx2() and not setup.is_quick else contextlib.nullcontext() as avx2:
        yield from _peers(setup, avx2)


def _peers(setup: Setup, avx2: Build | None) -> Iterator[Table]:
    for title, image in (setup.own_images or {"mosaic": setup.mosaic}).items():
        size = f"{image.shape[1]}×{image.shape[0]}"
        note = f"Dilation, {size} uint8 RGB. A dash: over {_LONGEST_CALL_SECONDS} s, so not run."
        table = Table(f"Peers: {title}", note)
        for name in setup.footprints:
            footprint = footprint_named(name)
            calls = {
                peer: _on(image, peer) for peer in PEERS if _is_bearable(peer, image, footprint)
            }
            if avx2:
                calls[_AVX2_ROW] = lambda footprint, image=image: avx2.call(
                    "dilation", image, footprint=footprint
                )
            setup.across_footprints(table, calls, [name])
        speedups = Table(
            f"Speed-up over scikit-image: {title}", "The ratio of the medians above.", "×"
        )
        for name, theirs in table.rows[SCIKIT_IMAGE].items():
            ours = {row: table.rows[row][name] for row in _SPED_UP if row in table.rows}
            speedups.add(name, {row: theirs.median / cell.median for row, cell in ours.items()})
        yield from (table, speedups)


def operators(setup: Setup) -> Iterator[Table]:
    names = ("dilation", "erosion", "closing")
    calls = {name: functools.partial(getattr(dles_numba, name), setup.mosaic) for name in names}
    yield setup.across_footprints(
        Table("Operators", '"mhyab" on the mosaic.', baseline="dilation"), calls
    )


def projected(setup: Setup) -> Iterator[Table]:
    image = setup.mosaic

    def close(image: np.ndarray, method: str = "projected") -> Callable:
        return functools.partial(dles_numba.closing, image, method=method, channel_axis=-1)

    calls = {"projected": close(image), "dles": close(image, "dles")}
    calls |= installed({name: functools.partial(f, image) for name, f in CLOSINGS.items()})
    table = Table("Projected", "Closing of the uint8 mosaic.", baseline="dles")
    for name in setup.footprints:
        is_slow = not _is_bearable(DIPLIB, image, footprint_named(name))
        bearable = {row: call for row, call in calls.items() if row != DIPLIB or not is_slow}
        setup.across_footprints(table, bearable, [name])
    yield table

    formats = {**FORMATS, "uint8, six bands": lambda image: np.dstack([image, image[::-1]])}
    chosen = list(formats.items())[: 1 if setup.is_quick else None]
    calls = {name: close(convert(image)) for name, convert in chosen}
    table = Table("Projected, dtypes", "Closing of the mosaic.", baseline="uint8")
    yield setup.across_footprints(table, calls, ["3×3", "disk(4)", "31×31"])

    side = setup.side // 8
    volume = np.stack([image[n : n + side, n : n + side] for n in range(side // 4)])
    calls = {method: close(volume, method) for method in ("projected", "dles")}
    note = f"Closing of {len(volume)} planes of {side}×{side}, which pan across the mosaic."
    table = Table("Projected, volumes", note, baseline="dles")
    yield setup.across_footprints(table, calls, ["ball(1)", "ball(3)", "9×9×9"])


def dtypes(setup: Setup) -> Iterator[Table]:
    formats = list(FORMATS.items())[: 2 if setup.is_quick else None]
    calls = {name: _on(convert(setup.mosaic)) for name, convert in formats}
    yield setup.across_footprints(
        Table("Dtypes", '"mhyab" dilation of the mosaic.', baseline="uint8"), calls
    )


def deep(setup: Setup) -> Iterator[Table]:
    for name in ("uint16, all bits", "float32, any values"):
        image = FORMATS[name](setup.mosaic)
        calls = {
            method: functools.partial(dles_numba.closing, image, method=method)
            for method in ("projected", "dles", "channelwise")
        }
        calls |= installed({OPENCV: functools.partial(CLOSINGS[OPENCV], image)})
        table = Table(f"Deep images: {name}", "Closing of the mosaic.", baseline="dles")
        yield setup.across_footprints(table, calls)


def contents(setup: Setup) -> Iterator[Table]:
    for distance in ("mhyab", "polar", "1h"):
        calls = {name: _on(make(setup.side), distance) for name, make in CONTENTS.items()}
        table = Table(f"Contents, {distance}", "Dilation of uint8 RGB.", baseline="mosaic")
        yield setup.across_footprints(table, calls)


def sizes(setup: Setup) -> Iterator[Table]:
    table = Table(
        "Image sizes", "Dilation of the mosaic with 9×9; the last two differ tenfold in pixels."
    )
    sides = (32, 128, 512, setup.side, round(setup.side * 10**0.5))
    calls = {
        (side, peer): functools.partial(_on(CONTENTS["mosaic"](side), peer), footprint_named("9×9"))
        for side in sorted(set(sides))
        for peer in ("mhyab", SCIKIT_IMAGE, OPENCV)
        if peer not in MISSING
    }
    for (side, peer), timing in measuring.interleaved(calls, setup.rounds).items():
        table.add(f"{side}²", {peer: timing})
    yield table


def threads(setup: Setup) -> Iterator[Table]:
    most = numba.get_num_threads()

    def dilate_on(count: int, footprint: np.ndarray) -> None:
        numba.set_num_threads(count)
        PEERS["mhyab"](setup.mosaic, footprint)
        numba.set_num_threads(most)

    counts = sorted({most, *(2**n for n in range(most.bit_length()))})
    calls = {str(count): functools.partial(dilate_on, count) for count in counts}
    yield setup.across_footprints(
        Table("Threads", '"mhyab" dilation of the mosaic.', baseline=str(most)), calls
    )


def gray(setup: Setup) -> Iterator[Table]:
    image, ours = setup.mosaic[..., 1].copy(), "dles_numba"
    footprints = ("3×3", "9×9", "31×31", "101×101", "disk(4)", "disk(15)", "disk(50)")
    calls = installed({ours: _on(image), OPENCV: _on(image, OPENCV)})
    table = Table("Gray, uint8", "Dilation of the mosaic's green channel.", baseline=ours)
    yield setup.across_footprints(table, calls, footprints[: 2 if setup.is_quick else None])

    cube = np.resize(image, (setup.side // 8,) * 3)
    cases = {
        "uint8 3×3": (image, "3×3"),
        "uint16 9×9": (image.astype(np.uint16), "9×9"),
        "float32 9×9": (image.astype(np.float32), "9×9"),
        "bool 9×9": (image > 128, "9×9"),
        f"{len(cube)}³ ball(3)": (cube, "ball(3)"),
        "32² 3×3": (image[:32, :32].copy(), "3×3"),
    }
    table = Table("Gray, other cases", "Dilation.", baseline=ours)
    for column, (case, name) in cases.items():
        setup.announce(column)
        footprint = footprint_named(name)
        calls = {ours: _on(case), SCIKIT_IMAGE: _on(case, SCIKIT_IMAGE)}
        bound = {row: functools.partial(call, footprint) for row, call in calls.items()}
        table.add(column, measuring.interleaved(bound, setup.rounds))
    yield table


def masks(setup: Setup) -> Iterator[Table]:
    side, rng = setup.side, np.random.default_rng(0)
    rows, columns = np.indices((side, side)) - side // 2
    flags = {
        "a collar": abs(rows + columns / 4) + abs(columns - rows / 4) > 0.6 * side,
        "10 % scattered": rng.random((side, side)) < 0.1,
    }
    for title, image in {"color": setup.mosaic, "gray": setup.mosaic[..., 1].copy()}.items():
        calls = {"no mask": _on(image)}
        for name, mask in flags.items():
            mask = np.dstack([mask] * 3) if image.ndim == 3 else mask
            calls[name] = _on(np.ma.array(image, mask=mask))
        table = Table(f"Masks, {title}", "Dilation of the uint8 mosaic.", baseline="no mask")
        yield setup.across_footprints(table, calls)


def regions(setup: Setup) -> Iterator[Table]:
    rng = np.random.default_rng(0)
    crops = [rng.random(shape) < 0.8 for shape in rng.integers(10, 61, (500, 2))]

    def erode_all(erosion: Callable, footprint: np.ndarray) -> None:
        forget_plans()
        for crop in crops:
            erosion(crop, footprint)

    calls = {
        "dles_numba": functools.partial(erode_all, dles_numba.erosion),
        SCIKIT_IMAGE: functools.partial(erode_all, skimage.morphology.erosion),
    }
    note = "Erosion of 500 boolean images from 10×10 to 60×60, with nothing planned before."
    table = Table("Many small shapes", note, baseline="dles_numba")
    yield setup.across_footprints(table, calls, ["disk(1)", "3×3", "disk(4)"])


def false_colors(setup: Setup) -> Iterator[Table]:
    from skimage.data import astronaut

    for title, image in (setup.own_images or {"astronaut": astronaut()[: setup.side]}).items():
        table = Table(
            f"False colors: {title}", "Dilated pixels whose color is not in their window.", "%"
        )
        for name in ("3×3", "9×9"):
            footprint = footprint_named(name)
            results = {
                peer: call(image, footprint)
                for peer, call in installed(PEERS).items()
                if peer != "copy"
            }
            table.add(
                name,
                {
                    p: evidence.false_colors(image, r, evidence.reach_of(footprint, 1))[0]
                    for p, r in results.items()
                },
            )
        yield table


def memory(setup: Setup) -> Iterator[Table]:
    note = (
        f"What one dilation of the mosaic adds; its result has {setup.mosaic.nbytes / 1e6:.1f} MB."
    )
    table = Table("Peak memory", note, "MB")
    names = (
        ["mhyab"]
        if setup.is_quick
        else ["mhyab", SCIKIT_IMAGE, OPENCV, DIPLIB, "NumPy DLES", "copy"]
    )
    for name in ("3×3",) if setup.is_quick else ("3×3", "9×9", "31×31"):
        setup.announce(name)
        bearable = [p for p in names if _is_bearable(p, setup.mosaic, footprint_named(name))]
        table.add(name, {p: measuring.extra_memory(p, setup.mosaic, name) / 1e6 for p in bearable})
    yield table


def start(setup: Setup) -> Iterator[Table]:
    table = Table("Start", "Imports and a first 3×3 dilation of 512×512 RGB, in a new process.")
    ours = "import dles_numba; dles_numba.dilation(image, box)"
    statements = {
        "dles_numba": ours,
        SCIKIT_IMAGE: "from skimage.morphology import dilation; dilation(image, box[..., None])",
        OPENCV: "import cv2; cv2.dilate(image, box)",
    }
    runs = range(1 if setup.is_quick else 5)
    for row, statement in installed(statements).items():
        table.add(
            "warm cache", {row: Timing.of([measuring.start_seconds(statement) for _ in runs])}
        )
    samples = []
    for _ in range(0 if setup.is_quick else 3):
        with tempfile.TemporaryDirectory() as empty:
            samples.append(measuring.start_seconds(ours, NUMBA_CACHE_DIR=empty))
    if samples:
        table.add("empty cache", {"dles_numba": Timing.of(samples)})
    yield table


SWEEPS = {
    sweep.__name__.replace("_", "-"): sweep
    for sweep in (
        peers,
        operators,
        dtypes,
        contents,
        sizes,
        threads,
        gray,
        masks,
        regions,
        functions,
        connected,
        crops,
        connected_memory,
        false_colors,
        quality,
        projected,
        deep,
        memory,
        start,
        growth,
    )
}
BY_DEFAULT = tuple(name for name in SWEEPS if name != "growth")  # that needs minutes and gigabytes
