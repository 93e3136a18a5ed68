"""Text files and tables, however an editor or a spreadsheet saved them."""

import csv
import gzip
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from torchseg.errors import TorchsegError, require

MAX_TEXT_BYTES = 2**30
_MARKS = [("\ufeff".encode(f"{name}-{order}"), name) for name in ("utf-32", "utf-16") for order in ("le", "be")]
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, gzipped or not, with line ends made `\\n`."""
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except (OSError, EOFError) as error:
        raise TorchsegError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
    require(len(data) <= MAX_TEXT_BYTES, f"{path}: text files are limited to {MAX_TEXT_BYTES >> 20} MB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:64]:
        encoding = "utf-16-le" if data.index(b"\0") % 2 else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise TorchsegError(f"{path}, line {line}: not valid {encoding.upper()}; save the file as UTF-8") from error
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def read_lines(path: Path) -> Iterator[tuple[str, str]]:
    """Each line that is not blank, after its place for error messages."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line.strip():
            yield f"{path}, line {number}", line.strip()


def read_table(path: Path, required: Sequence[str]) -> Iterator[tuple[str, dict[str, str]]]:
    """Each row below the header, after its place for error messages. Column names are made lower case."""
    text = read_text(path)
    skipped, delimiter, header = _find_header(path, text, required)
    repeated = [name for name in header if name and header.count(name) > 1]
    require(not repeated, f"{path}: the column '{repeated and repeated[0]}' occurs twice")
    reader = csv.reader(io.StringIO("\n".join(text.split("\n")[skipped:])), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            place, cells = f"{path}, line {skipped + reader.line_num}", [_unguard(cell.strip()) for cell in cells]
            if not any(cells) or [cell.lower() for cell in cells] == header:
                continue
            surplus = any(cells[len(header) :])
            require(not surplus, f"{place}: more cells than the header has; quote those with '{delimiter}'")
            yield place, dict(zip(header, cells + [""] * len(header), strict=False))
    except csv.Error as error:
        raise TorchsegError(f"{path}, line {skipped + reader.line_num}: {error}") from error


def _find_header(path: Path, text: str, required: Sequence[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(text.split("\n", 20)[:20], 1):
        for delimiter in sorted("\t;,|", key=line.count, reverse=True):
            cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
            header = [cell.strip().lower() for cell in cells]
            if set(required) <= set(header):
                return number, delimiter, header
    raise TorchsegError(f"{path}: found no header row with the columns {', '.join(required)}")


def format_table(rows: Iterable[Sequence[object]], delimiter: str = "\t", for_spreadsheets: bool = False) -> str:
    """For spreadsheets, text that would run as a formula gets a leading apostrophe, which `read_table` removes."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    for row in rows:
        writer.writerow(_guard(cell) if for_spreadsheets else cell for cell in row)
    return text.getvalue()


def _guard(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def seconds(text: str, place: str) -> float:
    """A time, with a decimal point or a decimal comma."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    require(0 <= value < math.inf, f"{place}: '{text}' is not a time in seconds")
    return value


def interval(start: str, end: str, place: str) -> tuple[float, float]:
    times = seconds(start, place), seconds(end, place)
    require(times[0] <= times[1], f"{place}: the end, {end}, lies before the start, {start}")
    return times


def whole(label: str) -> str:
    """Without the decimals that spreadsheets give to whole numbers."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", label)


def canonical(name: str) -> str:
    """One spelling for names that look the same: macOS stores accents as separate characters."""
    return unicodedata.normalize("NFC", name)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
