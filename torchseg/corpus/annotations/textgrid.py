"""Reading Praat's TextGrids.

The long, the short and the binary form hold the same strings and numbers in the same order; all else is comment.
Reading just those is safe against labels that look like the format, on which praatio's reader fails.
"""

import io
import re
import struct
from collections.abc import Callable
from pathlib import Path

from torchseg._support.text import number, read_bytes, read_text
from torchseg.corpus.annotations.tiers import Tier
from torchseg.errors import TorchsegError, require

_VALUE = re.compile(r'"((?:[^"]|"")*+)"|![^\n]*|\[\s*+\d*+\s*+\]|(?<![\w.,])([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)')
_BINARY = b"ooBinaryFile\x08TextGrid"
# A function that reads the next values, one for each letter of its argument: C for a class name, T for text, N for a
# number and S for a size. At the end of the file it returns fewer.
Take = Callable[[str], list[str]]


def read_textgrid(path: Path) -> list[Tier]:
    """Read the interval tiers, and skip the point tiers."""
    try:
        if (data := read_bytes(path)).startswith(_BINARY):
            return _tiers(_binary(data[len(_BINARY) :]), path)
        text = read_text(path)
        require(re.search("ooTextFile|chronological TextGrid", text[:100]), f"{path}: not a TextGrid")
        values = (match[match.lastindex].replace('""', '"') for match in _VALUE.finditer(text) if match.lastindex)

        def take(kinds: str) -> list[str]:
            return [value for _, value in zip(kinds, values, strict=False)]

        if take("T")[0].startswith("Praat chronological"):
            return _chronological(take)
        take("T")
        return _tiers(take, path)
    except TorchsegError:
        raise
    except (ValueError, LookupError, struct.error):
        raise TorchsegError(f"{path}: the TextGrid is cut off or damaged") from None


def _tiers(take: Take, path: Path) -> list[Tier]:
    tiers = []
    for _ in range(int(take("NNS")[2])):
        kind, name, _start, _end, size = take("CTNNS")
        if kind == "IntervalTier":
            tiers.append(Tier(name, [_interval(take) for _ in range(int(size))]))
        for _ in range(int(size) * (kind != "IntervalTier")):
            _time, _label = take("NT")
    require(not take("N"), f"{path}: the TextGrid holds more than its sizes state")
    return tiers


def _chronological(take: Take) -> list[Tier]:
    tiers: dict[int, Tier | None] = {}
    for index in range(int(take("NNS")[2])):
        kind, name, _start, _end = take("CTNN")
        tiers[index + 1] = Tier(name, []) if kind == "IntervalTier" else None
    while which := take("S"):
        if tier := tiers[int(which[0])]:
            tier.intervals.append(_interval(take))
        else:
            take("NT")
    return list(filter(None, tiers.values()))


def _interval(take: Take) -> tuple[float, float, str]:
    start, end, label = take("NNT")
    return number(start), number(end), label


def _binary(data: bytes) -> Take:
    file = io.BytesIO(data[:16] + data[17:])  # without the byte that says that there are tiers

    def unpack(code: str) -> int:
        return struct.unpack(code, file.read(struct.calcsize(code)))[0]

    def letter() -> bytes:
        """Read one UTF-16 character, which may be a pair of surrogates."""
        unit = unpack(">H")
        return unit.to_bytes(2) + (file.read(2) if 0xD800 <= unit < 0xDC00 else b"")

    def value(kind: str) -> str:
        if kind in "NS":
            return str(unpack(">d" if kind == "N" else ">i"))
        if (size := unpack(">B" if kind == "C" else ">H")) == 0xFFFF:
            return b"".join(letter() for _ in range(unpack(">H"))).decode("utf-16-be")
        return struct.unpack(f"{size}s", file.read(size))[0].decode("latin-1")

    return lambda kinds: [value(kind) for kind in kinds if file.tell() < len(data) - 1]
