"""Syllable onsets, from dips in the envelope."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from torchseg.errors import require_non_negative, require_positive, require_share
from torchseg.features import Speech
from torchseg.features.envelope import EnvelopeSettings, find_dips
from torchseg.lattice.evidence import evidence_of
from torchseg.stages.boundaries.paths import inner_frames, interpolated_evidence, with_evidence
from torchseg.stages.preparation import Preparation
from torchseg.stages.reporting import CostEstimate


class Syllables(Preparation):
    """Proposes a boundary before each dip between syllables. It needs cepstra, and passes other features on.

    After an open syllable a word starts where the envelope falls, and after a closed one nearer the dip. The boundary
    is put halfway, which serves languages of either kind.

    Args:
        weight: the log odds that a deep dip adds.
        min_dip: the least depth of a dip, in standard deviations.
        max_fall: seconds before a dip in which the steepest fall is looked for.
        position: where the boundary lies between the steepest fall (0) and the dip (1).
        fall: unless 0, every frame gets evidence, with these log odds for each standard deviation by which the loudness
            falls there, as it does into a word's first consonant.
        fall_window: seconds on either side of a frame between which that fall is measured.
        peak: with `fall`, the log odds that are added at the proposed boundaries themselves.
        envelope: how the level is smoothed.
    """

    def __init__(
        self,
        weight: float = 4.0,
        *,
        min_dip: float = 0.05,
        max_fall: float = 0.15,
        position: float = 0.5,
        fall: float = 0.0,
        fall_window: float = 0.04,
        peak: float = 1.8,
        envelope: EnvelopeSettings = EnvelopeSettings(),
    ) -> None:
        super().__init__()
        require_positive(weight=weight, fall_window=fall_window)
        require_non_negative(min_dip=min_dip, max_fall=max_fall, fall=fall, peak=peak)
        require_share(position=position)
        self.weight, self.min_dip, self.max_fall, self.peak = weight, min_dip, max_fall, peak
        self.position, self.fall, self.fall_window, self.envelope = position, fall, fall_window, envelope

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        return CostEstimate(0, 0)

    def forward(self, speech: Speech) -> Speech:
        if not speech.cepstral:
            return speech
        rate, level = speech.frame_rate * speech.pace, speech.frames[:, 0].numpy()
        dips = find_dips(level, rate, self.min_dip, self.envelope, window=round(rate))
        falls = _steepest_falls(dips.envelope, dips.frames, round(self.max_fall * rate))
        onsets = falls + (self.position * (dips.frames - falls)).astype(np.int64)
        inside = np.isin(onsets, inner_frames(speech))
        speech = with_evidence(speech, onsets[inside], self.weight * (dips.strengths[inside] - 1))
        if not self.fall:
            return speech
        reach = max(1, round(self.fall_window * rate))
        fall = np.roll(speech.loudness, reach) - np.roll(speech.loudness, 1 - reach)
        odds = interpolated_evidence(speech) + self.fall * fall / (fall[speech.stretches.rows()].std() + 1e-9)
        width = self.envelope.smoothing * rate
        peaks = gaussian_filter1d(np.isfinite(evidence_of(speech)).astype(float), width) * np.sqrt(2 * np.pi) * width
        return with_evidence(speech, np.arange(len(odds)), odds + self.peak * peaks)


def _steepest_falls(envelope: np.ndarray, dips: np.ndarray, reach: int) -> np.ndarray:
    """The frame of the steepest fall on the slope that leads down into each dip."""
    rows = (dips[:, None] - np.arange(reach + 1)).clip(1)
    slopes = envelope[rows] - envelope[rows - 1]
    return dips - np.where(np.logical_and.accumulate(slopes <= 0, 1), slopes, 0).argmin(1)
