"""Reading text files in any Unicode encoding, and parsing the times and names in them."""

import gzip
import math
import re
import shlex
import sys
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

from torchseg.errors import TorchsegError, require

MAX_TEXT_BYTES, _PIECE_BYTES = 2**30, 2**20
RETURN_SIGN = "\u240d"  # stands for a carriage return in a name, which readers of tables take for the end of a line
_MAX_TIME = 1e12  # a sanity limit on any time, whatever its unit
_BYTE_ORDER_MARKS = [
    ("\ufeff".encode(f"{name}-{order}"), name) for name in ("utf-32", "utf-16") for order in ("le", "be")
]
_GROUPED = re.compile(r"[1-9]\d?\d?(?![.,]\d+$)(?P<mark>[., '])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d+)?")
_PLAIN = re.compile(r"[0-9_+-]+")
_CLOCK = re.compile(r"(?:(\d{1,3}):)?(\d{1,4}):([0-5]\d(?:\.\d*)?)")


def read_bytes(path: Path) -> bytes:
    """Read a file, and decompress it if its name ends in .gz."""
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            pieces = iter(lambda: file.read(_PIECE_BYTES), b"")  # one read would reserve memory up to the limit
            data = b"".join(islice(pieces, MAX_TEXT_BYTES // _PIECE_BYTES + 1))
    except (OSError, EOFError, zlib.error) as error:
        raise TorchsegError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
    require(len(data) <= MAX_TEXT_BYTES, f"{path}: text files are limited to {MAX_TEXT_BYTES >> 20} MB")
    return data


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with line ends made `\\n`."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:64] and data.count(b"\0") > 1:  # a lone one is no sign of UTF-16
        encoding = "utf-16-le" if data.index(b"\0") % 2 else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise TorchsegError(f"{path}, line {line}: not valid {encoding.upper()}; save the file as UTF-8") from error
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def read_lines(path: Path) -> Iterator[tuple[str, str]]:
    """Yield (place, line) for each line that is not blank. The place is the file and line, for error messages."""
    for row, line in enumerate(read_text(path).split("\n"), 1):
        if line.strip():
            yield f"{path}, line {row}", line.strip()


def number(text: str) -> float:
    """Parse a number with a decimal point or comma, or a time such as 1:02:03. Return NaN for anything else.

    A single comma is a decimal comma, never a thousands separator.
    """
    if grouped := _GROUPED.fullmatch(text := unicodedata.normalize("NFKC", text)):
        text = text.replace(grouped["mark"], "")
    if clock := _CLOCK.fullmatch(text := text.replace(",", ".")):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    try:
        return float(text)
    except ValueError:
        return math.nan


def seconds(text: str, place: str) -> float:
    require(0 <= (value := number(text)) < _MAX_TIME, f"{place}: '{text}' is not a time in seconds")
    return value


def interval(start: str, end: str, place: str) -> tuple[float, float]:
    times = seconds(start, place), seconds(end, place)
    require(times[0] <= times[1], f"{place}: the end, {end}, lies before the start, {start}")
    return times


def whole(label: str) -> str:
    """Remove the decimals that spreadsheets add to whole numbers, so that "7.0" becomes "7"."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", label)


def cluster_labels(column: list[str]) -> list[str]:
    """Undo a spreadsheet's formatting of cluster numbers.

    "1.000" is read as a thousand, unless all the numbers in the column have decimals.
    """
    labels = set(column)
    values = {label: number(label) for label in labels}
    if not all(map(math.isfinite, values.values())):
        return list(map(whole, column))
    if any(whole(label) == label for label in labels):
        values |= {own: float(re.sub("[.,]", "", own)) for own in labels if re.fullmatch(r"[1-9]\d?\d?[.,]\d{3}", own)}
    changed = {own: f"{value:.0f}" for own, value in values.items() if value.is_integer() and not _PLAIN.fullmatch(own)}
    return [changed.get(label, label) for label in column]


def canonical(name: str) -> str:
    """Normalise a name to Unicode NFC, since macOS stores accents as separate characters."""
    return unicodedata.normalize("NFC", name)


def without_spaces(name: object) -> str:
    return re.sub(r"\s", "_", str(name))


def some_of(names: list[str]) -> str:
    return ", ".join(names[:5]) + ", ..." * (len(names) > 5)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def command_line(words: list[str]) -> str:
    """Quoted for this system's shell. Double quotes serve both of Windows' shells, and its file names hold none."""
    if sys.platform == "win32":
        return " ".join(own if re.fullmatch(r"[\w.:\\/-]+", own) else f'"{own}"' for own in words)
    return shlex.join(words)


def nearest(name: str, known: Iterable[str]) -> str:
    """Return "; did you mean X?" for the end of an error message, or "" if no known name is similar."""
    by_lower = {own.lower(): own for own in known}
    return "".join(f"; did you mean {by_lower[own]}?" for own in get_close_matches(name.lower(), by_lower, 1, 0.7))
