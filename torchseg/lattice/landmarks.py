"""Boundary candidates from the signal."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.signal import find_peaks

from torchseg._support.settings import Settings, non_negative, positive
from torchseg.errors import require_finite, require_non_negative, require_positive
from torchseg.features import Speech
from torchseg.features.envelope import EnvelopeSettings, find_dips
from torchseg.lattice.candidates import Candidates

_DECIBELS = 12  # a usual standard deviation of the loudness, which puts it on the scale of standardised cepstra


@dataclass(frozen=True)
class LoudnessSettings(Settings):
    """A boundary needs loud speech on both sides, so that echoes and breaths do not become words.

    Args:
        range: decibels below the stretch's peak down to which speech counts as loud.
        reach: seconds on either side of a boundary within which there must be loud speech.
        first_syllable: seconds of loud speech that must come before a stretch's first boundary.
    """

    range: float = positive(16.0)
    reach: float = positive(0.2)
    first_syllable: float = non_negative(0.1)


class Landmarks(Candidates):
    """Boundaries at dips between syllables and at peaks of change, which leaves far fewer spans than a grid.

    The envelope comes from cepstral features, which show weak consonants well, and otherwise from the loudness.

    Args:
        min_duration: the shortest word, in seconds.
        max_duration: the longest word, in seconds.
        dip: the least depth of a dip in the envelope, in standard deviations; None takes no dips.
        change: the least prominence of a peak in the features' change, likewise; None takes no peaks.
        spacing: seconds; a peak of change nearer than this to another candidate is left out.
        dip_weight: added to the log weight of a boundary at a deep dip, so that it wins where the lexicon is unsure.
        tilt: the share of the first cepstrum that is subtracted from the level, to favour high frequencies.
        envelope: how the level is smoothed. Its `smoothing` also applies to the features' change.
        loudness: where speech is too quiet for a boundary.
    """

    def __init__(
        self,
        min_duration: float = 0.1,
        max_duration: float = 1.0,
        dip: float | None = 0.1,
        change: float | None = 1.0,
        spacing: float = 0.04,
        dip_weight: float = 0.0,
        *,
        tilt: float = 0.25,
        envelope: EnvelopeSettings = EnvelopeSettings(),
        loudness: LoudnessSettings = LoudnessSettings(),
    ) -> None:
        super().__init__(min_duration, max_duration)
        require_positive(dip=dip, change=change, spacing=spacing)
        require_non_negative(dip_weight=dip_weight)
        require_finite(tilt=tilt)
        self.dip, self.change, self.spacing, self.dip_weight = dip, change, spacing, dip_weight
        self.tilt, self.envelope, self.loudness = tilt, envelope, loudness

    def boundaries(self, speech: Speech, start: int, end: int, rate: float) -> tuple[np.ndarray, np.ndarray]:
        frames, loudness, length = speech.frames[start:end].numpy(), speech.loudness[start:end], end - start
        weights, chosen = np.zeros(length + 1), np.zeros(length + 1, bool)
        if self.dip:
            # Nasals and glides are nearly as loud as vowels below 1 kHz, so the level is tilted upwards.
            cepstral = speech.cepstral and frames.shape[1] > 1
            level = frames[:, 0] - self.tilt * frames[:, 1] if cepstral else loudness / _DECIBELS
            dips = find_dips(level, rate, self.dip, self.envelope)
            chosen[dips.frames], weights[dips.frames] = True, self.dip_weight * dips.strengths
        if self.change and length > 2:
            smooth = gaussian_filter1d(frames, self.envelope.smoothing * rate, axis=0)
            change = np.linalg.norm(np.diff(smooth, axis=0), axis=1)
            spacing = max(1, round(self.spacing * rate))
            peaks = find_peaks(change, prominence=self.change * change.std(), distance=spacing)[0] + 1
            chosen[peaks[~maximum_filter1d(chosen, 2 * spacing - 1)[peaks]]] = True
        loud = np.r_[0, np.cumsum(loudness > loudness.max() - self.loudness.range)]
        at, reach = np.arange(length + 1), round(self.loudness.reach * rate)
        chosen &= (loud > loud[np.maximum(at - reach, 0)]) & (loud[np.minimum(at + reach, length)] > loud)
        chosen &= loud > self.loudness.first_syllable * rate
        nodes = np.unique(np.r_[0, np.flatnonzero(chosen), length])
        nodes = nodes[(np.minimum(nodes, length - nodes) >= self.min_duration * rate) | (nodes % length == 0)]
        inner = self._without_wide_gaps(nodes, rate)
        return start + inner, weights[inner]
