"""Boundaries where the speech stops being predictable."""

from itertools import zip_longest

import numpy as np
import torch
from scipy.signal import find_peaks
from torch import Tensor, nn
from torch.nn.functional import cosine_similarity, normalize

from torchseg._support.neighbours import NeighbourIndex
from torchseg._support.progress import progress
from torchseg.errors import require_positive
from torchseg.features import Speech
from torchseg.spans import batches
from torchseg.stages.boundaries.paths import Paths, inner_frames, with_evidence
from torchseg.stages.boundaries.windows import Window, spread
from torchseg.stages.preparation import Preparation, Reporter
from torchseg.stages.reporting import CostEstimate

_ODDS = 2.0  # log odds for each standard deviation of the cues
_APART = 0.3  # seconds; nearer places match only because they overlap
_ITSELF = 0.995  # of cosine; a place so alike is the same one, in training speech that is given again
_LEAST_PLACES, _KEPT = 50, 200_000  # fewer say nothing about each other
_CHANGE = 0.04  # seconds on either side of a place, between which the sound changes
_WEIGHTS = np.array([0.5, -1, 0.5, -1, -0.5])  # the past recurs, it goes on alike; likewise backwards; both sides recur


class Predictability(Preparation):
    """Within a word, places with a similar past have a similar future. At its edge they do not.

    Where an earlier stage has proposed boundaries, it weighs those; otherwise it proposes the peaks of change.
    It keeps places of the training speech, with which new speech is compared.

    Args:
        context: seconds by which places are matched.
        continuation: seconds beyond them that are then compared.
        neighbours: matches of each place.
        word_duration: seconds that a token lasts on average, in the cuts that are reported.
    """

    means: Tensor  # (cue,)
    weights: Tensor

    def __init__(
        self, context: float = 0.24, continuation: float = 0.12, neighbours: int = 12, word_duration: float = 0.27
    ) -> None:
        super().__init__("means", "weights")
        require_positive(context=context, continuation=continuation, neighbours=neighbours, word_duration=word_duration)
        self.context, self.continuation = context, continuation
        self.neighbours, self.word_duration = neighbours, word_duration
        matched = (context, 0), (0, context), (continuation, continuation)
        compared = (0, continuation), (continuation, 0)
        self.matched = nn.ModuleList(Window(before, after, 4, dim=64, whitening=0) for before, after in matched)
        self.compared = nn.ModuleList(Window(before, after, 2, dim=48, whitening=0) for before, after in compared)

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        return CostEstimate(0.1 + 0.3 * hours, 1.3 + 0.07 * hours)

    def fit(self, speech: Speech, report: Reporter) -> np.ndarray | None:
        places, odds = peaks_of_change(speech), None
        if len(places) >= _LEAST_PLACES:
            kept = spread(places, _KEPT)
            for window in (*self.matched, *self.compared):
                window.fit(speech, places).keep(window(speech, kept))
            cues = self._cues(speech, places, kept)
            means, deviations = cues.mean(0), cues.std(0) + 1e-9
            weights = np.r_[_WEIGHTS, speech.evidence is None] / deviations
            weights *= _ODDS / ((cues @ weights).std() + 1e-9)
            self.means, self.weights = torch.from_numpy(means), torch.from_numpy(weights)
            odds = (cues - means) @ weights
        speech = _weighed(speech, places, odds)
        report.cuts(Paths(speech, self.word_duration).best().tokens)
        return speech.evidence

    def forward(self, speech: Speech) -> Speech:
        places = peaks_of_change(speech)
        if not len(places) or not len(self.weights):
            return _weighed(speech, places, None)
        return _weighed(speech, places, (self._cues(speech, places, None) - self.means.numpy()) @ self.weights.numpy())

    def _cues(self, speech: Speech, places: np.ndarray, own: np.ndarray | None) -> np.ndarray:
        """(place, cue): those of `_WEIGHTS`, then the change. `own` are the kept places, if they are this speech's."""
        rate, cues = speech.frame_rate * speech.pace, []
        for matched, compared in progress(list(zip_longest(self.matched, self.compared)), "Predictability", "cue"):
            index, parts = NeighbourIndex(matched.kept.float()), []
            for part in np.array_split(places, 1 + len(places) // _KEPT):
                rows, similarity = index.nearest(matched(speech, part), self.neighbours + 1)
                elsewhere = similarity < _ITSELF if own is None else abs(own[rows] - part[:, None]) > _APART * rate
                agreement = [_agreement(compared(speech, part), compared.kept, rows)] if compared else []
                counts = elsewhere.sum(1).clip(1)
                parts.append([(values * elsewhere).sum(1) / counts for values in (similarity, *agreement)])
            cues += list(np.concatenate(parts, 1))
        return np.stack([*cues, change(speech.frames, places, max(1, round(_CHANGE * rate)))], 1)


def _agreement(vectors: Tensor, kept: Tensor, rows: np.ndarray) -> np.ndarray:
    """(place, neighbour): the cosine between each vector and its rows of those kept."""
    parts = (kept[rows[batch]].float() @ vectors[batch, :, None] for batch in batches(len(rows), 4096))
    return torch.cat(list(parts))[..., 0].numpy()


def _weighed(speech: Speech, places: np.ndarray, odds: np.ndarray | None) -> Speech:
    """With the odds of these places as its evidence, or added to what it has."""
    if speech.evidence is None:
        return with_evidence(speech, places, np.zeros(len(places)) if odds is None else odds)
    if odds is None:
        return speech
    landmarks = np.flatnonzero(np.isfinite(speech.evidence))
    return with_evidence(speech, landmarks, speech.evidence[landmarks] + np.interp(landmarks, places, odds))


def peaks_of_change(speech: Speech) -> np.ndarray:
    """The frames inside stretches that differ more from the one before than their neighbours do."""
    changes = change(speech.frames, np.arange(len(speech.frames)), 1)
    return np.intersect1d(find_peaks(changes)[0], inner_frames(speech))


def change(frames: Tensor, places: np.ndarray, reach: int) -> np.ndarray:
    """The cosine distance between the `reach` frames before each place and those from it on."""
    changes = np.empty(len(places), np.float32)
    for batch in batches(len(places), 8192):
        rows = (places[batch, None] + np.arange(-reach, reach)).clip(0, len(frames) - 1)
        before, after = normalize(frames[rows], dim=2).chunk(2, dim=1)
        changes[batch] = 1 - cosine_similarity(before.sum(1), after.sum(1)).numpy()
    return changes
