"""A frame classifier for the examples' edges and letters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, dropout

from torchseg._support.optimising import OptimiserSettings, optimise
from torchseg._support.settings import Settings, non_negative, positive, share
from torchseg.errors import require_positive
from torchseg.stages.supervision.targets import Targets


@dataclass(frozen=True)
class ClassifierSettings(Settings):
    """Each frame classifier, and its training. Without the disturbances, it would memorise a few minutes of speech.

    Args:
        dilations: the dilation of each convolution. Their sum is the frames that it sees on either side.
        dropout: the share of the hidden units that are dropped.
        noise: noise on the input, relative to the features' spread: once for each sequence, and for each frame.
        stretch: the log of the largest factor by which a sequence is sped up or slowed down.
        letter_weight: the weight of the letters' loss, beside 1 for that of the edges.
        sequence: frames in each sequence of a batch.
        steps_per_word: batches for each example, up to `steps`.
        min_steps: the fewest batches, unless `steps` is lower.
        optimiser: how it is trained.
    """

    dilations: tuple[int, ...] = (1, 1, 2, 4)
    dropout: float = share(0.1)
    noise: float = non_negative(0.6)
    stretch: float = non_negative(0.25)
    letter_weight: float = non_negative(0.2)
    sequence: int = positive(32)
    steps_per_word: float = non_negative(1.5)
    min_steps: int = positive(500)
    optimiser: OptimiserSettings = OptimiserSettings(batch_size=24)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(dilations=min(self.dilations, default=0))


class FrameClassifier(nn.Module):
    """Dilated convolutions, written as products of matrices, which are faster at this size."""

    def __init__(self, features: int, hidden: int, letters: int, settings: ClassifierSettings) -> None:
        super().__init__()
        self.settings, self.reach = settings, sum(settings.dilations)
        self.first, self.last = nn.Linear(features, hidden), nn.Linear(hidden, 1 + letters)
        self.layers = nn.ModuleList(nn.Linear(3 * hidden, hidden) for _ in settings.dilations)

    def forward(self, frames: Tensor) -> Tensor:
        """(sequence, frame + 2 * reach, feature) -> (sequence, frame, 1 + letter) log odds of an edge and letters."""
        hidden = seen = self.first(frames)
        for gap, layer in zip(self.settings.dilations, self.layers, strict=True):
            seen = dropout(seen, self.settings.dropout, self.training)
            taps = torch.cat([seen[:, : -2 * gap], seen[:, gap:-gap], seen[:, 2 * gap :]], 2)
            seen = (hidden := hidden[:, gap:-gap] + layer(taps)).relu()
        return self.last(dropout(seen, self.settings.dropout, self.training))

    def fit(self, frames: Tensor, targets: Targets, steps: int) -> Iterator[float]:
        """Train on disturbed sequences around the targets' frames, and yield each batch's loss."""
        settings, reach, rows = self.settings, self.reach, torch.from_numpy(targets.rows)
        offsets = torch.arange(settings.sequence + 2 * reach) - settings.sequence // 2 - reach
        noise = settings.noise * frames[rows].var(0).mean().sqrt()

        def loss(size: int) -> Tensor:
            speeds = (settings.stretch * (2 * torch.rand(size, 1) - 1)).exp()
            shifts = (speeds * offsets + torch.rand(size, 1)).floor().long()
            sequences = (rows[torch.randint(len(rows), (size, 1))] + shifts).clamp(0, len(frames) - 1)
            inputs, middles = frames[sequences], sequences[:, reach:-reach].contiguous()
            odds = self(inputs + noise * (torch.randn_like(inputs) + torch.randn(size, 1, inputs.shape[2])))
            found = torch.searchsorted(rows, middles).clamp(max=len(rows) - 1)
            odds, found = odds[is_known := rows[found] == middles], found[is_known]
            edges = binary_cross_entropy_with_logits(odds[:, 0], targets.edges[found])
            return edges + settings.letter_weight * cross_entropy(odds[:, 1:], targets.letters[found])

        return optimise(self, loss, steps, settings.optimiser)

    @torch.no_grad()
    def odds(self, frames: Tensor, rows: np.ndarray) -> Tensor:
        """The (row, 1 + letter) output at these frames."""
        needed = np.unique(rows[:, None] + np.arange(-self.reach, self.reach + 1))
        output = self.eval()(frames[needed.clip(0, len(frames) - 1)][None])
        return output[0, np.searchsorted(needed, rows) - self.reach]


def cross_entropy(odds: Tensor, shares: Tensor) -> Tensor:
    """The mean cross-entropy of (frame, letter) shares. The odds may be one row for all frames."""
    return -(odds.log_softmax(-1) * shares).sum(-1).mean()
