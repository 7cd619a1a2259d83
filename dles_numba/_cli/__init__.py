"""The `dles` command. It imports nothing heavy until there is work to do."""

import importlib
from pathlib import Path
from typing import Any

import click

from .. import __version__
from .._table import STEPS, Heading
from .operators import OperatorCommand, info_options
from .supervising import guard_streams, run_python, supervise, tune_process

_DTYPES = "bool uint8 int8 uint16 int16 uint32 int32 uint64 int64 float32 float64"
_EPILOG = """\b
Examples:
  dles closing photo.png -o result.png --footprint disk:4
  dles median scans/ -o smooth/
  dles threshold plate/ --channel DAPI --above otsu --then split --then measure --table nuclei.csv
  dles demo

`dles COMMAND --help` explains a command's options. --then chains any of the steps above.
If the values of an image are the numbers of objects, pass --method labels.
"""


def _part(name: str) -> Any:
    return importlib.import_module(f".{name}", __name__)


class _Commands(click.Group):
    """An operator's command is made only when it is wanted, which keeps the start short."""

    def get_command(self, context: click.Context, name: str) -> click.Command | None:
        operator = STEPS.get(name.replace("-", "_"))
        return OperatorCommand(operator) if operator else self.commands.get(name.replace("_", "-"))

    def list_commands(self, context: click.Context) -> list[str]:
        return [*(row.command for row in STEPS.values()), *self.commands]

    def format_commands(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        for heading in Heading:
            rows = [(row.command, row.summary) for row in STEPS.values() if row.heading is heading]
            with formatter.section(heading.value):
                formatter.write_dl(rows)
        with formatter.section("Other commands"):
            rows = [(name, each.get_short_help_str(100)) for name, each in self.commands.items()]
            formatter.write_dl(rows)


@click.group(
    cls=_Commands,
    epilog=_EPILOG,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="dles-numba")
def main() -> None:
    """Morphology for color images, with no false colors."""
    # `run` must leave the user's process as it is.
    if click.get_current_context().invoked_subcommand != "run":
        guard_streams()
        tune_process()


@main.command("demo", epilog="Example: dles demo -o demo.png")
@click.option(
    "-o",
    "--output",
    default="dles-demo.png",
    show_default=True,
    type=click.Path(path_type=Path),
    help="The picture to write.",
)
def _demo(output: Path) -> None:
    """Close a drawing and a photograph in three ways."""
    supervise(lambda: _part("demo").run_demo(output, click.echo))


@main.command(
    "compare", epilog="Example: dles compare photo.png -o sheet.png -f disk:2 --operator opening"
)
@click.argument("image", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(path_type=Path),
    help="The PNG that shows all results.",
)
@click.option(
    "-f",
    "--footprint",
    default="disk:4",
    show_default=True,
    metavar="SHAPE",
    help="As for any step.",
)
@click.option(
    "--operator", default="closing", show_default=True, metavar="NAME", help="The one to try."
)
@click.option("--json", "as_json", is_flag=True, help="Print the table as JSON.")
@click.option("--overwrite", is_flag=True, help="Replace an existing sheet.")
def _compare(image: Path, operator: str, **options: Any) -> None:
    """Try every method and distance on IMAGE, or on the middle of a large one."""
    name = operator.replace("-", "_")
    click.echo(supervise(lambda: _part("compare").compare(image, operator=name, **options)))


@main.command("info", params=info_options(), epilog="Example: dles info scans/ stack.tif --json")
@click.argument("inputs", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print a list with an object for each input.")
def _info(inputs: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Say how INPUTS are understood, and what their outputs would lose."""
    given = {name: value for name, value in options.items() if value is not None}
    text, has_refusal = supervise(lambda: _part("info").info(inputs, as_json, given))
    click.echo(text)
    raise SystemExit(int(has_refusal))


@main.command("warm-up", epilog="Example: dles warm-up --dtype uint16")
@click.option(
    "--dtype",
    "dtypes",
    multiple=True,
    default=["uint8", "uint16", "float32", "float64"],
    show_default=True,
    type=click.Choice(_DTYPES.split()),
    help="May be given several times.",
)
def _warm_up(dtypes: tuple[str, ...]) -> None:
    """Compile the common kernels now, for containers and clusters."""
    supervise(lambda: _part("warm_up").warm_up(dtypes, click.echo))


class _UntilProgram(click.Command):
    def parse_args(self, context: click.Context, words: list[str]) -> list[str]:
        """Stop at the script or at -m, so that the program's own `-h` or `--` reaches it."""
        count = next(
            (n for n, word in enumerate(words) if word[:2] != "--" and word != "-h"), len(words)
        )
        ours = [word for word in words[:count] if word != "--"]
        return super().parse_args(context, [*ours, "--", *words[count:]])


@main.command(cls=_UntilProgram, epilog="Example: dles run --report count_cells.py plate.tif")
@click.option("--report", is_flag=True, help="At exit, list the calls that were ours or passed on.")
@click.option("--no-threshold", is_flag=True, help="Also take calls that are too small to gain.")
@click.option("--untested", is_flag=True, help="Also take over versions that we have not tested.")
@click.argument("program", nargs=-1, required=True, metavar="(SCRIPT | -m MODULE) [ARGS]...")
def run(program: tuple[str, ...], **flags: bool) -> None:
    """Speed up the SciPy and scikit-image morphology of an unchanged Python program."""
    given = [f"--{name.replace('_', '-')}" for name, is_set in flags.items() if is_set]
    run_python(given, program)
