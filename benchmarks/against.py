"""`python -m benchmarks --against REV`: this code against an earlier one, taking turns."""

import functools
import itertools
import statistics
from collections.abc import Iterator

import click
import numpy as np

from . import measuring
from .builds import AVX2, Build, checked_out, has_avx2
from .contents import CONTENTS, FORMATS
from .peers import footprint_named
from .tables import Setup, Table

Cases = dict[str, tuple[np.ndarray, dict[str, str]]]
"""By row: an image, and the options of its closing."""

_WAYS = (*(("distance", each) for each in ("mhyab", "polar", "1h")), ("method", "projected"))


def _ratios(setup: Setup, table: Table, builds: tuple[Build, Build], cases: Cases) -> Table:
    for (row, (image, given)), name in itertools.product(cases.items(), setup.footprints):
        setup.announce(f"{row}, {name}")
        options = {"footprint": footprint_named(name), **given}
        then, now = (functools.partial(build.call, "closing", image, **options) for build in builds)
        if then(is_checked=True) != now(is_checked=True):
            raise click.ClickException(f"the results differ for {row} with {name}")
        times = measuring.interleaved({"then": then, "now": now}, setup.rounds)
        table.add(name, {row: times["then"].median / times["now"].median})
    means = {row: statistics.geometric_mean(cells.values()) for row, cells in table.rows.items()}
    table.add("geometric mean", means)
    return table


def against(revision: str, setup: Setup) -> Iterator[Table]:
    folder, note = checked_out(revision), "Closing. Each pair of results is equal to the bit."
    formats = list(FORMATS.items())[: 1 if setup.is_quick else None]
    by_dtype = {
        f"{name}, {method}": (convert(setup.mosaic), {"method": method})
        for method in ("dles", "projected")
        for name, convert in formats
    }
    by_content = {
        f"{name}, {value}": (make(setup.side), {option: value})
        for option, value in _WAYS
        for name, make in list(CONTENTS.items())[: 1 if setup.is_quick else None]
    }
    with Build(folder) as then, Build() as now:
        yield _ratios(
            setup,
            Table(f"Times as fast as {revision}: the mosaic", note, "×"),
            (then, now),
            by_dtype,
        )
        fewer = setup._replace(rounds=min(setup.rounds, 5))
        yield _ratios(
            fewer,
            Table(f"Times as fast as {revision}: uint8 contents", note, "×"),
            (then, now),
            by_content,
        )
    if has_avx2() and not setup.is_quick:
        with Build(folder, **AVX2) as then, Build(**AVX2) as now:
            table = Table(
                f"Times as fast as {revision}: the mosaic, both with AVX2 alone", note, "×"
            )
            yield _ratios(setup, table, (then, now), by_dtype)
