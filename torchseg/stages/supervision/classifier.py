"""A network that learns the examples' edges and letters."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, dropout

from torchseg._support.optimising import optimise
from torchseg.stages.supervision.targets import Targets

_DILATIONS, _DROPOUT = (1, 1, 2, 4), 0.1
REACH = sum(_DILATIONS)  # frames that it sees on either side
_BATCH, _LENGTH = 24, 32  # runs of so many frames
_NOISE, _STRETCH = 0.6, 0.25  # relative to the features' spread; the log of the largest change of pace
_LETTER_WEIGHT = 0.2  # there are five letters to an edge, so they teach it the sounds


class FrameClassifier(nn.Module):
    """Dilated convolutions, written as products of matrices, which are faster at this size."""

    def __init__(self, features: int, hidden: int, letters: int) -> None:
        super().__init__()
        self.first, self.last = nn.Linear(features, hidden), nn.Linear(hidden, 1 + letters)
        self.layers = nn.ModuleList(nn.Linear(3 * hidden, hidden) for _ in _DILATIONS)

    def forward(self, frames: Tensor) -> Tensor:
        """(run, frame + 2 * REACH, feature) -> (run, frame, 1 + letter): log odds of an edge and of each letter."""
        hidden = seen = self.first(frames)
        for gap, layer in zip(_DILATIONS, self.layers, strict=True):
            seen = dropout(seen, _DROPOUT, self.training)
            taps = torch.cat([seen[:, : -2 * gap], seen[:, gap:-gap], seen[:, 2 * gap :]], 2)
            seen = (hidden := hidden[:, gap:-gap] + layer(taps)).relu()
        return self.last(dropout(seen, _DROPOUT, self.training))

    def fit(self, frames: Tensor, lessons: Targets, steps: int, report: Callable[[float], None]) -> None:
        """A few minutes are soon learned by heart, unless the pace, the channel and each frame are disturbed."""
        rows, offsets = torch.from_numpy(lessons.rows), torch.arange(-_LENGTH // 2 - REACH, _LENGTH // 2 + REACH)
        noise = _NOISE * frames[rows].var(0).mean().sqrt()

        def loss() -> Tensor:
            paces = (_STRETCH * (2 * torch.rand(_BATCH, 1) - 1)).exp()
            shifts = (paces * offsets + torch.rand(_BATCH, 1)).floor().long()
            runs = (rows[torch.randint(len(rows), (_BATCH, 1))] + shifts).clamp(0, len(frames) - 1)
            heard, middles = frames[runs], runs[:, REACH:-REACH].contiguous()
            odds = self(heard + noise * (torch.randn_like(heard) + torch.randn(_BATCH, 1, heard.shape[2])))
            found = torch.searchsorted(rows, middles).clamp(max=len(rows) - 1)
            odds, found = odds[is_known := rows[found] == middles], found[is_known]
            edges = binary_cross_entropy_with_logits(odds[:, 0], lessons.edges[found])
            return edges + _LETTER_WEIGHT * surprise(odds[:, 1:], lessons.letters[found])

        optimise(self, loss, steps, report)

    @torch.no_grad()
    def odds(self, frames: Tensor, rows: np.ndarray) -> Tensor:
        """(row, 1 + letter)."""
        needed = np.unique(rows[:, None] + np.arange(-REACH, REACH + 1))
        return self.eval()(frames[needed.clip(0, len(frames) - 1)][None])[0, np.searchsorted(needed, rows) - REACH]


def surprise(odds: Tensor, shares: Tensor) -> Tensor:
    """The mean cross-entropy of (frame, letter) shares."""
    return -(odds.log_softmax(-1) * shares).sum(-1).mean()
