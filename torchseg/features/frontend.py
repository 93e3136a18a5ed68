"""From a corpus to `Speech`: features and speech detection."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchseg.compiled import thread_map
from torchseg.corpus import Corpus, Utterance
from torchseg.corpus.audio import AudioError
from torchseg.errors import require
from torchseg.features.base import Features
from torchseg.features.detection import Loudness, SpeechDetector
from torchseg.features.speech import Speech
from torchseg.progress import progress
from torchseg.spans import Spans

log = logging.getLogger(__name__)


class Extracted(NamedTuple):
    corpus: Corpus  # without the utterances that failed to decode
    speech: Speech


def analyse(
    corpus: Corpus, features: Features, detector: SpeechDetector, rate: int, check: Callable[[int], None] | None = None
) -> tuple[Speech, dict[str, str]]:
    """The corpus's frames before normalisation, and the utterances that failed to decode, with the reasons.

    `check` is given the number of features per frame as soon as it is known.
    """
    features.eval()
    bad: dict[str, str] = {}

    def decode(utterance: Utterance) -> tuple[Utterance, Tensor, np.ndarray, Spans] | None:
        bar.update()
        try:
            frames, loudness = _frames(utterance, features, rate)
        except AudioError as error:
            bad[utterance.id] = str(error)
            return None
        return utterance, frames, loudness, detector(loudness, features.frame_rate)

    with progress(None, "Features", "utterance", total=len(corpus.utterances)) as bar:
        decoded = [decode(corpus.utterances[0])]
        if decoded[0] and check:
            check(decoded[0][1].shape[1])
        decoded += thread_map(decode, corpus.utterances[1:])
    require(any(decoded), f"no audio file could be read; the first is {min(bad.values(), default='')}")
    kept, frames, loudness, stretches = zip(*filter(None, decoded), strict=True)
    for utterance, own in zip(kept, frames, strict=True):
        require(own.shape[1] == frames[0].shape[1], f"'{utterance.id}' and '{kept[0].id}' differ in features per frame")
    utterances = Spans.adjacent(np.array([len(own) for own in frames]))
    speech = Speech(
        frames=torch.cat(frames),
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


@torch.no_grad()
def _frames(utterance: Utterance, features: Features, sample_rate: int) -> tuple[Tensor, np.ndarray]:
    loudness, blocks = Loudness(features.frame_rate), utterance.blocks(sample_rate)
    parts = [(features.of_block(block).float().cpu(), loudness.of_block(block)) for block in blocks]
    if not parts:
        raise AudioError(f"{utterance.path}: holds no samples for '{utterance.id}'")
    frames, levels = (torch.cat(part) for part in zip(*parts, strict=True))
    require(frames.isfinite().all(), f"{utterance.path}: {type(features).__name__} gave NaN or infinite features")
    return frames, levels[:, 0].numpy()


def warn_of_silence(speech: Speech) -> None:
    silent = np.setdiff1d(np.arange(len(speech.ids)), speech.utterance_at(speech.stretches.start))
    if len(silent):
        names = ", ".join(speech.ids[index] for index in silent[:5]) + (", ..." if len(silent) > 5 else "")
        log.warning("Found no speech in %d utterance(s), which get no segments: %s", len(silent), names)
