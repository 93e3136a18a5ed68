"""Boundary candidates from the signal."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.signal import find_peaks

from torchseg.errors import require_non_negative, require_positive
from torchseg.features import Speech
from torchseg.lattice.candidates import Candidates

_SYLLABLE = 0.2  # seconds on either side of a boundary within which there must be loud speech
_FIRST_SYLLABLE = 0.1  # seconds of loud speech before the first boundary, at least
_LOUD = 16.0  # decibels below the stretch's peak; what is quieter is an echo or a breath
_FULL_DIP = 0.3  # standard deviations; deeper dips are no likelier to be boundaries


class Landmarks(Candidates):
    """Boundaries at dips between syllables and at peaks of change, which leaves far fewer spans than a grid.

    The envelope comes from cepstral features, which show weak consonants well, and otherwise from the loudness.

    Args:
        min_duration: of a word, in seconds.
        max_duration: of a word, in seconds.
        dip: the least depth of a dip in the envelope, in standard deviations; None takes no dips.
        change: the least prominence of a peak in the features' change, likewise; None takes no peaks.
        spacing: seconds; a peak of change nearer than this to another candidate is left out.
        dip_weight: added to the log weight of a boundary at a deep dip, so that it wins where the lexicon is unsure.
    """

    def __init__(
        self,
        min_duration: float = 0.1,
        max_duration: float = 1.0,
        dip: float | None = 0.1,
        change: float | None = 1.0,
        spacing: float = 0.04,
        dip_weight: float = 0.0,
    ) -> None:
        super().__init__(min_duration, max_duration)
        require_positive(dip=dip, change=change, spacing=spacing)
        require_non_negative(dip_weight=dip_weight)
        self.dip, self.change, self.spacing, self.dip_weight = dip, change, spacing, dip_weight

    def boundaries(self, speech: Speech, start: int, end: int, rate: float) -> tuple[np.ndarray, np.ndarray]:
        frames, loudness, length = speech.frames[start:end].numpy(), speech.loudness[start:end], end - start
        weights, chosen = np.zeros(length + 1), np.zeros(length + 1, bool)
        if self.dip:
            # The level, tilted towards high frequencies: nasals and glides are nearly as loud as vowels below 1 kHz.
            envelope = frames[:, 0] - frames[:, 1] / 4 if speech.cepstral and frames.shape[1] > 1 else loudness / 12
            envelope = gaussian_filter1d(envelope, 0.015 * rate) - gaussian_filter1d(envelope, 0.08 * rate) / 2
            dips, shapes = find_peaks(-envelope, prominence=self.dip)
            chosen[dips], weights[dips] = True, self.dip_weight * np.minimum(shapes["prominences"] / _FULL_DIP, 1)
        if self.change and length > 2:
            change = np.linalg.norm(np.diff(gaussian_filter1d(frames, 0.015 * rate, axis=0), axis=0), axis=1)
            spacing = max(1, round(self.spacing * rate))
            peaks = find_peaks(change, prominence=self.change * change.std(), distance=spacing)[0] + 1
            chosen[peaks[~maximum_filter1d(chosen, 2 * spacing - 1)[peaks]]] = True
        loud, reach = np.r_[0, np.cumsum(loudness > loudness.max() - _LOUD)], round(_SYLLABLE * rate)
        at = np.arange(length + 1)
        chosen &= (loud > loud[np.maximum(at - reach, 0)]) & (loud[np.minimum(at + reach, length)] > loud)
        chosen &= loud > _FIRST_SYLLABLE * rate
        nodes = np.unique(np.r_[0, np.flatnonzero(chosen), length])
        nodes = nodes[(np.minimum(nodes, length - nodes) >= self.min_duration * rate) | (nodes % length == 0)]
        inner = self._without_wide_gaps(nodes, rate)
        return start + inner, weights[inner]
