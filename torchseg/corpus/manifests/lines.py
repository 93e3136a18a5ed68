"""Manifests of JSON lines, as NeMo and Hugging Face write them."""

import json
from pathlib import Path
from typing import Any

from torchseg._support.text import read_lines, read_text
from torchseg.errors import TorchsegError

_SUFFIXES = ".jsonl", ".jsonl.gz", ".json", ".json.gz"


def is_json(path: Path) -> bool:
    return path.name.lower().endswith(_SUFFIXES)


def read_items(path: Path) -> list[Any]:
    text = read_text(path)
    lines = [(str(path), text)] if text.lstrip().startswith("[") else list(read_lines(path))
    items = []
    for place, line in lines:
        try:
            value = json.loads(line)
        except (ValueError, RecursionError) as error:
            raise TorchsegError(f"{place}: not valid JSON ({getattr(error, 'msg', 'too large')})") from error
        items += value if isinstance(value, list) else [value]
    return items


def as_cells(item: Any) -> dict[str, str]:
    """An item as a table's row. Hugging Face nests the path in a column of its own."""
    values = {str(key).lower(): own for key, own in item.items()} if isinstance(item, dict) else {}
    values = {key: own.get("path") if isinstance(own, dict) else own for key, own in values.items()}
    return {key: str(own).strip() for key, own in values.items() if isinstance(own, str | int | float)}
