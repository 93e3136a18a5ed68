"""Finding speech among other sounds."""

from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt, grey_opening, maximum_filter1d, uniform_filter1d

from torchseg.errors import require_share
from torchseg.features.base import Features
from torchseg.features.detection import MIN_CONTRAST, SpeechDetector, floor_and_peak, interpolated
from torchseg.features.silero import SpeechProbability
from torchseg.spans import Spans, runs

_DOUBT = 0.375  # of `certainty`, down to which a turn goes on
_SURE, _REACH = 0.06, 0.2  # seconds that a turn must be certain; seconds beyond it that its weak sounds may lie
_STEADY = 5.0  # seconds; a sound that stays so long is background
_PEAK_WINDOW, _PEAK_SLACK = 2.0, 3.0  # seconds of a turn whose peak counts; decibels that the recording's may differ


class VoiceDetector(SpeechDetector):
    """A trained network says where someone speaks, and loudness sets the edges, which the network blurs.

    Loudness is judged between the background of the moment and the peak of the speaker's own turn.

    Args:
        certainty: the probability of speech that a turn must reach; lower it if speech is missed.
    """

    def __init__(self, certainty: float = 0.8, **settings: Any) -> None:
        super().__init__(**settings)
        require_share(certainty=certainty)
        self.certainty = certainty

    def cues(self, frame_rate: float) -> list[Features]:
        return [*super().cues(frame_rate), SpeechProbability(frame_rate)]

    def __call__(self, loudness: np.ndarray, frame_rate: float, *others: np.ndarray) -> Spans:
        (probability,) = others
        sure, turns = probability >= self.certainty, np.full(len(loudness), np.nan)
        for start, end in runs(probability >= _DOUBT * self.certainty):
            if sure[start:end].sum() >= _SURE * frame_rate:
                turns[start:end] = maximum_filter1d(loudness[start:end], 1 + round(_PEAK_WINDOW * frame_rate))
        centres, floor, peak = floor_and_peak(loudness, frame_rate)
        if np.isnan(turns).all() or not len(centres):
            return Spans.adjacent(np.zeros(0, np.int64))

        floor, peak = (interpolated(centres, level, len(loudness)) for level in (floor, peak))
        distance, (nearest,) = distance_transform_edt(np.isnan(turns), return_indices=True)
        peak = peak.clip(turns[nearest] - _PEAK_SLACK, turns[nearest] + _PEAK_SLACK)
        floor = np.maximum(floor, peak - self.dynamic_range)
        if len(loudness) > (steady := round(_STEADY * frame_rate)):
            floor = np.maximum(floor, grey_opening(uniform_filter1d(loudness, max(1, int(frame_rate / 20))), steady))
        level = (loudness - floor) / np.maximum(peak - floor, MIN_CONTRAST)
        stretches = self._stretches(np.where(distance <= _REACH * frame_rate, level, 0), loudness, frame_rate)
        return stretches[np.array([sure[start:end].any() for start, end in stretches], bool)]
