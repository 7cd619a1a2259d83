"""Tables as CSV, which pandas, R and spreadsheets all read right.

Each image writes its rows as a part, where it is measured. The parts are then joined into one file,
which has every column that any of them has.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .._errors import printable
from .._image.lazy import Pixels

FIRST_COLUMN = "file"
# A spreadsheet takes such a text for a formula, even between quotes.
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]")


class TablePart(NamedTuple):
    columns: Sequence[str]
    texts: Mapping[str, str]
    """The columns of texts, each of which is the same in all rows."""
    path: Path
    """A file with a line for each row, which has the other columns."""


def _cells(column: Pixels) -> Iterable[str]:
    """With 15 digits, 0.1 + 0.2 is written as 0.3. A cell with no value is empty."""
    if column.dtype == bool:
        return np.where(column, "TRUE", "FALSE").tolist()  # type: ignore[no-any-return]
    if column.dtype.kind != "f":
        return map(str, column.tolist())
    return [f"{value:.15g}" if value == value else "" for value in (column + 0.0).tolist()]


def write_part(
    path: Path, texts: Mapping[str, str], batches: Iterable[Mapping[str, Pixels]]
) -> TablePart:
    """Each batch has the same columns, and there is at least one. `texts` come before them."""
    path.parent.mkdir(parents=True, exist_ok=True)
    all_texts, names = dict(texts), list[str]()
    with path.open("w", encoding="ascii") as file:
        for batch in batches:
            names = list(batch)
            all_texts |= {
                name: str(each[0]) if len(each) else ""
                for name, each in batch.items()
                if each.dtype.kind == "U"
            }
            cells = (_cells(each) for name, each in batch.items() if name not in all_texts)
            file.writelines(f"{','.join(row)}\n" for row in zip(*cells, strict=True))
    return TablePart([*texts, *names], all_texts, path)


def _quoted(column: str, text: str) -> str:
    """A path that looks like a formula gets ./ in front, and so still names its file."""
    text = printable(text)
    if _FORMULA.match(text):
        text = ("./" if column == FIRST_COLUMN else "'") + text
    if column != FIRST_COLUMN:  # in some languages a spreadsheet begins a new cell there
        text = text.replace(";", "_")
    return '"{}"'.format(text.replace('"', '""'))


def _all_columns(parts: Sequence[TablePart]) -> list[str]:
    """A column that only later parts have goes where they have it."""
    columns: list[str] = []
    for own in dict.fromkeys(tuple(part.columns) for part in parts):
        place = len(columns)
        for name in reversed(own):
            if name not in columns:
                columns.insert(place, name)
            place = columns.index(name)
    return columns


def _lines(part: TablePart, columns: Sequence[str]) -> Iterator[str]:
    numbers = [name for name in part.columns if name not in part.texts]
    cells = {name: f"{{{number}}}" for number, name in enumerate(numbers)}
    cells |= {
        name: re.sub("[{}]", r"\g<0>\g<0>", _quoted(name, text))
        for name, text in part.texts.items()
    }
    template = ",".join(cells.get(name, "") for name in columns) + "\n"
    with part.path.open(encoding="ascii") as file:
        yield from (template.format(*line[:-1].split(",")) for line in file)


def write_table(file: BinaryIO, parts: Sequence[TablePart]) -> None:
    """It is UTF-8. Excel needs a mark to know that, which only a table beyond ASCII gets."""
    columns = _all_columns(parts)
    header = ",".join(name if name.isidentifier() else _quoted("", name) for name in columns)
    texts = [header, *(text for part in parts for text in part.texts.values())]
    file.write(f"{header}\n".encode("utf-8" if all(map(str.isascii, texts)) else "utf-8-sig"))
    for part in parts:
        file.writelines(map(str.encode, _lines(part, columns)))


def is_our_table(path: Path) -> bool:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        columns = file.readline(2**16).rstrip().split(",")
    return columns[0] == FIRST_COLUMN and "unit" in columns
