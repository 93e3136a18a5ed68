"""Reading and writing tables. The reader accepts what editors, spreadsheets and annotation tools save."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from torchseg._support.text import RETURN_SIGN, number, read_text
from torchseg.errors import TorchsegError, require

Rows = list[tuple[str, dict[str, str]]]
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_FENCE = re.compile(r"```\w*")
_UNIT = re.compile(r"-?|[\[(]?(s|secs?|seconds)[\])]?")  # any other unit belongs in the column's name
_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|summe|gesamt|somme|totale|totaal)\b.*", re.IGNORECASE)


class NoHeader(TorchsegError):
    """No line of a table has the columns that are needed."""


def standard_names(written: list[str], other_names: Callable[[str], str]) -> dict[str, str]:
    """Each column's standard name, unless another column has that already."""
    names = dict[str, str]()
    for name in written:
        names.setdefault(name, name if other_names(name) in (*written, *names.values()) else other_names(name))
    return names


def read_table(path: Path, required: Sequence[str], other_names: Callable[[str], str] = str) -> Rows:
    """Return (place, row) for each row below the header. The place is the file and line, for error messages.

    Column names are made lower case. `other_names` maps a column's name to its standard name, which is used unless
    another column already has it.
    """
    lines = read_text(path).split("\n")
    skipped, delimiter, written, header = _find_header(path, lines, required, other_names)
    repeated = [name for name in header if name and header.count(name) > 1]
    require(not repeated, f"{path}: the column '{repeated and repeated[0]}' occurs twice")
    rows: Rows = []
    while skipped < len(lines):
        place = f"{path}, line {skipped + 1}"
        cells, used = _record(lines, skipped, delimiter, len(header), place)
        cells, skipped = [_unguard(cell.strip()) for cell in cells], skipped + used
        is_decoration = _FENCE.fullmatch("".join(cells)) or (not rows and all(map(_UNIT.fullmatch, cells)))
        if any(cells) and [cell.lower() for cell in cells] != written and not is_decoration:
            surplus = any(cells[len(header) :])
            require(not surplus, f"{place}: more cells than the header has; quote those with '{delimiter}'")
            rows.append((place, dict(zip(header, cells + [""] * len(header), strict=False))))
    return rows


def is_total(row: dict[str, str]) -> bool:
    """Whether the row's first filled cell begins with a word such as "total" or "sum"."""
    return bool(_TOTAL.fullmatch(next(filter(None, row.values()))))


def without_sums(rows: Rows) -> Rows:
    """Drop a last row of totals. Its numbers must add up, since an utterance or a word may also be called "total"."""
    if len(rows) > 2 and is_total(rows[-1][1]):
        columns = ([number(row[name]) for _, row in rows] for name in rows[-1][1])
        if sum(max(above) < total and math.isclose(sum(above), total) for *above, total in columns) > 1:
            return rows[:-1]
    return rows


def _record(lines: list[str], first: int, delimiter: str, width: int, place: str) -> tuple[list[str], int]:
    """Return the cells of the record that begins on line `first`, and the number of lines that it takes.

    A quoted cell may span lines, but a stray quote does not pull the following rows into its cell.
    """

    def parse(text: Iterable[str]) -> list[str]:
        return next(csv.reader(text, delimiter=delimiter, skipinitialspace=True), [])

    def as_row(line: str) -> list[str] | None:
        return next((cells for cells in (line.split(delimiter), parse([line])) if len(cells) == width), None)

    def remaining() -> Iterator[str]:
        for row in range(first, len(lines)):
            taken.append(lines[row])
            yield lines[row] + "\n"
        taken.append("")  # only an open quote reads beyond the end

    taken: list[str] = []
    require(len(lines[first]) < csv.field_size_limit(), f"{place}: the line is too long for a table")
    try:
        cells, closed = parse(remaining()), first + len(taken) <= len(lines)
    except csv.Error:
        cells, closed = [], False
    swallows = len(taken) > 1 and any(line.count(delimiter) >= width - 1 and line.strip() for line in taken[1:])
    if closed and not (swallows and as_row(taken[0])):
        return cells, len(taken)
    if own := as_row(taken[0]):
        return own, 1
    raise TorchsegError(f"{place}: a quote opens here and is never closed")


def _find_header(
    path: Path, lines: list[str], required: Sequence[str], other_names: Callable[[str], str]
) -> tuple[int, str, list[str], list[str]]:
    for row, line in enumerate(lines[:20], 1):
        for delimiter in sorted("\t;,|", key=line.count, reverse=True):
            cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
            written = [cell.strip().lower() for cell in cells]
            header = list(map(standard_names(written, other_names).get, written, written))
            if set(required) <= set(header):
                return row, delimiter, written, header
    raise NoHeader(f"{path}: found no header row with the columns {', '.join(required)}")


def format_table(rows: Iterable[Sequence[object]], delimiter: str = "\t", for_spreadsheets: bool = False) -> str:
    """Return the rows as text.

    With `for_spreadsheets`, text that would run as a formula gets a leading apostrophe, which `read_table` removes.
    """
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    for row in rows:
        cells = (cell.replace("\r", RETURN_SIGN) if isinstance(cell, str) else cell for cell in row)
        writer.writerow(map(_guard, cells) if for_spreadsheets else cells)
    return text.getvalue()


def _guard(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
