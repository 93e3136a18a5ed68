"""A network that tells word boundaries from the frames around them."""

from collections.abc import Iterator

import numpy as np
import torch
from scipy.signal import find_peaks
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from torchseg._support.optimising import OptimiserSettings, optimise
from torchseg.features import Speech
from torchseg.spans import Spans, batches
from torchseg.stages.boundaries.paths import inner_frames, with_evidence
from torchseg.stages.boundaries.windows import windows_around


class BoundaryNetwork(nn.Module):
    """The network is too small to memorise the errors in its targets, so its cuts are better than those."""

    def __init__(self, context: float, hidden: int, dropout: float) -> None:
        super().__init__()
        self.context = context
        self.layers = nn.Sequential(nn.LazyLinear(hidden), nn.ReLU(), nn.Dropout(dropout), nn.Linear(hidden, 1))

    def fit(self, speech: Speech, tokens: Spans, steps: int, optimiser: OptimiserSettings) -> Iterator[float]:
        """Learn where the tokens start, and yield each batch's loss."""
        rows, is_edge = torch.from_numpy(inner_frames(speech)), torch.zeros(len(speech.frames))
        is_edge[tokens.start] = 1

        def loss(size: int) -> Tensor:
            batch = rows[torch.randint(len(rows), (size,))]
            return binary_cross_entropy_with_logits(self._odds(speech, batch), is_edge[batch])

        self._odds(speech, rows[:1])  # gives the lazy layer its shape
        return optimise(self, loss, steps, optimiser)

    @torch.no_grad()
    def forward(self, speech: Speech) -> Speech:
        """The speech, with the peaks of the network's log odds as evidence."""
        rows, odds = inner_frames(speech), np.full(len(speech.frames), -np.inf, np.float32)
        for batch in batches(len(rows), 4096):
            odds[rows[batch]] = self._odds(speech, torch.from_numpy(rows[batch])).numpy()
        peaks = find_peaks(odds)[0]
        return with_evidence(speech, peaks, odds[peaks])

    def _odds(self, speech: Speech, rows: Tensor) -> Tensor:
        return self.layers(windows_around(speech, rows, self.context).flatten(1))[:, 0]
