"""The pace, which is how slow speech is beside the usual speaking rate, and resampling frames to undo it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchseg._support import scratch
from torchseg.features.speech import Speech
from torchseg.spans import Spans, batches, slice_means

_USUAL_HALF_LIFE = 0.06  # seconds; read English digits and letters measure 0.05 to 0.07
_LIMITS = 0.5, 3.0
_AT_ONCE = 2**15  # frames


def measure_pace(speech: Speech) -> float:
    """The lag at which the coarse spectrum has made half of all the change it makes, over the usual lag."""
    stretches = speech.stretches[:: 1 + speech.stretches.lengths.sum() // 200_000]
    frames = speech.frames[stretches.rows(), :4].numpy()
    stretch = np.repeat(np.arange(len(stretches)), stretches.lengths)
    lags = np.arange(1, min(int(0.5 * speech.frame_rate), stretches.lengths.max() // 2))
    if len(lags) < 2:
        return 1.0
    distances = [np.square(frames[lag:] - frames[:-lag])[stretch[lag:] == stretch[:-lag]].mean() for lag in lags]
    change = np.maximum.accumulate(distances)
    half_life = np.interp((change[0] + change[-1]) / 2, change, lags) / speech.frame_rate
    return float(np.clip(half_life / _USUAL_HALF_LIFE, *_LIMITS).round(2))


def at_pace(speech: Speech, pace: float) -> Speech:
    """Average frames so that a word has as many as it would at the usual pace."""
    lengths = (speech.utterances.lengths / pace).astype(np.int64)
    utterances = Spans.adjacent(lengths)

    def averaged(frames: Tensor) -> Iterator[Tensor]:
        yield frames[:0]  # in case there are no others
        for block in batches(int(lengths.sum()), _AT_ONCE):
            own = np.searchsorted(utterances.end, rows := np.arange(block.start, block.stop), "right")
            start = speech.utterances.start[own] + (rows - utterances.start[own]) * pace
            first, stop = int(start[0]), math.ceil(start[-1] + pace)
            yield slice_means(frames[first:stop].double(), Spans(start, start + pace).shifted(-first), 1)[:, 0].float()

    loudness = torch.cat(list(averaged(torch.from_numpy(speech.loudness).float()[:, None])))[:, 0].numpy()
    owner = speech.utterance_at(speech.stretches.start)
    local = speech.stretches.shifted(-speech.utterances.start[owner])
    stretches = Spans(*np.minimum(np.rint(np.stack([local.start, local.end]) / pace).astype(np.int64), lengths[owner]))
    stretches = stretches.shifted(utterances.start[owner])[stretches.lengths > 0]
    speech = replace(speech, frames=scratch.joined(averaged(speech.frames)), loudness=loudness)
    return replace(speech, frame_rate=speech.frame_rate / pace, utterances=utterances, stretches=stretches, pace=pace)
