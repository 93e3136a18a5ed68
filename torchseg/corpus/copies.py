"""16-bit copies of the sound that the front end decodes, so that the report need not decode it again."""

import hashlib
import math
import zlib
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from torchseg._support.files import naming
from torchseg._support.variables import assigned
from torchseg.corpus.utterance import BLOCK_SECONDS, Block, Utterance

_QUICK = {".wav", ".flac", ".sph", ".aif", ".aiff", ".w64", ".rf64"}  # as quick to read as a copy, unless resampled
_FULL_SCALE = 2**15 - 1

_folder = ContextVar[Path | None]("copies", default=None)


def copies_in(folder: Path | None) -> AbstractContextManager[object]:
    """The folder is for one corpus alone. Without one, no copies are kept."""
    return assigned(_folder, folder)


def keep_copy(utterance: Utterance, block: Block) -> None:
    """A copy holds its checksum, its scale as a float, and its samples."""
    if not (path := _path(utterance, block.start, block.sample_rate)):
        return
    first, last = (round((time - block.offset) * block.sample_rate) for time in (block.start, block.end))
    samples = block.waveform.numpy()[first:last]
    step = np.float32(np.abs(samples).max(initial=1e-20) / _FULL_SCALE)
    data = np.float32(step / block.gain).tobytes() + np.rint(samples / step).astype(np.int16).tobytes()
    with naming(path):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(zlib.crc32(data).to_bytes(4) + data)


def samples_to_play(utterance: Utterance, start: float, end: float, rate: int) -> np.ndarray:
    """As `utterance.read`, but from the copies if they are all there and whole."""
    first, last = max(start - utterance.start, 0), min(end, utterance.end) - utterance.start
    starts = range(int(first // BLOCK_SECONDS) * BLOCK_SECONDS, math.ceil(last), BLOCK_SECONDS)
    blocks = [own for time in starts if (own := _copy(_path(utterance, time, rate))) is not None]
    if not blocks or len(blocks) < len(starts):
        return utterance.read(start, end, rate).numpy()
    return np.concatenate(blocks)[round((first - starts[0]) * rate) : round((last - starts[0]) * rate)]


def size_of_copies(utterances: Iterable[Utterance], rate: int) -> float:
    """In bytes."""
    return sum(2 * rate * own.duration for own in utterances if _is_copied(own, rate))


def _is_copied(utterance: Utterance, rate: int) -> bool:
    is_quick = utterance.path.suffix.lower() in _QUICK and utterance.sample_rate == rate
    return bool(_folder.get()) and not is_quick


def _path(utterance: Utterance, start: float, rate: int) -> Path | None:
    if not (folder := _folder.get()) or not _is_copied(utterance, rate):
        return None
    return folder / f"{hashlib.sha1(ascii(utterance.id).encode()).hexdigest()}-{rate}-{start:.0f}"


def _copy(path: Path | None) -> np.ndarray | None:
    with suppress(FileNotFoundError):
        if path and len(data := path.read_bytes()) >= 8 and zlib.crc32(data[4:]).to_bytes(4) == data[:4]:
            return np.frombuffer(data[8:], np.int16) * np.frombuffer(data[4:8], np.float32)
    return None
