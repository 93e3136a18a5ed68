"""Adding tiers to a TextGrid. They are appended in the file's own form, so the earlier tiers stay as they are."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

from torchseg._support.text import number, read_bytes, read_text
from torchseg.corpus.annotations.textgrid import read_textgrid
from torchseg.errors import TorchsegError
from torchseg.results.export.tiers import Recording, Tier, clipped, renamed

_BINARY = struct.Struct(">21sdd?i")  # the file type, the start, the end, whether there are tiers, and how many
_HEADER = re.compile(
    r"(?:xmin\s*=\s*)?(?P<start>(?<!\S)[-+.\d]\S*|(?<==)\S+)\s+(?:xmax\s*=\s*)?(?P<end>\S+)\s+"
    r"(?:tiers\?\s*)?<exists>\s*(?P<long>size\s*=\s*)?(?P<size>\d+)"
)
_Filled = tuple[str, list[tuple[float, float, str]]]  # a tier's name, and intervals that leave no gap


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
    for name, intervals in filled:
        parts += [b"\x0cIntervalTier", _packed(name), struct.pack(">ddi", start, end, len(intervals))]
        parts += [struct.pack(">dd", *times) + _packed(label) for *times, label in intervals]
    return b"".join(parts)


def _appended(text: str, tiers: list[Tier], path: Path) -> bytes:
    if not (header := _HEADER.search(text[:1000])):
        raise TorchsegError(f"{path}: tiers cannot be added to this form of TextGrid; in Praat, use Save as text file")
    start, end, size = number(header["start"]), number(header["end"]), int(header["size"])
    rows, filled = list[tuple[int, str, str]](), list(_filled(tiers, start, end, path))  # (depth, key, value)
    for item, (name, intervals) in enumerate(filled, size + 1):
        rows += [(1, f"item [{item}]:", ""), (2, "class", '"IntervalTier"'), (2, "name", _quoted(name))]
        rows += [(2, "xmin", _number(start)), (2, "xmax", _number(end)), (2, "intervals: size", str(len(intervals)))]
        for index, (first, last, label) in enumerate(intervals, 1):
            rows += [(2, f"intervals [{index}]:", ""), (3, "xmin", _number(first)), (3, "xmax", _number(last))]
            rows.append((3, "text", _quoted(label)))
    if header["long"]:
        lines = ["    " * depth + key + (value and f" = {value} ") for depth, key, value in rows]
    else:
        lines = [value for _, _, value in rows if value]
    earlier = f"{text[: header.start('size')]}{size + len(filled)}{text[header.end('size') :]}".rstrip("\n")
    return "\n".join([earlier, *lines, ""]).encode()


def _filled(tiers: list[Tier], start: float, end: float, path: Path) -> Iterator[_Filled]:
    for tier in clipped(tiers, start, end, path):
        yield tier.name, _with_gaps([own[:3] for own in tier.intervals], start, end)
        if tier.has_glosses:
            yield (
                tier.gloss_name,
                _with_gaps([(*own[:2], own.gloss) for own in tier.intervals if own.gloss], start, end),
            )


def _with_gaps(intervals: list[tuple[float, float, str]], start: float, end: float) -> list[tuple[float, float, str]]:
    filled = []
    for interval in intervals:
        filled += [(start, interval[0], ""), interval]
        start = interval[1]
    return [own for own in [*filled, (start, end, "")] if own[0] < own[1]]


def _number(time: float) -> str:
    return repr(float(time)).removesuffix(".0")


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _packed(text: str) -> bytes:
    if text.isascii():
        return struct.pack(">H", len(text)) + text.encode()
    return struct.pack(">HH", 0xFFFF, len(text)) + text.encode("utf-16-be")
