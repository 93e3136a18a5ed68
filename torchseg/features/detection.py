"""Finding the stretches of speech between pauses."""

import itertools

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from torchseg._support.part import Part
from torchseg.errors import require, require_non_negative, require_positive, require_share
from torchseg.features.base import Features, windows
from torchseg.spans import Spans, runs

_SILENT = -100.0  # decibels below full scale; quieter than one step of 16-bit audio


class Loudness(Features):
    """Decibels between 150 Hz and 4 kHz, which leaves out hum, rumble and hiss."""

    def __init__(self, frame_rate: float) -> None:
        super().__init__()
        self.frame_rate = frame_rate

    def forward(self, waveform: Tensor, sample_rate: int) -> Tensor:
        frames = windows(waveform, sample_rate, self.frame_rate, 0.032)
        size = frames.shape[1]
        band = torch.fft.rfft(frames * torch.hann_window(size))[:, round(150 * 0.032) : round(4000 * 0.032)]
        power = (band.real.square() + band.imag.square()).sum(1, keepdim=True) * 16 / (3 * size**2)
        return 10 * (power + 1e-12).log10()


class SpeechDetector(Part):
    """Marks as speech what stands out from the background of its own recording.

    Args:
        threshold: where speech begins between the background's loudness (0) and the loudest speech (1).
        peak: the level, on that scale, that speech must reach; breaths and rustles do not.
        dynamic_range: decibels below the loudest speech at which the background is assumed to lie, at most.
        min_pause: seconds; shorter quiet parts, such as the closure of a stop, stay within the speech.
        min_speech: seconds that speech must stay above `peak`; clicks do not.
        margin: seconds added on both sides, for weak consonants.
        decay: seconds, at most, for which speech is followed down towards the background, as in an echoing room.
        max_stretch: seconds; longer speech without a pause is cut at its quietest points.
        neighbourhood: seconds over which the levels of the background and of the speech are taken as steady.
        min_contrast: decibels by which the loudness must vary to be speech; steady noise varies by less.
    """

    def __init__(
        self,
        threshold: float = 0.3,
        peak: float = 0.55,
        dynamic_range: float = 50.0,
        min_pause: float = 0.2,
        min_speech: float = 0.04,
        margin: float = 0.02,
        decay: float = 0.0,
        max_stretch: float = 20.0,
        *,
        neighbourhood: float = 30.0,
        min_contrast: float = 6.0,
    ) -> None:
        require_share(threshold=threshold, peak=peak)
        require_positive(dynamic_range=dynamic_range, neighbourhood=neighbourhood, min_contrast=min_contrast)
        require_non_negative(min_pause=min_pause, min_speech=min_speech, margin=margin, decay=decay)
        require(max_stretch >= 1, f"max_stretch must be a second or more, not {max_stretch}")
        self.threshold, self.dynamic_range, self.min_pause = threshold, dynamic_range, min_pause
        self.peak, self.min_speech, self.margin = peak, min_speech, margin
        self.decay, self.max_stretch = decay, max_stretch
        self.neighbourhood, self.min_contrast = neighbourhood, min_contrast

    def cues(self, frame_rate: float) -> list[Features]:
        """What is measured in each frame: the loudness, and any others."""
        return [Loudness(frame_rate)]

    def __call__(self, loudness: np.ndarray, frame_rate: float, *others: np.ndarray) -> Spans:
        """The stretches of one utterance, given its (frame,) cues."""
        return self._stretches(self._relative(loudness, frame_rate), loudness, frame_rate)

    def _stretches(self, level: np.ndarray, loudness: np.ndarray, frame_rate: float) -> Spans:
        loud, stretches, edges = runs(level > self.threshold), list[list[int]](), list[tuple[int, int]]()
        for start, end in loud[level[loud.start] > self.threshold]:
            if stretches and start - stretches[-1][1] < self.min_pause * frame_rate:
                stretches[-1][1] = end
            else:
                stretches.append([start, end])
        least = max(1, self.min_speech * frame_rate)
        stretches = [[a, b] for a, b in stretches if (level[a:b] > self.peak).sum() >= least]
        margin, near_edge = round(self.margin * frame_rate), self.min_pause * frame_rate / 2
        for (start, end), (limit, _) in itertools.pairwise([*stretches, [len(level) + margin, 0]]):
            decaying = np.minimum.accumulate(level[end : end + round(self.decay * frame_rate)] > self.threshold / 3)
            start = 0 if start < near_edge else max(start - margin, 0)
            end = len(level) if len(level) - end < near_edge else end + int(decaying.sum()) + margin
            start, end = max(start, edges[-1][1] if edges else 0), min(end, max(limit - margin, start + 1))
            edges += itertools.pairwise(self._cuts(loudness, start, end, frame_rate))
        return Spans(*np.array(edges, np.int64).reshape(-1, 2).T)

    def _relative(self, loudness: np.ndarray, frame_rate: float) -> np.ndarray:
        """Loudness on a scale from the local background (0) to the local speech peaks (1)."""
        centres, floor, peak = floor_and_peak(loudness, self.neighbourhood * frame_rate)
        if len(centres) == 0:
            return np.zeros(len(loudness))
        # A long silence has no peaks of its own, and must not have its noise raised to speech.
        peak = np.maximum(peak, floor + np.percentile(peak - floor, 90) * 0.7)
        if (peak - floor).max() < self.min_contrast:
            return np.zeros(len(loudness))
        floor = np.maximum(floor, peak - self.dynamic_range)
        floor, peak = (interpolated(centres, level, len(loudness)) for level in (floor, peak))
        return (loudness - floor) / (peak - floor)

    def _cuts(self, loudness: np.ndarray, start: int, end: int, frame_rate: float) -> list[int]:
        longest, cuts = int(self.max_stretch * frame_rate), [start]
        while end - cuts[-1] > longest:
            first, last = cuts[-1] + longest // 2, min(cuts[-1] + longest, end - longest // 4)
            cuts.append(first + int(uniform_filter1d(loudness[first:last], max(1, int(frame_rate / 20))).argmin()))
        return [*cuts, end]


def floor_and_peak(loudness: np.ndarray, frames: float) -> np.ndarray:
    """(3, part): the middle frame, the background level and the peak level of each part of about so many frames.

    Digital silence is left out.
    """
    audible = np.flatnonzero(loudness > _SILENT)
    parts = np.array_split(audible, max(1, round(len(audible) / frames)))
    return np.reshape(
        [(part.mean(), *np.percentile(loudness[part], [5, 99])) for part in parts if len(part)], (-1, 3)
    ).T


def interpolated(centres: np.ndarray, levels: np.ndarray, frames: int) -> np.ndarray:
    return np.interp(np.arange(frames), centres, levels)
