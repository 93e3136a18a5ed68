"""Reading Praat's TextGrid text files.

The long and the short form hold the same strings and numbers in the same order; all else is comment. Reading
just those is safe against labels that look like the format, on which praatio's reader fails.
"""

import re
from pathlib import Path

from torchseg.errors import TorchsegError, require
from torchseg.text import interval, read_text

_VALUE = re.compile(r'"((?:[^"]|"")*)"|![^\n]*|\[\s*\d*\s*\]|(?<![\w.])([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)')


def interval_tiers(path: Path) -> list[tuple[str, list[tuple[float, float, str]]]]:
    """Each interval tier's name and intervals."""
    text = read_text(path)
    require("ooTextFile" in text[:100], f"{path}: not a TextGrid in long or short text form")
    values = (match[match.lastindex].replace('""', '"') for match in _VALUE.finditer(text) if match.lastindex)

    def take(count: int) -> list[str]:
        return [next(values) for _ in range(count)]

    tiers = []
    try:
        for _ in range(int(take(5)[-1])):
            kind, name, _start, _end, size = take(5)
            entries = [take(3 if kind == "IntervalTier" else 2) for _ in range(int(size))]
            if kind == "IntervalTier":
                tiers.append((name, entries))
    except (StopIteration, ValueError):
        raise TorchsegError(f"{path}: the TextGrid is cut off or damaged") from None
    require(next(values, None) is None, f"{path}: the TextGrid holds more than its sizes state")
    return [(name, [(*interval(a, b, str(path)), label) for a, b, label in entries]) for name, entries in tiers]
