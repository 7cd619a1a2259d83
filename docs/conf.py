"""Builds the site. The pages are plain Markdown, so all that only the site has is added here."""

import inspect
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click

import dles_numba
from dles_numba._cli import main
from dles_numba._cli.operators import shared_options, step_options
from dles_numba._table import STEPS, Heading

project, release = "dles-numba", dles_numba.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme, html_title, html_show_copyright = "furo", f"dles-numba {release}", False
default_role, autodoc_typehints, myst_heading_anchors = "literal", "none", 3
numpydoc_show_class_members = False
smartquotes = False  # they would turn the two hyphens of an option into a dash

_PARTS = "Tutorials", "How-to guides", "Reference", "Background"
_OF_OTHERS = "skimage", "_skimage"
_OUTSIDE = re.compile(
    r"\]\(((?:\.\./)+(?:benchmarks/[^)]*\.py|benchmarks/scripts|[A-Z]+\.md))[^)]*\)"
)


def _contents(front_page: str) -> Iterator[str]:
    """Yield the menu, with the pages in the order of the front page's table."""
    for part in _PARTS:
        (row,) = re.findall(rf"(?m)^\| {part} \|(.*)", front_page)
        pages = re.findall(r"\]\((.*?)\.md\)", row)
        yield "\n".join(["```{toctree}", f":caption: {part}", ":hidden:", *pages, "```"])


def _options(parameters: Iterable[click.Parameter]) -> str:
    records = filter(None, (each.get_help_record(click.Context(main)) for each in parameters))
    return "\n".join(f"- `{flags}`: {text}" for flags, text in records)


def _examples(lines: Iterable[str]) -> str:
    return "\n".join(["```sh", *lines, "```"])


def _commands() -> Iterator[str]:
    for title, options in shared_options().items():
        yield from (f"## Options of all steps: {title.lower()}", _options(options))
    for heading in Heading:
        yield f"## {heading.value}"
        for row in (row for row in STEPS.values() if row.heading is heading):
            yield from (f"### dles {row.command}", row.summary)
            yield _examples(f"dles {row.command} {each}" for each in row.examples)
            yield _options(step_options(row))
    yield "## Other commands"
    for name, command in main.commands.items():
        yield from (f"### dles {name}", command.help or "")
        yield _examples([(command.epilog or "").removeprefix("Example: ")])
        yield _options(command.params)


def _documented(module: str, names: Iterable[str]) -> str:
    lines = []
    for name in names:
        value = getattr(getattr(dles_numba, module, dles_numba), name)
        if callable(value) and not value.__module__.startswith(_OF_OTHERS):
            kind = "class" if inspect.isclass(value) else "function"
            lines.append(f".. auto{kind}:: {'.'.join(filter(None, ['dles_numba', module, name]))}")
    return "\n".join(["```{eval-rst}", *lines, "```"])


def _functions() -> Iterator[str]:
    for heading in Heading:
        rows = (row for row in STEPS.values() if row.heading is heading)
        yield f"## {heading.value}"
        yield _documented("", (row.name for row in rows if row.name in dles_numba.__all__))
    yield "## Other functions"
    yield _documented("", (name for name in dles_numba.__all__ if name not in STEPS))
    for module in ("files", "color"):
        yield f"## dles_numba.{module}"
        yield _documented(module, getattr(dles_numba, module).__all__)


def _complete(app: Any, page: str, source: list[str]) -> None:
    """A link to a file outside the manual becomes its name, since the site lacks that file."""
    added = {"reference/command": _commands, "reference/python": _functions}.get(page, tuple)()
    text = "\n\n".join([source[0], *(_contents(source[0]) if page == "index" else added)])
    source[0] = re.sub(
        r"\[([^]]*)" + _OUTSIDE.pattern, lambda n: f"{n[1]} (`{Path(n[2]).name}`)", text
    )


def setup(app: Any) -> None:
    app.connect("source-read", _complete)
