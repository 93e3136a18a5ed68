"""Uncompressed audio whose header states too few samples, as a recorder that lost power leaves it."""

import io
import re
import struct
from pathlib import Path
from typing import Any, NamedTuple

import soundfile

_WIDTHS = {
    "PCM_S8": 1,
    "PCM_U8": 1,
    "ULAW": 1,
    "ALAW": 1,
    "PCM_16": 2,
    "PCM_24": 3,
    "PCM_32": 4,
    "FLOAT": 4,
    "DOUBLE": 8,
}
_BYTE_ORDERS = dict.fromkeys(("WAV", "WAVEX", "RF64", "W64", "NIST"), "LITTLE") | {"AIFF": "BIG", "AU": "BIG"}
_MAX_PADDING_BYTES = 1024  # up to this many bytes after the stated samples are padding, not sound


class Raw(NamedTuple):
    """Where the samples begin, and what soundfile must be told to read them."""

    offset: int
    settings: dict[str, Any]


def understated(path: Path) -> Raw | None:
    """Return how to read the whole file if it holds more samples than its header states, and otherwise None."""
    with path.open("rb") as file, soundfile.SoundFile(file) as sound:
        if sound.format not in _BYTE_ORDERS or sound.subtype not in _WIDTHS:
            return None
        sound.seek(0)
        offset, size = file.tell(), path.stat().st_size
        file.seek(end := offset + sound.frames * sound.channels * _WIDTHS[sound.subtype])
        if size - end <= _MAX_PADDING_BYTES or _is_metadata(file.read(32), size - end, sound.format):
            return None
        endian = _BYTE_ORDERS[sound.format] if sound.endian == "FILE" else sound.endian
        shape = {"samplerate": sound.samplerate, "channels": sound.channels, "subtype": sound.subtype}
        return Raw(offset, shape | {"format": "RAW", "endian": endian})


def _is_metadata(head: bytes, size: int, kind: str) -> bool:
    """Whether the bytes after the samples are a tag, or a named chunk that fits in the file.

    A second RIFF or FORM header is not metadata: it begins another recording that was joined on.
    """
    if not (chunk := re.match(rb"\0{0,7}(?:ID3|TAG|APETAGEX|(?!RIFF|FORM)[\w() ]{4}(.{4}))", head, re.DOTALL)):
        return False
    return kind == "W64" or not chunk[1] or struct.unpack(">I" if kind == "AIFF" else "<I", chunk[1])[0] <= size


class Tail(io.FileIO):
    """A view of a file that begins at byte `offset`."""

    def __init__(self, path: Path, offset: int) -> None:
        super().__init__(path)
        self.offset = offset
        self.seek(0)

    def seek(self, position: int, whence: int = io.SEEK_SET) -> int:
        return super().seek(position + self.offset * (whence == io.SEEK_SET), whence) - self.offset

    def tell(self) -> int:
        return self.seek(0, io.SEEK_CUR)
