"""How well a span matches tokens elsewhere."""

import numpy as np
import torch
from torch import Tensor

from torchseg._support.fitted import Fitted
from torchseg._support.neighbours import NeighbourIndex
from torchseg.embedders.slices import Slices
from torchseg.features import Speech
from torchseg.spans import Spans, batches
from torchseg.stages.boundaries.windows import spread

_MATCHES, _SEARCHED = 4, 7  # neighbours that count, and that are looked up, since some are the span itself
_DURATION_WEIGHT, _DURATION_ANGLE = 0.7, 1.2  # durations lie on a circle, at this many radians for a factor of e
_KEPT = 200_000  # tokens at most, or about 18 hours of them
_APART = 1.2  # seconds; a nearer token may overlap the span


class Matching(Fitted):
    """Scores a span by its nearest tokens, in standard deviations among spans of its duration.

    Short spans match better than long ones whether or not they are words, so raw scores would favour syllables.
    """

    vectors: Tensor  # (token, dim)
    means: Tensor  # by a span's number of frames
    spreads: Tensor

    def __init__(self) -> None:
        super().__init__("vectors", "means", "spreads")
        self.slices = Slices(5, 126)

    def fit(self, speech: Speech, tokens: Spans, spans: Spans) -> np.ndarray:
        """Keep these tokens, and score spans of the same speech."""
        tokens = tokens[spread(np.arange(len(tokens)), _KEPT)]
        self.slices.fit(speech.frames, tokens)
        self.vectors = self._embed(speech, tokens).half()
        similarity, lengths = self._similarity(speech, spans, tokens), spans.lengths
        counts = np.bincount(lengths) + 1.0  # one imagined span of the usual kind, for rare lengths
        means = (np.bincount(lengths, similarity) + similarity.mean()) / counts
        variances = (np.bincount(lengths, (similarity - means[lengths]) ** 2) + similarity.var() + 1e-9) / counts
        self.means, self.spreads = torch.from_numpy(means), torch.from_numpy(np.sqrt(variances))
        return self._standard(similarity, spans)

    def forward(self, speech: Speech, spans: Spans) -> np.ndarray:
        return self._standard(self._similarity(speech, spans, None), spans)

    def _standard(self, similarity: np.ndarray, spans: Spans) -> np.ndarray:
        lengths = spans.lengths.clip(max=len(self.means) - 1)
        return (similarity - self.means.numpy()[lengths]) / self.spreads.numpy()[lengths]

    def _similarity(self, speech: Speech, spans: Spans, own_tokens: Spans | None) -> np.ndarray:
        index, result = NeighbourIndex(self.vectors.float()), np.empty(len(spans))
        for batch in batches(len(spans), 2**15):
            rows, similarity = index.nearest(self._embed(speech, spans[batch]), _SEARCHED)
            if own_tokens is not None:
                distance = abs(own_tokens.start[rows] - spans.start[batch, None])
                similarity = np.where(distance > _APART * speech.frame_rate * speech.pace, similarity, 0)
            result[batch] = np.sort(similarity)[:, -_MATCHES:].mean(1)
        return result

    def _embed(self, speech: Speech, spans: Spans) -> Tensor:
        angles = _DURATION_ANGLE * torch.from_numpy(spans.lengths).log()
        durations = _DURATION_WEIGHT * torch.stack([angles.cos(), angles.sin()], 1)
        return torch.cat([self.slices(speech.frames, spans), durations], 1) / (1 + _DURATION_WEIGHT**2) ** 0.5
