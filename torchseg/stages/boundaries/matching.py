"""How well a span matches tokens elsewhere."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchseg._support.fitted import Fitted
from torchseg._support.neighbours import NeighbourIndex
from torchseg._support.settings import Settings, non_negative, positive
from torchseg.embedders.slices import Slices, SliceSettings
from torchseg.features import Speech
from torchseg.spans import Spans, batches
from torchseg.stages.boundaries.windows import evenly_spaced

_SPARE_NEIGHBOURS = 3  # also looked up, since a few of the nearest tokens overlap the span itself


@dataclass(frozen=True)
class MatchingSettings(Settings):
    """A span is scored by its mean similarity to the nearest tokens.

    Args:
        neighbours: the nearest tokens that count.
        min_distance: seconds; a token that starts nearer to the span may overlap it, and does not count.
        duration_weight: the weight of the durations in the similarity, beside 1 for the sound.
        duration_angle: durations are coded on a circle, with this many radians for a factor of e.
        max_tokens: tokens that are kept to match against; the default is about 18 hours of speech.
        slices: how spans are embedded.
    """

    neighbours: int = positive(4)
    min_distance: float = non_negative(1.2)
    duration_weight: float = non_negative(0.7)
    duration_angle: float = non_negative(1.2)
    max_tokens: int = positive(200_000)
    slices: SliceSettings = SliceSettings(count=5, dim=126, whitening=0.5)


class Matching(Fitted):
    """Scores a span by its nearest tokens, in standard deviations among spans of its duration.

    Short spans match better than long ones whether or not they are words, so raw scores would favour syllables.
    """

    vectors: Tensor  # (token, dim)
    means: Tensor  # of the similarity, for each number of frames in a span
    spreads: Tensor  # likewise its standard deviations

    def __init__(self, settings: MatchingSettings) -> None:
        super().__init__("vectors", "means", "spreads")
        self.settings, self.slices = settings, Slices(settings.slices)

    def fit(self, speech: Speech, tokens: Spans, spans: Spans) -> np.ndarray:
        """Keep these tokens, and score spans of the same speech."""
        tokens = tokens[evenly_spaced(np.arange(len(tokens)), self.settings.max_tokens)]
        self.slices.fit(speech.frames, tokens)
        self.vectors = self._embed(speech, tokens).half()
        similarity, lengths = self._similarity(speech, spans, tokens), spans.lengths
        counts = np.bincount(lengths) + 1.0  # rare lengths are smoothed towards the statistics of all spans
        means = (np.bincount(lengths, similarity) + similarity.mean()) / counts
        variances = (np.bincount(lengths, (similarity - means[lengths]) ** 2) + similarity.var() + 1e-9) / counts
        self.means, self.spreads = torch.from_numpy(means), torch.from_numpy(np.sqrt(variances))
        return self._standardised(similarity, spans)

    def forward(self, speech: Speech, spans: Spans) -> np.ndarray:
        return self._standardised(self._similarity(speech, spans, None), spans)

    def _standardised(self, similarity: np.ndarray, spans: Spans) -> np.ndarray:
        lengths = spans.lengths.clip(max=len(self.means) - 1)
        return (similarity - self.means.numpy()[lengths]) / self.spreads.numpy()[lengths]

    def _similarity(self, speech: Speech, spans: Spans, own_tokens: Spans | None) -> np.ndarray:
        index, result = NeighbourIndex(self.vectors.float()), np.empty(len(spans))
        count, apart = self.settings.neighbours, self.settings.min_distance * speech.frame_rate * speech.pace
        for batch in batches(len(spans), 2**15):
            rows, similarity = index.nearest(self._embed(speech, spans[batch]), count + _SPARE_NEIGHBOURS)
            if own_tokens is not None:
                distance = abs(own_tokens.start[rows] - spans.start[batch, None])
                similarity = np.where(distance > apart, similarity, 0)
            result[batch] = np.sort(similarity)[:, -count:].mean(1)
        return result

    def _embed(self, speech: Speech, spans: Spans) -> Tensor:
        weight = self.settings.duration_weight
        angles = self.settings.duration_angle * torch.from_numpy(spans.lengths).log()
        durations = weight * torch.stack([angles.cos(), angles.sin()], 1)
        return torch.cat([self.slices(speech.frames, spans), durations], 1) / (1 + weight**2) ** 0.5
