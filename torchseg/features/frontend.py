"""From a corpus to `Speech`: features and speech detection."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchseg._support import scratch
from torchseg._support.progress import progress
from torchseg._support.spreading import spread
from torchseg._support.threads import lazy_thread_map
from torchseg.corpus import Block, Corpus, Utterance
from torchseg.corpus.copies import keep_copy
from torchseg.errors import AudioError, require
from torchseg.features.base import Features
from torchseg.features.detection import SpeechDetector
from torchseg.features.portable import Portable
from torchseg.features.speech import Speech
from torchseg.spans import Spans, runs

_AT_ONCE = 2 * 3600  # seconds of audio whose frames are gathered before they are put away


class Extracted(NamedTuple):
    corpus: Corpus  # without the utterances that failed to decode
    speech: Speech


def analyse(
    corpus: Corpus, features: Features, detector: SpeechDetector, rate: int, check: Callable[[int], None] | None = None
) -> tuple[Speech, dict[str, str]]:
    """The corpus's frames before normalisation, and the utterances that failed to decode, with the reasons.

    `check` is given the number of features per frame as soon as it is known.
    """
    decoded, bad = list[_Read](), dict[str, str]()

    def readable() -> Iterator[Tensor]:
        for own in _outcomes(corpus, features.eval(), detector, rate):
            if isinstance(own, _Unread):
                bad[own.id] = own.reason
                continue
            decoded.append(own._replace(frames=own.frames.to("meta")))  # only their shape stays in memory
            first, size = decoded[0], own.frames.shape[1]
            names = f"'{own.utterance.id}' and '{first.utterance.id}'"
            require(size == first.frames.shape[1], f"{names} differ in features per frame")
            if check and len(decoded) == 1:
                check(size)
            yield own.frames
        require(decoded, f"no audio file could be read; the first is {min(bad.values(), default='')}")

    frames = scratch.joined(readable())
    kept, shapes, loudness, stretches = zip(*decoded, strict=True)
    utterances = Spans.adjacent(np.array([len(own) for own in shapes]))
    speech = Speech(
        frames=frames,
        loudness=np.concatenate(loudness),
        frame_rate=features.frame_rate,
        ids=[utterance.id for utterance in kept],
        speakers=np.unique([utterance.speaker for utterance in kept], return_inverse=True)[1],
        offsets=np.array([utterance.start for utterance in kept], float),
        cepstral=features.cepstral,
        utterances=utterances,
        stretches=Spans.joined([own.shifted(first) for own, first in zip(stretches, utterances.start, strict=True)]),
    )
    return speech, dict(sorted(bad.items()))


class _Read(NamedTuple):
    utterance: Utterance
    frames: Tensor
    loudness: np.ndarray
    stretches: Spans


class _Unread(NamedTuple):
    id: str
    reason: str


Outcomes = list[_Read | _Unread]


def _read(detector: SpeechDetector, rate: int, features: Features, batch: list[Utterance]) -> Outcomes:
    try:
        found = _frames(batch, features, detector.cues(features.frame_rate), rate)
    except AudioError as error:
        if len(batch) == 1:
            return [_Unread(batch[0].id, str(error))]
        return [outcome for utterance in batch for outcome in _read(detector, rate, features, [utterance])]
    return [
        _Read(utterance, frames, loudness, detector(loudness, features.frame_rate, *others))
        for utterance, frames, (loudness, *others) in found
    ]


def _outcomes(corpus: Corpus, features: Features, detector: SpeechDetector, rate: int) -> Iterator[_Read | _Unread]:
    """The first batch is read alone, so that a mistake shows at once. The processes share out the others."""
    first, *batches = _batches(corpus.utterances, features.batch_seconds)
    yield from _read(detector, rate, features, first)
    ends = np.cumsum([sum(utterance.duration for utterance in batch) for batch in batches])
    with progress(None, "Features", "utterance", total=sum(map(len, batches))) as bar:
        work = Portable(features, partial(_read, detector, rate), lambda batch: bar.update(len(batch)))
        for start, stop in runs(ends // _AT_ONCE):
            done = bar.n + sum(map(len, batches[start:stop]))
            yield from chain.from_iterable(spread(work, batches[start:stop]))
            bar.update(done - bar.n)  # the other processes' shares


def _batches(utterances: Iterable[Utterance], seconds: float) -> list[list[Utterance]]:
    """Runs of one speaker's utterances that last no longer than this. A longer utterance stands alone."""
    batches, total = list[list[Utterance]](), 0.0
    for utterance in utterances:
        total += utterance.duration
        if not batches or total > seconds or utterance.speaker != batches[-1][0].speaker:
            batches.append([])
            total = utterance.duration
        batches[-1].append(utterance)
    return batches


@torch.no_grad()
def _frames(
    batch: list[Utterance], features: Features, cues: list[Features], rate: int
) -> list[tuple[Utterance, Tensor, list[np.ndarray]]]:
    def analysed(blocks: tuple[Block, ...]) -> list[list[Tensor]]:
        for utterance, block in zip(batch, blocks, strict=True):
            keep_copy(utterance, block)
        return [[own.float().cpu() for own in kind.of_blocks(blocks)] for kind in (features, *cues)]

    decoded = zip(*(utterance.blocks(rate) for utterance in batch), strict=False)  # an empty one has no block
    parts, found = list(lazy_thread_map(analysed, decoded)), []
    if not parts:
        raise AudioError(f"{batch[0].path}: holds no samples for '{batch[0].id}'")
    for number, utterance in enumerate(batch):
        frames, *levels = (torch.cat([part[number] for part in kind]) for kind in zip(*parts, strict=True))
        require(frames.isfinite().all(), f"{utterance.path}: {type(features).__name__} gave NaN or infinite features")
        found.append((utterance, frames, [level[:, 0].numpy() for level in levels]))
    return found
