"""What pauses teach about the edges of words."""

import logging

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.fitted import Fitted
from torchseg._support.neighbours import NeighbourIndex
from torchseg.features import Speech
from torchseg.lattice.evidence import evidence_of
from torchseg.spans import batches
from torchseg.stages.boundaries.paths import inner_frames
from torchseg.stages.boundaries.windows import Window, spread

log = logging.getLogger(__name__)
_LEAST, _KEPT = 100, 4096  # examples of an edge; fewer say nothing about the language
_NEAREST, _SAMPLE = 10, 16_384
_COMMONNESS = 0.6  # how far it counts against a sound that it is common anywhere
_ENDS = 0.5  # beside beginnings; speech slows and fades before a pause, unlike the ends of other words
_AGREEMENT = 0.2, 0.3  # correlations with the other evidence, between which the trust rises from none to full


class Pauses(Fitted):
    """Words begin as speech does after a pause, and end as it does before one.

    That shows only in frames that keep a sound apart from the silence beside it, as Whisper's do. So the cue is
    trusted as far as it agrees with the evidence that the speech already has.
    """

    trust: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("trust", torch.zeros(()))
        self.beginnings, self.ends = PauseEdge(0.08, inset=0.02), PauseEdge(-0.16, inset=0.06)

    def fit(self, speech: Speech) -> "Pauses":
        evidence, rows = evidence_of(speech), inner_frames(speech)
        places = spread(rows[np.isfinite(evidence[rows])], _SAMPLE)
        scores = self.beginnings.fit(speech)(speech, places)
        if len(places) and scores.std() > 0 and evidence[places].std() > 0:
            self.trust.fill_(np.interp(np.corrcoef(scores, evidence[places])[0, 1], _AGREEMENT, (0, 1)))
        log.info("The edges of pauses get %.0f%% of their weight as a cue to those of words", 100 * self.trust.item())
        if self.trust:
            self.ends.fit(speech)
        return self

    def forward(self, speech: Speech) -> np.ndarray:
        """(frame,) how much the place before each is like a word's edge, in about standard deviations."""
        rows, scores = inner_frames(speech), np.zeros(len(speech.frames))
        if self.trust:
            scores[rows] = self.trust.item() * (self.beginnings(speech, rows) + _ENDS * self.ends(speech, rows))
        return scores


class PauseEdge(Fitted):
    """Scores places by how like they are to those after pauses, or to those before them.

    Args:
        seconds: that are compared. They follow a beginning if positive, and precede an end if negative.
        inset: seconds from the end of a stretch, which has a margin, to the word's edge.
    """

    edges: Tensor  # (example, dim); the window keeps as many from anywhere
    scale: Tensor  # the mean and the deviation of the scores

    def __init__(self, seconds: float, inset: float) -> None:
        super().__init__("edges", "scale")
        self.seconds, self.inset = seconds, inset
        self.window = Window(max(-seconds, 0), max(seconds, 0), slices=3, dim=64, whitening=0.5)

    def fit(self, speech: Speech) -> "PauseEdge":
        inner, inset = inner_frames(speech), round(self.inset * speech.frame_rate)
        stretches = speech.stretches[speech.stretches.lengths > inset + abs(self.seconds) * speech.frame_rate]
        if len(stretches) < _LEAST:
            return self
        edges = stretches.start + inset if self.seconds > 0 else stretches.end - inset
        vectors = self.window.fit(speech, inner)(speech, spread(edges, _KEPT))
        self.edges = normalize(vectors - vectors.mean(0)).half()  # their mean is the sound of the pause itself
        self.window.keep(self.window(speech, spread(inner, len(vectors))))
        scores = self._scores(speech, spread(inner[1:], _SAMPLE))
        self.scale = torch.tensor([scores.mean(), scores.std() + 1e-9])
        return self

    def forward(self, speech: Speech, places: np.ndarray) -> np.ndarray:
        """In standard deviations among the places of the training speech; 0 if that had too few pauses."""
        if not len(self.scale):
            return np.zeros(len(places))
        mean, deviation = self.scale.tolist()
        return (self._scores(speech, places) - mean) / deviation

    def _scores(self, speech: Speech, places: np.ndarray) -> np.ndarray:
        indexes, scores = [NeighbourIndex(own.float()) for own in (self.edges, self.window.kept)], np.empty(len(places))
        for batch in batches(len(places), 2**15):
            vectors = self.window(speech, places[batch])
            at_edges, anywhere = (index.nearest(vectors, _NEAREST).similarity.mean(1) for index in indexes)
            scores[batch] = at_edges - _COMMONNESS * anywhere
        return scores
