"""The report's sound. Each piece of speech is stored once, in files that the page loads when they are needed."""

import io
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise

import numpy as np
import soundfile

from torchseg._support.progress import progress
from torchseg._support.spreading import spread
from torchseg._support.threads import thread_map
from torchseg.corpus import Utterance
from torchseg.corpus.copies import samples_to_play
from torchseg.results.report.sentences import Sentence
from torchseg.segmentation import Segment
from torchseg.spans import batches

CONTEXT = 0.6  # seconds on each side of a token
OVERLAP = 0.02  # seconds that a piece shares with the next, so that the page can join them without a click
_PIECE_SECONDS = 10.0  # the page decodes about this much to play one token
_FILE_SECONDS = 60.0  # the page loads about this much at a time
_READ_SECONDS = 70.0  # pieces this close are read at once, since seeking in compressed audio costs more than decoding
_FILES_AT_ONCE = 64  # that the processes share out, before they are written
_MIN_PIECE_LEVELS = 256  # quantisation levels between zero and a piece's peak
_MIN_TOKEN_LEVELS = 32  # quantisation levels between zero and the peak of its quietest token


@dataclass
class _Piece:
    utterance: Utterance
    start: float
    end: float
    tokens: list[Segment]  # those whose middle it holds


def write_sound(
    sentences: Iterable[Sentence],
    utterances: Mapping[str, Utterance],
    rate: int,
    write: Callable[[int, list[tuple[float, bytes]]], None],
) -> dict[str, list[tuple[float, float, int, int]]]:
    """Encode the sentences' sound, and call `write` with each file's number and its pieces, as (peak, FLAC).

    Return each utterance's pieces in order of time, as (start, end, the number of the file, the index there).
    """
    files, places = _files(_pieces(sentences, utterances)), defaultdict(list)

    with progress(None, "Report", "file", total=len(files)) as bar:
        encode = partial(thread_map, partial(_encoded_file, rate))
        for batch in batches(len(files), _FILES_AT_ONCE):
            thread_map(lambda file: write(*file), enumerate(spread(encode, files[batch]), batch.start))
            bar.update(batch.stop - batch.start)
    for number, pieces in enumerate(files):
        for index, piece in enumerate(pieces):
            places[piece.utterance.id].append((round(piece.start, 5), round(piece.end, 5), number, index))
    return places


def flac(samples: np.ndarray, rate: int, levels: int = 2**15) -> bytes:
    """Encode the samples as FLAC, quantised to `levels` on each side of zero.

    FLAC does not store bits that are always zero, so with few levels it is as small as MP3, for a tenth of the work.
    """
    rounded, buffer = np.rint(0.8 * levels * samples / _peak(samples)) * (2**15 // levels), io.BytesIO()
    soundfile.write(buffer, rounded.astype(np.int16), rate, format="FLAC")
    return buffer.getvalue()


def _pieces(sentences: Iterable[Sentence], utterances: Mapping[str, Utterance]) -> list[_Piece]:
    """Join the sentences, with their tokens' contexts, into stretches that do not overlap, and cut up the long ones."""
    stretches: list[_Piece] = []
    wanted = (
        (own.utterance, min(own.start, own.tokens[0].start - CONTEXT), max(own.end, own.tokens[-1].end + CONTEXT), own)
        for own in sentences
    )
    for name, start, end, sentence in sorted(wanted):
        utterance = utterances[name]
        start, end = max(start, utterance.start), min(end, utterance.end)
        if stretches and (last := stretches[-1]).utterance is utterance and start <= last.end:
            last.end = max(last.end, end)
            last.tokens += sentence.tokens
        else:
            stretches.append(_Piece(utterance, start, end, list(sentence.tokens)))
    return [piece for stretch in stretches for piece in _divided(stretch)]


def _divided(stretch: _Piece) -> list[_Piece]:
    cuts = np.linspace(
        stretch.start, stretch.end, 1 + max(math.ceil((stretch.end - stretch.start) / _PIECE_SECONDS), 1)
    )
    cuts[1:-1] = cuts[1:-1].round(2)  # these fall on samples
    pieces = [_Piece(stretch.utterance, a, min(b + OVERLAP, stretch.end), []) for a, b in pairwise(cuts.tolist())]
    holders = np.searchsorted(cuts[1:-1], [(token.start + token.end) / 2 for token in stretch.tokens])
    for token, holder in zip(stretch.tokens, holders, strict=True):
        pieces[holder].tokens.append(token)
    return pieces


def _files(pieces: list[_Piece]) -> list[list[_Piece]]:
    numbers = np.cumsum([piece.end - piece.start for piece in pieces]) // _FILE_SECONDS
    return [[pieces[row] for row in rows] for _, rows in groupby(range(len(pieces)), numbers.__getitem__)]


def _encoded_file(rate: int, pieces: list[_Piece]) -> list[tuple[float, bytes]]:
    return [sound for _, own in groupby(pieces, lambda piece: piece.utterance) for sound in _encoded(list(own), rate)]


def _encoded(pieces: list[_Piece], rate: int) -> list[tuple[float, bytes]]:
    """Encode pieces that all belong to one utterance."""
    start, end = pieces[0].start, pieces[-1].end
    if end - start > _READ_SECONDS and len(pieces) > 1:
        return _encoded(pieces[: len(pieces) // 2], rate) + _encoded(pieces[len(pieces) // 2 :], rate)
    samples, sounds = samples_to_play(pieces[0].utterance, start, end, rate), []

    def cut(part: _Piece | Segment) -> np.ndarray:
        return samples[max(round((part.start - start) * rate), 0) : round((part.end - start) * rate)]

    for piece in pieces:
        peak = _peak(cut(piece))
        needed = _MIN_TOKEN_LEVELS * peak / min((_peak(cut(token)) for token in piece.tokens), default=peak)
        levels = 2 ** int(np.ceil(np.log2(np.clip(needed, _MIN_PIECE_LEVELS, 2**15))))
        sounds.append((peak, flac(cut(piece), rate, levels)))
    return sounds


def _peak(samples: np.ndarray) -> float:
    return float(np.abs(samples).max(initial=0)) + 1e-9
