"""One sentence's speech and text, as the aligner sees them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from torchseg._support.settings import Settings, non_negative, positive
from torchseg.features import Speech
from torchseg.stages.alignment.chain import ANYTHING, PAUSE, Chain


@dataclass(frozen=True)
class ScoringSettings(Settings):
    """How a sentence's frames are scored. A penalty is a log weight for each frame.

    Args:
        frame_rate: frames are interpolated up to about this rate, since a letter needs one for each state.
        delta_width: seconds; the deviation of the window from which cepstra get their deltas.
        detector_penalty: for a pause where the detector found speech, and for speech where it found none.
        gap_penalty: for speech that the text does not spell.
    """

    frame_rate: float = positive(100.0)
    delta_width: float = positive(0.015)
    detector_penalty: float = non_negative(1.0)
    gap_penalty: float = non_negative(0.5)


@dataclass(frozen=True)
class Sentence:
    speech: Speech
    rows: slice  # of the speech's frames
    spoken: np.ndarray  # (row,) whether the detector found speech
    chain: Chain
    wrong_chain: Chain  # of as many other letters
    settings: ScoringSettings

    @property
    def factor(self) -> int:
        """Interpolated frames for each of the speech's."""
        return max(1, round(self.settings.frame_rate / (self.speech.frame_rate * self.speech.pace)))

    def __len__(self) -> int:
        return self.factor * len(self.spoken)

    def frames(self) -> np.ndarray:
        frames = self.speech.frames[self.rows].cpu().numpy()
        if self.speech.cepstral:
            width = self.settings.delta_width * self.speech.frame_rate * self.speech.pace
            frames = np.c_[frames, 2 * width * gaussian_filter1d(frames, width, axis=0, order=1, mode="nearest")]
        places = ((np.arange(len(self), dtype=np.float32) + 0.5) / self.factor - 0.5).clip(0, len(frames) - 1)
        part = places[:, None] % 1
        return (1 - part) * frames[places.astype(int)] + part * frames[np.ceil(places).astype(int)]

    def with_penalties(self, densities: np.ndarray) -> np.ndarray:
        """The (frame, density) scores of the chain's states, from their weighted log densities."""
        spoken, scores = np.repeat(self.spoken, self.factor), densities.astype(float)
        scores[spoken, PAUSE] -= self.settings.detector_penalty
        scores[~spoken, PAUSE + 1 :] -= self.settings.detector_penalty
        scores[:, ANYTHING] = np.maximum(scores[:, ANYTHING] - self.settings.gap_penalty, scores[:, PAUSE])
        return scores

    def fit(self, scores: np.ndarray) -> float:
        """What the text gains over the wrong one, as a share of what the best state for each frame would gain."""
        wrong, best = self.wrong_chain.log_likelihood(scores), scores.max(1)
        if ANYTHING in self.chain.densities:  # the text says nothing of these frames
            best += self.chain.occupancy(scores)[:, ANYTHING] * (scores[:, ANYTHING] - best)
        return float((self.chain.log_likelihood(scores) - wrong) / max(best.sum() - wrong, 1))
