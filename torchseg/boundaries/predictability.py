"""Boundaries where the speech stops being predictable."""

import numpy as np
import torch
from scipy.signal import find_peaks
from torch import Tensor
from torch.nn.functional import cosine_similarity, normalize

from torchseg.boundaries.paths import Paths, inner_frames, with_evidence
from torchseg.embedders.slices import Slices
from torchseg.errors import require_positive
from torchseg.features import Speech
from torchseg.neighbours import NeighbourIndex
from torchseg.progress import progress
from torchseg.spans import Spans, batches
from torchseg.stages.preparation import Preparation, Reporter

_ODDS = 2.0  # log odds for each standard deviation of the cues
_APART = 0.3  # seconds; nearer places match only because they overlap
_LEAST_PLACES = 50  # fewer say nothing about each other
_CHANGE = 0.04  # seconds on either side of a place, between which the sound changes


class Predictability(Preparation):
    """Within a word, places with a similar past have a similar future. At its edge they do not.

    Where an earlier stage has proposed boundaries, it weighs those; otherwise it proposes the peaks of change.
    It learns nothing: it compares places within the speech that it is given, so that should be minutes at least.

    Args:
        context: seconds by which places are matched.
        continuation: seconds beyond them that are then compared.
        neighbours: matches of each place.
        word_duration: seconds that a token lasts on average, in the cuts that are reported.
    """

    def __init__(
        self, context: float = 0.24, continuation: float = 0.12, neighbours: int = 12, word_duration: float = 0.27
    ) -> None:
        super().__init__()
        require_positive(context=context, continuation=continuation, neighbours=neighbours, word_duration=word_duration)
        self.context, self.continuation = context, continuation
        self.neighbours, self.word_duration = neighbours, word_duration

    def fit(self, speech: Speech, report: Reporter) -> np.ndarray | None:
        speech = self(speech)
        report.cuts(Paths(speech, self.word_duration).best().tokens)
        return speech.evidence

    def forward(self, speech: Speech) -> Speech:
        rate, frames = speech.frame_rate * speech.pace, speech.frames
        places = peaks_of_change(speech)
        if len(places) < _LEAST_PLACES:
            return speech if speech.evidence is not None else with_evidence(speech, places, np.zeros(len(places)))
        context, continuation, reach = (max(1, round(s * rate)) for s in (self.context, self.continuation, _CHANGE))

        def window(sides: tuple[int, int], slices: int, dim: int) -> Tensor:
            spans = Spans(places - sides[0], places + sides[1])
            spans = Spans(spans.start.clip(0), spans.end.clip(max=len(frames)))
            return Slices(slices, dim, whitening=0).fit(frames, spans)(frames, spans)

        directions = ((context, 0), (0, continuation)), ((0, context), (continuation, 0))
        forwards, backwards = (
            self._surprise(window(matched, 4, 64), window(compared, 2, 48), places, round(_APART * rate))
            for matched, compared in progress(directions, "Predictability", "direction")
        )
        across = window((continuation, continuation), 4, 64)
        cues = forwards + backwards - _standard(NeighbourIndex(across).nearest(across, 9).similarity.mean(1)) / 2
        if speech.evidence is None:
            return with_evidence(speech, places, _ODDS * _standard(cues + _standard(change(frames, places, reach))))
        landmarks = np.flatnonzero(np.isfinite(speech.evidence))
        odds = np.interp(landmarks, places, _ODDS * _standard(cues))
        return with_evidence(speech, landmarks, speech.evidence[landmarks] + odds)

    def _surprise(self, contexts: Tensor, continuations: Tensor, places: np.ndarray, apart: int) -> np.ndarray:
        """High where the context recurs, but goes on differently each time."""
        rows, similarity = NeighbourIndex(contexts).nearest(contexts, self.neighbours + 1)
        parts = (continuations[rows[batch]] @ continuations[batch, :, None] for batch in batches(len(rows), 4096))
        agreement, elsewhere = torch.cat(list(parts))[..., 0].numpy(), abs(places[rows] - places[:, None]) > apart
        counts = elsewhere.sum(1).clip(1)
        recurs, goes_on = ((values * elsewhere).sum(1) / counts for values in (similarity, agreement))
        return _standard(recurs) / 2 - _standard(goes_on)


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


def _standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() + 1e-9)
