"""Tables as JSON, Markdown and plots."""

import json
import re
from pathlib import Path

from .measuring import Timing
from .tables import Table

_PLOTTED = ("Peers", "Image sizes", "Gray, uint8")


def markdown_table(header: list[str], rows: list[list[str]]) -> str:
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, rule, *rows])


def _number(value: float) -> str:
    return (
        f"{value:,.0f}"
        if value >= 100
        else f"{value:.1f}"
        if value >= 1 or not value
        else f"{value:.2g}"
    )


def _cell(table: Table, row: str, column: str) -> str:
    cell = table.rows[row].get(column)
    if not isinstance(cell, Timing):
        return "–" if cell is None else _number(cell)
    spread = (cell.upper_quartile - cell.lower_quartile) / 2 / cell.median
    text = f"{_number(cell.median * 1e3)} ±{spread:.0%}"
    if table.baseline in (None, row):
        return text
    return f"{text} ({cell.median / table.rows[table.baseline][column].median:.2f}×)"


def _columns(table: Table) -> list[str]:
    return list(dict.fromkeys(column for cells in table.rows.values() for column in cells))


def to_markdown(table: Table) -> str:
    columns = _columns(table)
    rows = [[row, *(_cell(table, row, column) for column in columns)] for row in table.rows]
    lines = [[table.unit, *columns], *rows]
    header, *rows = map(list, zip(*lines, strict=True)) if table.is_transposed else lines
    return f"## {table.title}\n\n{table.note}\n\n{markdown_table(header, rows)}\n"


def _plot(table: Table, path: Path) -> None:
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    figure = Figure((10, 4.2), layout="constrained")
    axes, columns, width = figure.subplots(), _columns(table), 0.84 / len(table.rows)
    colors = colormaps["tab20" if len(table.rows) > 10 else "tab10"].colors
    for number, (row, cells) in enumerate(table.rows.items()):
        places = [columns.index(column) - 0.42 + (number + 0.5) * width for column in cells]
        medians = [1e3 * cell.median for cell in cells.values()]
        below = [1e3 * (cell.median - cell.lower_quartile) for cell in cells.values()]
        above = [1e3 * (cell.upper_quartile - cell.median) for cell in cells.values()]
        axes.bar(places, medians, width, yerr=[below, above], label=row, color=colors[number])
    axes.set(yscale="log", ylabel="milliseconds (lower is better)", axisbelow=True)
    axes.set_title(table.title, parse_math=False)
    axes.set_xticks(range(len(columns)), columns)
    axes.grid(axis="y", alpha=0.4)
    figure.legend(loc="outside right upper")
    figure.savefig(path, dpi=100)


def write(tables: list[Table], folder: Path, command: str, machine: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    sections = [
        f"# Benchmark results\n\n`{command}` on {machine}.\n\n"
        "Times are medians of interleaved runs, ± half the distance between the quartiles. "
        "A ratio in parentheses is to the row that has none.\n"
    ]
    for table in tables:
        sections.append(to_markdown(table))
        if table.title.startswith(_PLOTTED):
            name = re.sub(r"\W+", "-", table.title.lower()) + ".png"
            _plot(table, folder / name)
            sections.append(f"![{table.title}]({name})\n")
    (folder / "results.md").write_text("\n".join(sections), encoding="utf-8")

    records = [
        {"table": table.title, "row": row, "column": column}
        | (
            {"unit": "s", **cell._asdict()}
            if isinstance(cell, Timing)
            else {"unit": table.unit, "value": cell}
        )
        for table in tables
        for row, cells in table.rows.items()
        for column, cell in cells.items()
    ]
    document = {"command": command, "machine": machine, "results": records}
    (folder / "results.json").write_text(json.dumps(document, indent=1))
