"""The speech beside pauses, as a cue to the edges of words elsewhere."""

import logging
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.fitted import Fitted
from torchseg._support.neighbours import NeighbourIndex
from torchseg._support.settings import Settings, non_negative, positive, share
from torchseg.embedders.slices import SliceSettings
from torchseg.features import Speech
from torchseg.lattice.evidence import evidence_of
from torchseg.spans import batches
from torchseg.stages.boundaries.paths import inner_frames
from torchseg.stages.boundaries.windows import Window, evenly_spaced

log = logging.getLogger(__name__)
_SAMPLE = 16_384  # places from which the statistics of the scores are taken


@dataclass(frozen=True)
class PauseSettings(Settings):
    """A place is scored by how like its surroundings are to the speech after pauses, and to that before them.

    Args:
        onset: seconds after a pause that are compared.
        onset_margin: seconds from the start of a stretch to that of its first word.
        offset: seconds before a pause that are compared.
        offset_margin: seconds from the end of a stretch's last word to that of the stretch.
        offset_weight: the weight of offsets, beside 1 for onsets; speech fades before a pause, unlike elsewhere.
        lead: seconds; the scores of onsets and words are averaged over so much speech after a place, since a stop's
            closure is part of a word within speech, and of the pause before one.
        word: seconds after a pause that are compared as well, to know the word that follows it.
        word_weight: the weight of that comparison.
        neighbours: the most similar pauses that count.
        background_weight: how far it counts against a sound that it is common anywhere in the speech.
        min_pauses: with fewer pauses, the cue is not used.
        max_pauses: pauses that are kept to compare with.
        min_correlation: the cue gets no weight if its correlation with the other evidence is below this.
        full_correlation: from this correlation on, it gets its full weight; at 0, it always does.
        slices: how the speech beside a place is embedded.
    """

    onset: float = positive(0.08)
    onset_margin: float = non_negative(0.02)
    offset: float = positive(0.16)
    offset_margin: float = non_negative(0.06)
    offset_weight: float = non_negative(0.5)
    lead: float = non_negative(0.0)
    word: float = positive(0.24)
    word_weight: float = non_negative(0.0)
    neighbours: int = positive(10)
    background_weight: float = non_negative(0.6)
    min_pauses: int = positive(100)
    max_pauses: int = positive(4096)
    min_correlation: float = share(0.2)
    full_correlation: float = share(0.3)
    slices: SliceSettings = SliceSettings(count=3, dim=64, whitening=0.5)


class Pauses(Fitted):
    """Words begin as speech does after a pause, and end as it does before one.

    That shows only if the stretches begin and end where their words do, as after `StretchEdges`. Otherwise the cue can
    be trusted only as far as it agrees with the evidence that the speech already has.
    """

    trust: Tensor

    def __init__(self, settings: PauseSettings) -> None:
        super().__init__()
        self.register_buffer("trust", torch.zeros(()))
        self.settings = settings
        self.beginnings = PauseEdge(settings.onset, settings.onset_margin, settings)
        self.ends = PauseEdge(-settings.offset, settings.offset_margin, settings)
        self.words = PauseEdge(settings.word, settings.onset_margin, settings) if settings.word_weight else None

    def fit(self, speech: Speech) -> "Pauses":
        evidence, rows = evidence_of(speech), inner_frames(speech)
        places = evenly_spaced(rows[np.isfinite(evidence[rows])], _SAMPLE)
        scores = self.beginnings.fit(speech)(speech, places)
        if len(places) and scores.std() > 0 and evidence[places].std() > 0:
            limits = self.settings.min_correlation, self.settings.full_correlation
            agreement = np.corrcoef(scores, evidence[places])[0, 1]
            self.trust.fill_(np.interp(agreement, limits, (0, 1)) if limits[1] else 1)
        log.info("The edges of pauses get %.0f%% of their weight as a cue to those of words", 100 * self.trust.item())
        for edge in filter(None, [self.ends, self.words]) if self.trust else ():
            edge.fit(speech)
        return self

    def forward(self, speech: Speech) -> np.ndarray:
        """(frame,) how much the place before each is like a word's edge, in about standard deviations."""
        rows, scores = inner_frames(speech), np.zeros(len(speech.frames))
        if self.trust:
            scores[rows] = self.beginnings(speech, rows)
            scores[rows] += self.settings.word_weight * self.words(speech, rows) if self.words else 0
            later = range(1 + round(self.settings.lead * speech.frame_rate * speech.pace))
            scores = np.mean([np.roll(scores, -frames) for frames in later], 0)
            scores[rows] += self.settings.offset_weight * self.ends(speech, rows)
        return self.trust.item() * scores


class PauseEdge(Fitted):
    """Scores places by how like they are to those after pauses, or to those before them.

    Args:
        seconds: how much speech is compared: that after a place if positive, and that before it if negative.
        inset: seconds from the end of a stretch, which has a margin, to the word's edge.
    """

    edges: Tensor  # (example, dim) at pauses; `window` keeps as many from anywhere in the speech
    scale: Tensor  # the mean and the deviation of the scores

    def __init__(self, seconds: float, inset: float, settings: PauseSettings) -> None:
        super().__init__("edges", "scale")
        self.seconds, self.inset, self.settings = seconds, inset, settings
        self.window = Window(max(-seconds, 0), max(seconds, 0), settings.slices)

    def fit(self, speech: Speech) -> "PauseEdge":
        inner, inset = inner_frames(speech), round(self.inset * speech.frame_rate)
        stretches = speech.stretches[speech.stretches.lengths > inset + abs(self.seconds) * speech.frame_rate]
        if len(stretches) < self.settings.min_pauses:
            return self
        edges = stretches.start + inset if self.seconds > 0 else stretches.end - inset
        vectors = self.window.fit(speech, inner)(speech, evenly_spaced(edges, self.settings.max_pauses))
        self.edges = normalize(vectors - vectors.mean(0)).half()  # their mean is the sound of the pause itself
        self.window.keep(self.window(speech, evenly_spaced(inner, len(vectors))))
        scores = self._scores(speech, evenly_spaced(inner[1:], _SAMPLE))
        self.scale = torch.tensor([scores.mean(), scores.std() + 1e-9])
        return self

    def forward(self, speech: Speech, places: np.ndarray) -> np.ndarray:
        """The scores, in standard deviations among the places of the training speech; 0 if that had too few pauses."""
        if not len(self.scale):
            return np.zeros(len(places))
        mean, deviation = self.scale.tolist()
        return (self._scores(speech, places) - mean) / deviation

    def _scores(self, speech: Speech, places: np.ndarray) -> np.ndarray:
        indexes, scores = list(map(NeighbourIndex, (self.edges.float(), self.window.examples()))), np.empty(len(places))
        for batch in batches(len(places), 2**16):
            vectors = self.window(speech, places[batch])
            found = (index.nearest(vectors, self.settings.neighbours) for index in indexes)
            at_edges, anywhere = (own.similarity.mean(1) for own in found)
            scores[batch] = at_edges - self.settings.background_weight * anywhere
        return scores
