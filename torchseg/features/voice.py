"""Finding speech among other sounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt, grey_opening, maximum_filter1d, uniform_filter1d

from torchseg._support.settings import Settings, non_negative, positive, share
from torchseg.errors import require_share
from torchseg.features.base import Features
from torchseg.features.detection import SpeechDetector, floor_and_peak, interpolated
from torchseg.features.silero import SpeechProbability
from torchseg.spans import Spans, runs


@dataclass(frozen=True)
class TurnSettings(Settings):
    """A turn is a run of frames in which the network hears speech.

    Args:
        hysteresis: a turn goes on while the probability of speech stays above this share of `certainty`.
        min_certain: seconds of a turn that must reach `certainty`.
        reach: seconds beyond a turn in which its weak sounds may lie.
        max_steady: seconds; a sound that stays as loud for longer is background.
        peak_window: seconds over which a turn's peak level is taken.
        peak_range: decibels by which the level that speech is judged against may differ from that peak.
    """

    hysteresis: float = share(0.375)
    min_certain: float = non_negative(0.06)
    reach: float = non_negative(0.2)
    max_steady: float = positive(5.0)
    peak_window: float = positive(2.0)
    peak_range: float = non_negative(3.0)


class VoiceDetector(SpeechDetector):
    """A trained network says where someone speaks, and loudness sets the edges, which the network blurs.

    Loudness is judged between the background of the moment and the peak of the speaker's own turn.

    Args:
        certainty: the probability of speech that a turn must reach; lower it if speech is missed.
        turns: how the network's output is joined into turns.
    """

    def __init__(self, certainty: float = 0.8, *, turns: TurnSettings = TurnSettings(), **settings: Any) -> None:
        super().__init__(**settings)
        require_share(certainty=certainty)
        self.certainty, self.turns = certainty, turns

    def cues(self, frame_rate: float) -> list[Features]:
        return [*super().cues(frame_rate), SpeechProbability(frame_rate)]

    def __call__(self, loudness: np.ndarray, frame_rate: float, *others: np.ndarray) -> Spans:
        (probability,) = others
        sure, turn_peaks = probability >= self.certainty, np.full(len(loudness), np.nan)
        for start, end in runs(probability >= self.turns.hysteresis * self.certainty):
            if sure[start:end].sum() >= self.turns.min_certain * frame_rate:
                turn_peaks[start:end] = maximum_filter1d(
                    loudness[start:end], 1 + round(self.turns.peak_window * frame_rate)
                )
        centres, floor, peak = floor_and_peak(loudness, self.neighbourhood * frame_rate)
        if np.isnan(turn_peaks).all() or not len(centres):
            return Spans.adjacent(np.zeros(0, np.int64))

        floor, peak = (interpolated(centres, level, len(loudness)) for level in (floor, peak))
        distance, (nearest,) = distance_transform_edt(np.isnan(turn_peaks), return_indices=True)
        peak = peak.clip(turn_peaks[nearest] - self.turns.peak_range, turn_peaks[nearest] + self.turns.peak_range)
        floor = np.maximum(floor, peak - self.dynamic_range)
        if len(loudness) > (steady := max(1, round(self.turns.max_steady * frame_rate))):
            floor = np.maximum(floor, grey_opening(uniform_filter1d(loudness, max(1, int(frame_rate / 20))), steady))
        level = (loudness - floor) / np.maximum(peak - floor, self.min_contrast)
        stretches = self._stretches(np.where(distance <= self.turns.reach * frame_rate, level, 0), loudness, frame_rate)
        return stretches[np.array([sure[start:end].any() for start, end in stretches], bool)]
