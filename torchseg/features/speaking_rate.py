"""Measuring the speaking rate, and resampling frames to undo it.

`Speech.pace` is the inverse of the relative rate: 2 for speech that takes twice as long as usual.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from torchseg._support import scratch
from torchseg._support.settings import Settings, positive
from torchseg._support.threads import thread_map
from torchseg.features.speech import Speech
from torchseg.spans import Spans, batches, slice_means

_AT_ONCE = 2**15  # frames


@dataclass(frozen=True)
class SpeakingRateSettings(Settings):
    """The speaking rate is measured by the lag over which the coarse spectrum makes half of its change.

    Args:
        usual_lag: that lag at the usual rate, in seconds; read English digits and letters measure 0.05 to 0.07.
        max_lag: seconds after which the spectrum is taken to have changed fully.
        coefficients: the first features of a frame, which make up the coarse spectrum.
        min_pace: the lower limit of the measured lag over the usual one.
        max_pace: its upper limit.
    """

    usual_lag: float = positive(0.06)
    max_lag: float = positive(0.5)
    coefficients: int = positive(4)
    min_pace: float = positive(0.5)
    max_pace: float = positive(3.0)


def measure_pace(speech: Speech, settings: SpeakingRateSettings) -> float:
    """How many times as long as usual the speech takes."""
    stretches = speech.stretches[:: 1 + speech.stretches.lengths.sum() // 200_000]
    frames = speech.frames[stretches.rows(), : settings.coefficients].numpy()
    stretch = np.repeat(np.arange(len(stretches)), stretches.lengths)
    lags = np.arange(1, min(int(settings.max_lag * speech.frame_rate), stretches.lengths.max() // 2))
    if len(lags) < 2:
        return 1.0

    def mean_distance(lag: int) -> float:
        steps = frames[lag:] - frames[:-lag]
        return np.einsum("ij,ij->i", steps, steps)[stretch[lag:] == stretch[:-lag]].mean()

    change = np.maximum.accumulate(thread_map(mean_distance, lags))
    half_life = np.interp((change[0] + change[-1]) / 2, change, lags) / speech.frame_rate
    return float(np.clip(half_life / settings.usual_lag, settings.min_pace, settings.max_pace).round(2))


def at_pace(speech: Speech, pace: float) -> Speech:
    """Average frames so that a word has as many as it would at the usual speaking rate."""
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
