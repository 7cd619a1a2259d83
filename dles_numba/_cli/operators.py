"""A command for each operator of the table, and the further steps of a chain."""

import functools
import itertools
import time
from collections.abc import Callable, Sized
from typing import Any

import click

from .._errors import RefusedValueError, printable
from .._options import ALPHA, COMPRESSIONS, Kind, Parameter, parse_numbers, parse_size
from .._table import MEASURE, STEPS, Operator
from .supervising import importing, supervise

_THEN = "--then"
_COMPRESSION = Parameter(
    "compression",
    Kind.CHOICE,
    COMPRESSIONS[0],
    "For TIFF outputs. An ImageJ file is compressed only if you name one.",
    choices=COMPRESSIONS,
)


@functools.cache
def _parsed_by(parse: Callable[[str], Any]) -> Callable[..., Any]:
    """Make an option's callback, so that a wrong value is a usage error."""

    def callback(context: click.Context, option: click.Parameter, text: str | None) -> Any:
        try:
            return None if text is None else parse(text)
        except RefusedValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


@functools.cache
def _option(*names: str, **details: Any) -> click.Option:
    """The commands share their options. Making them for each would delay every start by 10 ms."""
    return click.Option(names, **details)


def _option_for(parameter: Parameter) -> click.Option:
    """Make an option that is None unless it is given, so the API can tell it from a default."""
    names = [parameter.flag, parameter.name]
    if parameter.alias:
        names.insert(1, parameter._replace(name=parameter.alias).flag)
    details: dict[str, Any] = {"metavar": parameter.metavar, "help": parameter.help}
    if parameter.name == "footprint":
        names.insert(0, "-f")
    elif parameter.kind in (Kind.COLOR, Kind.NUMBERS):
        details |= {
            "callback": _parsed_by(parse_numbers),
            "metavar": parameter.metavar or "N|R,G,B|#RRGGBB",
        }
    elif parameter.kind is Kind.CHOICE:
        details["type"] = _choices(parameter.choices)
        details["metavar"] = "|".join(parameter.choices)
    elif parameter.kind is Kind.COUNT:
        details["type"] = _counts(parameter.least)
    elif parameter.takes_unit:
        details["callback"] = _parsed_by(parameter.checked)
    if parameter.kind in (Kind.CHOICE, Kind.COUNT, Kind.AREA) and parameter.default is not None:
        details["help"] += f" [default: {parameter.default}]"
    return _option(*names, required=parameter.is_required, **details)


@functools.cache
def _choices(choices: tuple[str, ...]) -> Any:
    return click.Choice(choices, case_sensitive=False)


@functools.cache
def _counts(least: int | None) -> Any:
    return click.INT if least is None else click.IntRange(least)


def _flag(name: str, help: str) -> click.Option:
    return _option(name, is_flag=True, help=help)


def _max_memory() -> click.Option:
    return _option(
        "--max-memory",
        metavar="SIZE",
        callback=_parsed_by(parse_size),
        help="The most that the run may use, such as 4GB. An image that needs more is refused. "
        "[default: half the memory of the machine or container]",
    )


def _meaning_options() -> list[click.Parameter]:
    """Return those that say what an input holds, where the file does not."""
    return [
        _flag("--rgb", "Take three gray channels or bands for red, green and blue."),
        _flag("--join-channels", "With --method projected: take all channels for one color."),
        _option(
            "--axes",
            metavar="LETTERS",
            help="A letter for each axis, as in yxc or tzyx. [default: the file's]",
        ),
        _option(
            "--nodata",
            metavar="VALUE|none",
            help="The value that marks an invalid pixel. [default: the file's]",
        ),
        _flag("--indices", "Work on the stored numbers of a palette or min-is-white image."),
    ]


def info_options() -> list[click.Parameter]:
    return [_option_for(ALPHA), *_meaning_options(), _max_memory()]


def shared_options() -> dict[str, list[click.Parameter]]:
    """Return those that hold for all steps, and so may stand anywhere, under their headings."""
    reading = [
        _option(
            "--channel",
            metavar="NAME|NUMBER",
            help="Work on this channel alone. `dles info` lists the names and numbers.",
        ),
        *_meaning_options(),
        _option(
            "--pixel-size",
            metavar="LENGTH",
            help="The size of a pixel: 0.5um, or 2,0.5,0.5um for z, y and x. [default: the file's]",
        ),
        _flag("--stored", "Go by the stored values, and ignore a file's scale and offset."),
        _flag("--volume", "Join the planes of any stack. [default: objects are joined along Z]"),
        _flag("--planes", "Find objects, and Otsu's threshold, in each plane alone."),
    ]
    running: list[click.Parameter] = [
        _option(
            "-o",
            "--output",
            metavar="PATH",
            help="A file, a Zarr store or its URL, or a folder. Only measure can do without.",
        ),
        _option_for(_COMPRESSION),
        _flag("--overwrite", "Replace existing outputs."),
        _flag("--resume", "Skip the outputs that were made from the same input and options."),
        _flag("--dry-run", "List the outputs, refusals and notices, but write nothing."),
        _max_memory(),
        _option(
            "--scheduler",
            metavar="ADDRESS",
            help="Spread the files, or the chunks of a store, over this Dask cluster.",
        ),
    ]
    return {"Reading the input": reading, "The run": running}


def _run_options() -> list[click.Parameter]:
    return [each for group in shared_options().values() for each in group]


def step_options(operator: Operator) -> list[click.Parameter]:
    parameters = (*operator.own, *operator.shared)
    return [_option_for(each) for each in sorted(parameters, key=lambda p: p.name != "footprint")]


def examples(operator: Operator) -> str:
    lines = "".join(f"  dles {operator.command} {each}\n" for each in operator.examples)
    return f"\b\nExamples:\n{lines}"


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _split_off_run_options(words: list[str]) -> tuple[list[str], list[str]]:
    """Return a step's own words, and the others."""
    takes_value = {
        name: not getattr(each, "is_flag", False) for each in _run_options() for name in each.opts
    }
    own, of_run, rest = list[str](), list[str](), iter(words)
    for word in rest:
        name = word.partition("=")[0] if word.startswith("--") else word[:2]
        if name not in takes_value:
            own.append(word)
            continue
        of_run.append(word)
        if takes_value[name] and word == name:
            of_run += itertools.islice(rest, 1)
    return own, of_run


class OperatorCommand(click.Command):
    def __init__(self, operator: Operator) -> None:
        then = _option(
            _THEN,
            metavar="STEP [ITS OPTIONS]",
            expose_value=False,
            help="Add a further step. No image is written between the steps.",
        )
        inputs = click.Argument(["inputs"], nargs=-1, required=True)
        self._groups = {"The step": [*step_options(operator), then], **shared_options()}
        super().__init__(
            operator.command,
            callback=self._run,
            params=[inputs, *itertools.chain(*self._groups.values())],
            help=f"{operator.summary}\n\nINPUTS are files, folders, Zarr stores or their URLs.",
            epilog=examples(operator),
        )
        self._operator = operator

    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, options in self._groups.items():
            with formatter.section(heading):
                formatter.write_dl(
                    list(filter(None, (n.get_help_record(context) for n in options)))
                )

    def parse_args(self, context: click.Context, words: list[str]) -> list[str]:
        """Parse the further steps here, and leave their run options to the first."""
        end = words.index("--") if "--" in words else len(words)
        parts: list[list[str]] = [[]]
        for word in words[:end]:
            if word.partition("=")[0] == _THEN:
                parts.append(word.split("=", 1)[1:])
            else:
                parts[-1].append(word)
        first, steps, extras = parts[0], [], []
        for name, *rest in (part or [""] for part in parts[1:]):
            if (operator := STEPS.get(name.replace("-", "_"))) is None:
                context.fail(f"{_THEN} needs an operator, not {name!r}; `dles --help` lists them")
            own, of_run = _split_off_run_options(rest)
            step = click.Command(name, params=step_options(operator), help=operator.summary)
            parsed = step.make_context(
                f"... {_THEN} {name}", own, context.parent, allow_extra_args=True
            )
            steps.append((operator.name, _given(parsed.params)))
            first += of_run
            extras += parsed.args
        context.meta[_THEN] = steps
        rest = super().parse_args(context, first + extras + words[end:])
        # Inputs may come last. Beside earlier ones, such a word is more likely a mistake.
        if extras and len(extras) < len(context.params["inputs"]):
            context.fail(f"unexpected extra argument {extras[0]!r}; is a {_THEN} missing?")
        return rest

    def _steps(self, options: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
        """Take the first step's options out of all those of the command."""
        own = {
            each.name: options.pop(each.name)
            for each in (*self._operator.own, *self._operator.shared)
        }
        steps = [(self._operator.name, _given(own)), *click.get_current_context().meta[_THEN]]
        # What transparency means is said once for the whole chain, unless a step has its own word.
        alphas = [given["alpha"] for _, given in steps if "alpha" in given]
        for name, given in steps:
            if alphas and ALPHA in STEPS[name].shared and given.get("method") != "labels":
                given.setdefault("alpha", alphas[0])
        return steps

    def _run(self, inputs: tuple[str, ...], output: str | None, **options: Any) -> None:
        started, steps = time.perf_counter(), self._steps(options)
        measures = any(name == MEASURE.name for name, _ in steps)
        if output is None and not measures:
            raise click.UsageError("Missing option '-o' / '--output'.")
        if any(
            name == "threshold" and not {"above", "below"} & set(given) for name, given in steps
        ):
            raise click.UsageError("Missing option '--above' or '--below'.")

        def work() -> Any:
            with importing():
                from ..files import process

            if any("cval" in given and given.get("mode") != "constant" for _, given in steps):
                raise RefusedValueError("--cval needs --mode constant")
            return process(steps, inputs, output, progress=True, **_given(options))

        summary = supervise(work)
        if options["dry_run"]:
            for path in summary.written:
                click.echo(printable(str(path)))
        counts: dict[str, Sized] = {
            "would be written" if options["dry_run"] else "written": summary.written,
            "skipped": summary.skipped,
            "failed": summary.failed,
        }
        if output is None:
            counts = {} if options["dry_run"] else {"measured": summary.counts}
            counts["failed"] = summary.failed
        if summary.counts:
            total = sum(summary.counts.values())
            click.echo(f"{total} object{'s' * (total != 1)}")
        if summary.passed_over:
            counts["passed over"] = summary.passed_over
        told = ", ".join(f"{len(paths)} {what}" for what, paths in counts.items())
        click.echo(f"{told} in {time.perf_counter() - started:.1f} s")
        raise SystemExit(1 if summary.failed else 0)
