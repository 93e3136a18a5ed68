"""The report's sound: tokens with the speech around them, in files that the page loads when they are needed."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import soundfile

from torchseg._support.compiled import thread_map
from torchseg._support.progress import progress
from torchseg.corpus import Utterance
from torchseg.segmentation import Segment

CONTEXT = 0.6  # seconds on each side of a token
_PIECE_SECONDS = 10.0  # the page decodes up to this much to play one token
_FILE_SECONDS = 60.0  # the page loads about this much at a time
_READ_SECONDS = 30.0  # pieces this close are read at once, since seeking in compressed audio costs more than decoding
_MIN_PIECE_LEVELS = 256  # quantisation levels between zero and a piece's peak
_MIN_TOKEN_LEVELS = 32  # quantisation levels between zero and the peak of its quietest token


@dataclass
class _Piece:
    """A stretch of sound, shared by tokens whose contexts overlap."""

    utterance: Utterance
    start: float
    end: float
    tokens: list[Segment]


def write_sound(
    tokens: list[Segment], utterances: dict[str, Utterance], rate: int, write: Callable[[int, list[bytes]], None]
) -> dict[Segment, tuple[int, int, float]]:
    """Encode the tokens' sound, and call `write` with each file's number and its encoded pieces.

    Return, for each token, the number of its file, the index of its piece there, and the time at which that starts.
    """
    files = _files(_pieces(tokens, utterances))

    def encode(number: int) -> None:
        groups = groupby(files[number], lambda piece: piece.utterance)
        write(number, [sound for _, pieces in groups for sound in _encoded(list(pieces), rate)])
        bar.update()

    with progress(None, "Report", "file", total=len(files)) as bar:
        thread_map(encode, range(len(files)))
    return {
        token: (number, index, round(piece.start, 4))
        for number, pieces in enumerate(files)
        for index, piece in enumerate(pieces)
        for token in piece.tokens
    }


def flac(samples: np.ndarray, rate: int, levels: int = 2**15) -> bytes:
    """Encode the samples as FLAC, quantised to `levels` on each side of zero.

    FLAC does not store bits that are always zero, so with few levels it is as small as MP3, for a tenth of the work.
    """
    rounded, buffer = np.rint(0.8 * levels * samples / _peak(samples)) * (2**15 // levels), io.BytesIO()
    soundfile.write(buffer, rounded.astype(np.int16), rate, format="FLAC")
    return buffer.getvalue()


def _pieces(tokens: list[Segment], utterances: dict[str, Utterance]) -> list[_Piece]:
    pieces: list[_Piece] = []
    for token in sorted(tokens):
        utterance, last = utterances[token.utterance], pieces[-1] if pieces else None
        start, end = max(token.start - CONTEXT, utterance.start), min(token.end + CONTEXT, utterance.end)
        if last and last.utterance is utterance and start < last.end and end - last.start < _PIECE_SECONDS:
            last.end = max(last.end, end)
            last.tokens.append(token)
        else:
            pieces.append(_Piece(utterance, start, end, [token]))
    return pieces


def _files(pieces: list[_Piece]) -> list[list[_Piece]]:
    numbers = np.cumsum([piece.end - piece.start for piece in pieces]) // _FILE_SECONDS
    return [[pieces[row] for row in rows] for _, rows in groupby(range(len(pieces)), numbers.__getitem__)]


def _encoded(pieces: list[_Piece], rate: int) -> list[bytes]:
    """Encode pieces that all belong to one utterance."""
    start, end = pieces[0].start, max(piece.end for piece in pieces)
    if end - start > _READ_SECONDS and len(pieces) > 1:
        return _encoded(pieces[: len(pieces) // 2], rate) + _encoded(pieces[len(pieces) // 2 :], rate)
    samples, sounds = pieces[0].utterance.read(start, end, rate).numpy(), []

    def cut(part: _Piece | Segment) -> np.ndarray:
        return samples[round((part.start - start) * rate) : round((part.end - start) * rate)]

    for piece in pieces:
        needed = _MIN_TOKEN_LEVELS * _peak(cut(piece)) / min(_peak(cut(token)) for token in piece.tokens)
        sounds.append(flac(cut(piece), rate, 2 ** int(np.ceil(np.log2(np.clip(needed, _MIN_PIECE_LEVELS, 2**15))))))
    return sounds


def _peak(samples: np.ndarray) -> float:
    return float(np.abs(samples).max(initial=0)) + 1e-9
