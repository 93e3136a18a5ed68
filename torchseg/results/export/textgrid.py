"""Adding tiers to a TextGrid. They are appended in the file's own form, so the earlier tiers stay as they are."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from torchseg._support.text import number, read_bytes, read_text
from torchseg.corpus.annotations.textgrid import read_textgrid
from torchseg.errors import TorchsegError
from torchseg.results.export.tiers import Recording, Tier, clipped, renamed

_BINARY = struct.Struct(">21sdd?i")  # the file type, the start, the end, whether there are tiers, and how many
_HEADER = re.compile(
    r"(?:xmin\s*=\s*)?(?P<start>(?<!\S)[-+.\d]\S*|(?<==)\S+)\s+(?:xmax\s*=\s*)?(?P<end>\S+)\s+"
    r"(?:tiers\?\s*)?<exists>\s*(?P<long>size\s*=\s*)?(?P<size>\d+)"
)


class _Filled(NamedTuple):
    name: str
    rows: list[tuple[tuple[float, ...], str]]  # the times and labels of points, or of intervals that leave no gap
    points: bool = False

    @property
    def kind(self) -> str:
        return "TextTier" if self.points else "IntervalTier"


def new_textgrid(recording: Recording, target: Path) -> bytes:
    header = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n'
    header += f"xmin = 0 \nxmax = {_number(recording.duration)} \ntiers? <exists> \nsize = 0 \nitem []: \n"
    return _appended(header, recording.tiers, target)


def textgrid_with_tiers(source: Path, tiers: list[Tier]) -> bytes:
    read_textgrid(source)  # refuses a damaged file
    if not (data := read_bytes(source)).startswith(b"ooBinaryFile"):
        lower = (text := read_text(source)).lower()
        return _appended(text, renamed(tiers, lambda name: _quoted(name).lower() in lower), source)
    kind, start, end, _, size = _BINARY.unpack_from(data)
    filled = list(_filled(renamed(tiers, lambda name: _packed(name) in data), start, end, source))
    parts = [_BINARY.pack(kind, start, end, True, size + len(filled)), data[_BINARY.size :]]
    for tier in filled:
        parts += [
            bytes([len(tier.kind)]),
            tier.kind.encode(),
            _packed(tier.name),
            struct.pack(">ddi", start, end, len(tier.rows)),
        ]
        parts += [struct.pack(f">{len(times)}d", *times) + _packed(label) for times, label in tier.rows]
    return b"".join(parts)


def _appended(text: str, tiers: list[Tier], path: Path) -> bytes:
    if not (header := _HEADER.search(text[:1000])):
        raise TorchsegError(f"{path}: tiers cannot be added to this form of TextGrid; in Praat, use Save as text file")
    start, end, size = number(header["start"]), number(header["end"]), int(header["size"])
    rows, filled = list[tuple[int, str, str]](), list(_filled(tiers, start, end, path))  # (depth, key, value)
    for item, tier in enumerate(filled, size + 1):
        plural, *keys = ("points", "number", "mark") if tier.points else ("intervals", "xmin", "xmax", "text")
        rows += [(1, f"item [{item}]:", ""), (2, "class", _quoted(tier.kind)), (2, "name", _quoted(tier.name))]
        rows += [(2, "xmin", _number(start)), (2, "xmax", _number(end)), (2, f"{plural}: size", str(len(tier.rows)))]
        for index, (times, label) in enumerate(tier.rows, 1):
            values = zip(keys, [*map(_number, times), _quoted(label)], strict=True)
            rows += [(2, f"{plural} [{index}]:", ""), *((3, key, value) for key, value in values)]
    if header["long"]:
        lines = ["    " * depth + key + (value and f" = {value} ") for depth, key, value in rows]
    else:
        lines = [value for _, _, value in rows if value]
    earlier = f"{text[: header.start('size')]}{size + len(filled)}{text[header.end('size') :]}".rstrip("\n")
    return "\n".join([earlier, *lines, ""]).encode()


def _filled(tiers: list[Tier], start: float, end: float, path: Path) -> Iterator[_Filled]:
    for tier in clipped(tiers, start, end, path):
        if tier.points:
            yield _Filled(
                tier.name, [((round((own.start + own.end) / 2, 3),), own.label) for own in tier.intervals], True
            )
            continue
        yield _Filled(tier.name, _with_gaps([own[:3] for own in tier.intervals], start, end))
        if tier.has_glosses:
            glosses = [(*own[:2], own.gloss) for own in tier.intervals if own.gloss]
            yield _Filled(tier.gloss_name, _with_gaps(glosses, start, end))


def _with_gaps(
    intervals: list[tuple[float, float, str]], start: float, end: float
) -> list[tuple[tuple[float, ...], str]]:
    filled = []
    for interval in intervals:
        filled += [(start, interval[0], ""), interval]
        start = interval[1]
    return [(own[:2], own[2]) for own in [*filled, (start, end, "")] if own[0] < own[1]]


def _number(time: float) -> str:
    return repr(float(time)).removesuffix(".0")


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _packed(text: str) -> bytes:
    if text.isascii():
        return struct.pack(">H", len(text)) + text.encode()
    return struct.pack(">HH", 0xFFFF, len(text)) + text.encode("utf-16-be")
