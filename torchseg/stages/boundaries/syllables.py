"""Syllable onsets, from dips in the envelope."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from torchseg.errors import require_positive
from torchseg.features import Speech
from torchseg.stages.boundaries.paths import inner_frames, with_evidence
from torchseg.stages.preparation import Preparation
from torchseg.stages.reporting import CostEstimate

_LONGEST_FALL = 0.15  # seconds
_LEAST_DIP, _FULL_DIP = 0.05, 0.3  # standard deviations; deeper dips are no likelier to be boundaries
_USUAL_WORD, _SYLLABLES = 0.27, (1.05, 1.35)  # seconds; the fewest and the most syllables in an average word
_LEAST_PEAK = 0.15  # standard deviations of loudness


class Syllables(Preparation):
    """Proposes a boundary before each dip between syllables. It needs cepstra, and passes other features on.

    After an open syllable a word starts where the envelope falls, and after a closed one nearer the dip. The boundary
    is put halfway, which serves languages of either kind.

    Args:
        weight: the log odds that a deep dip adds.
    """

    def __init__(self, weight: float = 4.0) -> None:
        super().__init__()
        require_positive(weight=weight)
        self.weight = weight

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        return CostEstimate(0, 0)

    def forward(self, speech: Speech) -> Speech:
        if not speech.cepstral:
            return speech
        rate, level = speech.frame_rate * speech.pace, speech.frames[:, 0].numpy()
        envelope = gaussian_filter1d(level, 0.015 * rate) - gaussian_filter1d(level, 0.08 * rate) / 2
        dips, shapes = find_peaks(-envelope, prominence=_LEAST_DIP, wlen=round(rate))
        onsets = (dips + _steepest_falls(envelope, dips, round(_LONGEST_FALL * rate))) // 2
        depths = np.minimum(shapes["prominences"] / _FULL_DIP, 1)
        inside = np.isin(onsets, inner_frames(speech))
        return with_evidence(speech, onsets[inside], self.weight * (depths[inside] - 1))


def typical_word(speech: Speech) -> float:
    """Seconds, at the usual pace: the usual duration, unless the speech's syllables are too long or too short for it.

    The peaks of loudness tell no more than that, since languages differ in the syllables to a word.
    """
    rate, rows = speech.frame_rate * speech.pace, speech.stretches.rows()
    envelope = gaussian_filter1d(speech.loudness, 0.015 * rate)
    peaks = find_peaks(envelope, prominence=_LEAST_PEAK * speech.loudness[rows].std(), wlen=round(rate))[0]
    if not (count := np.isin(peaks, rows).sum()):
        return _USUAL_WORD
    return round(float(np.clip(_USUAL_WORD, *np.multiply(_SYLLABLES, len(rows) / rate / count))), 2)


def _steepest_falls(envelope: np.ndarray, dips: np.ndarray, reach: int) -> np.ndarray:
    """On the slope that leads down into each dip."""
    rows = (dips[:, None] - np.arange(reach + 1)).clip(1)
    slopes = envelope[rows] - envelope[rows - 1]
    return dips - np.where(np.logical_and.accumulate(slopes <= 0, 1), slopes, 0).argmin(1)
