"""Syllable onsets, from dips in the envelope."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from torchseg.boundaries.paths import inner_frames, with_evidence
from torchseg.errors import require_positive
from torchseg.features import Speech
from torchseg.stages.preparation import Preparation

_LEAD = 0.01  # seconds; a dip lies inside a syllable's first sound, not before it
_LEAST_DIP, _FULL_DIP = 0.05, 0.3  # standard deviations; deeper dips are no likelier to be boundaries


class Syllables(Preparation):
    """Proposes a boundary at each dip between syllables. It needs cepstra, and passes other features on.

    Args:
        weight: the log odds that a deep dip adds.
    """

    def __init__(self, weight: float = 4.0) -> None:
        super().__init__()
        require_positive(weight=weight)
        self.weight = weight

    def forward(self, speech: Speech) -> Speech:
        if not speech.cepstral:
            return speech
        rate, level = speech.frame_rate * speech.pace, speech.frames[:, 0].numpy()
        envelope = gaussian_filter1d(level, 0.015 * rate) - gaussian_filter1d(level, 0.08 * rate) / 2
        dips, shapes = find_peaks(-envelope, prominence=_LEAST_DIP, wlen=round(rate))
        onsets, depths = dips - round(_LEAD * rate), np.minimum(shapes["prominences"] / _FULL_DIP, 1)
        inside = np.isin(onsets, inner_frames(speech))
        return with_evidence(speech, onsets[inside], self.weight * (depths[inside] - 1))
