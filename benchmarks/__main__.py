"""`python -m benchmarks`: the comparison with other libraries."""

import functools
import shlex
import sys
from pathlib import Path

import click
from tqdm import tqdm

from . import measuring, report
from .against import against
from .contents import read_rgb
from .peers import MISSING
from .sweeps import BY_DEFAULT, FOOTPRINTS, SWEEPS
from .tables import Setup


@click.command()
@click.argument("images", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--only", type=click.Choice(list(SWEEPS)), multiple=True, help="Run these sweeps.")
@click.option("--against", "revision", metavar="REV", help="Compare with a git revision instead.")
@click.option("--quick", is_flag=True, help="Tiny images and one round: checks that all runs.")
@click.option("--rounds", default=11, show_default=True, type=click.IntRange(1))
@click.option("-o", "--output", default="benchmark-results", show_default=True, type=Path)
def main(
    images: tuple[Path, ...],
    only: tuple[str, ...],
    revision: str | None,
    quick: bool,
    rounds: int,
    output: Path,
) -> None:
    """Time dles_numba against its peers, and write JSON, Markdown and plots.

    Your own IMAGES take the place of the mosaic in the sweeps peers and false-colors.
    """
    own_images = {str(path): read_rgb(path) for path in images}
    names = only or (("peers", "false-colors") if images else BY_DEFAULT)
    sweeps = {name: SWEEPS[name] for name in names}
    if revision:
        sweeps = {**(sweeps if only else {}), "against": functools.partial(against, revision)}
    side, rounds, footprints = (128, 1, FOOTPRINTS[:2]) if quick else (2048, rounds, FOOTPRINTS)
    command, machine = (
        shlex.join(["python", "-m", "benchmarks", *sys.argv[1:]]),
        measuring.machine(),
    )
    if MISSING:
        machine += f". Skipped, as not installed: {', '.join(MISSING)}"
    click.echo(machine)
    tables = []
    with tqdm(sweeps, unit="sweep", leave=False, disable=None) as progress:
        setup = Setup(side, rounds, footprints, own_images, quick, progress.set_postfix_str)
        for name in progress:
            progress.set_description(name)
            for table in sweeps[name](setup):
                progress.write(report.to_markdown(table))
                tables.append(table)
            report.write(tables, output, command, machine)
    click.echo(f"Wrote {output / 'results.md'}")


if __name__ == "__main__":
    main()
