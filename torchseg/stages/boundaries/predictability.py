"""Boundaries where the speech stops being predictable."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import torch
from scipy.signal import find_peaks
from torch import Tensor, nn
from torch.nn.functional import cosine_similarity, normalize

from torchseg._support.neighbours import NeighbourIndex
from torchseg._support.progress import progress
from torchseg._support.settings import Settings, finite, positive
from torchseg._support.threads import thread_map
from torchseg.embedders.slices import SliceSettings
from torchseg.errors import require_positive
from torchseg.features import Speech
from torchseg.lattice.evidence import evidence_of
from torchseg.spans import batches
from torchseg.stages.boundaries.paths import Paths, PathSettings, at_peaks, inner_frames, with_evidence
from torchseg.stages.boundaries.windows import Window, evenly_spaced
from torchseg.stages.preparation import Preparation, Reporter
from torchseg.stages.reporting import CostEstimate

_SAME_PLACE = 0.995  # a match with this cosine is the place itself, in training speech that is given again
_MIN_PLACES = 50  # fewer places say nothing about each other
_AT_ONCE = 200_000  # places whose cues are computed together


@dataclass(frozen=True)
class CueSettings(Settings):
    """The weights of the cues to a boundary. Each cue is standardised first.

    Args:
        recurrence: how well the speech on one side of a place matches speech elsewhere.
        agreement: how alike those matches are on the other side. It is high within a word.
        crossing: how well the speech across the place matches speech elsewhere.
        change: how much the sound changes there. It counts only if no earlier stage has proposed boundaries.
        change_window: seconds on either side between which that change is measured.
        scale: log odds for each standard deviation of the weighted sum.
    """

    recurrence: float = finite(0.5)
    agreement: float = finite(-1.0)
    crossing: float = finite(-0.5)
    change: float = finite(1.0)
    change_window: float = positive(0.04)
    scale: float = positive(2.0)

    def weights(self, with_change: bool) -> np.ndarray:
        """The weights in the order of the cues: two for the past, two for the future, the crossing and the change."""
        return np.array([*[self.recurrence, self.agreement] * 2, self.crossing, self.change * with_change])


class Predictability(Preparation):
    """Within a word, places with a similar past have a similar future. At its edge they do not.

    Where an earlier stage has proposed boundaries, it weighs those; otherwise it proposes the peaks of change.
    It keeps places of the training speech, with which new speech is compared.

    Args:
        context: seconds by which places are matched.
        continuation: seconds beyond them that are then compared.
        neighbours: matches that are found for each place.
        word_duration: seconds that a token lasts on average, in the cuts that are reported.
        min_distance: seconds; nearer places match only because they overlap, and do not count.
        max_places: places that are kept to match against.
        cues: how the cues are weighed.
        context_slices: how the context is embedded.
        continuation_slices: how the continuation is embedded.
    """

    means: Tensor  # (cue,)
    weights: Tensor

    def __init__(
        self,
        context: float = 0.24,
        continuation: float = 0.12,
        neighbours: int = 12,
        word_duration: float = 0.27,
        *,
        min_distance: float = 0.3,
        max_places: int = 200_000,
        cues: CueSettings = CueSettings(),
        context_slices: SliceSettings = SliceSettings(count=4, dim=64, whitening=0.0),
        continuation_slices: SliceSettings = SliceSettings(count=2, dim=48, whitening=0.0),
    ) -> None:
        super().__init__("means", "weights")
        require_positive(context=context, continuation=continuation, neighbours=neighbours, word_duration=word_duration)
        require_positive(min_distance=min_distance, max_places=max_places)
        self.context, self.continuation = context, continuation
        self.neighbours, self.word_duration = neighbours, word_duration
        self.min_distance, self.max_places, self.cues = min_distance, max_places, cues
        matched = (context, 0), (0, context), (continuation, continuation)
        compared = (0, continuation), (continuation, 0)
        self.matched = nn.ModuleList(Window(before, after, context_slices) for before, after in matched)
        self.compared = nn.ModuleList(Window(before, after, continuation_slices) for before, after in compared)

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        return CostEstimate(0.04 + 0.033 * hours, 1.3 + 0.07 * hours)

    def fit(self, speech: Speech, report: Reporter) -> np.ndarray | None:
        places, odds = peaks_of_change(speech), None
        if len(places) >= _MIN_PLACES:
            kept = evenly_spaced(places, self.max_places)
            for window in (*self.matched, *self.compared):
                window.fit(speech, places).keep(window(speech, kept))
            cues = self._cues(speech, places, kept)
            means, deviations = cues.mean(0), cues.std(0) + 1e-9
            weights = self.cues.weights(with_change=speech.evidence is None) / deviations
            weights *= self.cues.scale / ((cues @ weights).std() + 1e-9)
            self.means, self.weights = torch.from_numpy(means), torch.from_numpy(weights)
            odds = (cues - means) @ weights
        speech = _weighed(speech, places, odds)
        everywhere = np.isfinite(evidence := evidence_of(speech)).all()  # too many candidates to search
        report.cuts(
            Paths(at_peaks(speech, evidence) if everywhere else speech, self.word_duration, PathSettings())
            .best()
            .tokens
        )
        return speech.evidence

    def forward(self, speech: Speech) -> Speech:
        places = peaks_of_change(speech)
        if not len(places) or not len(self.weights):
            return _weighed(speech, places, None)
        return _weighed(speech, places, (self._cues(speech, places, None) - self.means.numpy()) @ self.weights.numpy())

    def _cues(self, speech: Speech, places: np.ndarray, own: np.ndarray | None) -> np.ndarray:
        """(place, cue). In training, `own` lists the kept places, so that overlapping matches can be left out."""
        rate, cues = speech.frame_rate * speech.pace, []
        for matched, compared in progress(list(zip_longest(self.matched, self.compared)), "Predictability", "cue"):
            index, kept, parts = NeighbourIndex(matched.examples()), compared and compared.examples(), []
            for part in np.array_split(places, 1 + len(places) // _AT_ONCE):
                rows, similarity = index.nearest(matched(speech, part), self.neighbours + 1)
                if own is None:
                    elsewhere = similarity < _SAME_PLACE
                else:
                    elsewhere = abs(own[rows] - part[:, None]) > self.min_distance * rate
                agreement = [_agreement(compared(speech, part), kept, rows)] if compared else []
                counts = elsewhere.sum(1).clip(1)
                parts.append([(values * elsewhere).sum(1) / counts for values in (similarity, *agreement)])
            cues += list(np.concatenate(parts, 1))
        return np.stack([*cues, change(speech.frames, places, max(1, round(self.cues.change_window * rate)))], 1)


def _agreement(vectors: Tensor, kept: Tensor, rows: np.ndarray) -> np.ndarray:
    """(place, neighbour): the cosine between each place's vector and the kept vectors of its neighbours."""
    parts = thread_map(lambda batch: kept[rows[batch]] @ vectors[batch, :, None], batches(len(rows), 2048))
    return torch.cat(parts)[..., 0].numpy()


def _weighed(speech: Speech, places: np.ndarray, odds: np.ndarray | None) -> Speech:
    """The speech with these odds as its evidence, or with them added to the evidence that it already has."""
    if speech.evidence is None:
        return with_evidence(speech, places, np.zeros(len(places)) if odds is None else odds)
    if odds is None:
        return speech
    landmarks = np.flatnonzero(np.isfinite(speech.evidence))
    return with_evidence(speech, landmarks, speech.evidence[landmarks] + np.interp(landmarks, places, odds))


def peaks_of_change(speech: Speech) -> np.ndarray:
    """The frames inside stretches that differ more from the one before than their neighbours do."""
    peaks = find_peaks(change(speech.frames, np.arange(len(speech.frames)), 1))[0]
    return peaks[np.isin(peaks, inner_frames(speech))]


def change(frames: Tensor, places: np.ndarray, reach: int) -> np.ndarray:
    """The cosine distance between the `reach` frames before each place and those from it on."""
    changes = np.empty(len(places), np.float32)

    def fill(batch: slice) -> None:
        rows = (places[batch, None] + np.arange(-reach, reach)).clip(0, len(frames) - 1)
        around = frames.index_select(0, torch.from_numpy(rows.ravel())).unflatten(0, rows.shape)
        before, after = normalize(around, dim=2).chunk(2, dim=1)
        changes[batch] = 1 - cosine_similarity(before.sum(1), after.sum(1)).numpy()

    thread_map(fill, batches(len(places), 2048))
    return changes
