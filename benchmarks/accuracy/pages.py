"""The places of the tables in the docs. Each lies between `<!-- table NAME -->` and `<!-- end of table -->`."""

import re
from pathlib import Path

from torchseg._support.files import write_text
from torchseg.errors import require

# A table holds no marker, so one that lost its end cannot swallow the prose up to the next table's.
_TABLE = re.compile(r"^<!-- table (?P<name>\S+) -->\n(?P<text>(?:(?!<!--).*\n)*)<!-- end of table -->$", re.MULTILINE)


def table_names(page: Path) -> list[str]:
    return [match["name"] for match in _TABLE.finditer(page.read_text("utf-8"))]


def require_markers(page: Path, name: str) -> None:
    markers = f"`<!-- table {name} -->` and `<!-- end of table -->`"
    require(table_names(page).count(name) == 1, f"{page} must have one pair of the lines {markers}")


def write_table(page: Path, name: str, text: str) -> None:
    require_markers(page, name)
    old = page.read_text("utf-8")
    start, end = next(match.span("text") for match in _TABLE.finditer(old) if match["name"] == name)
    write_text(page, f"{old[:start]}\n{text}\n\n{old[end:]}")
