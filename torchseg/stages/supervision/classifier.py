"""A frame classifier for the examples' edges and letters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from torchseg._support.arithmetic import mixed_precision
from torchseg._support.devices import placed
from torchseg._support.fitted import device_of
from torchseg._support.noise import Noise
from torchseg._support.optimising import OptimiserSettings, optimise
from torchseg._support.settings import Settings, non_negative, positive, share
from torchseg.errors import require_positive
from torchseg.stages.supervision.targets import Targets

BLOCK = 1024  # frames that are classified at once, so that the layers stay in the cache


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

    def forward(self, frames: Tensor, noise: Noise | None = None) -> Tensor:
        """(sequence, frame + 2 * reach, feature) -> (sequence, frame, 1 + letter) log odds of an edge and letters.

        Both are on the CPU, wherever the layers are. Given a source of noise, it drops units.
        """

        def dropped(units: Tensor) -> Tensor:
            return noise.dropout(units, self.settings.dropout) if noise else units

        with mixed_precision(device := device_of(self)):
            hidden = seen = self.first(frames.to(device))
            for gap, layer in zip(self.settings.dilations, self.layers, strict=True):
                seen = dropped(seen)
                taps = torch.cat([seen[:, : -2 * gap], seen[:, gap:-gap], seen[:, 2 * gap :]], 2)
                seen = (hidden := hidden[:, gap:-gap] + layer(taps)).relu()
            return self.last(dropped(seen)).float().cpu()

    def fit(self, frames: Tensor, targets: Targets, steps: int, noise: Noise) -> Iterator[float]:
        """Train on disturbed sequences around the targets' frames, and yield each batch's loss."""
        settings, reach, rows, random = self.settings, self.reach, targets.rows, noise.random
        offsets = np.arange(settings.sequence + 2 * reach) - settings.sequence // 2 - reach
        spread = settings.noise * frames[rows].var(0).mean().sqrt().item()

        def loss(size: int) -> Tensor:
            speeds = np.exp(settings.stretch * random.uniform(-1, 1, (size, 1)))
            shifts = np.floor(speeds * offsets + random.random((size, 1))).astype(np.int64)
            sequences = (rows[random.integers(len(rows), size=(size, 1))] + shifts).clip(0, len(frames) - 1)
            inputs = frames.index_select(0, torch.from_numpy(sequences.ravel())).view(*sequences.shape, -1)
            inputs.add_(noise.normal(*inputs.shape), alpha=spread)
            inputs.add_(noise.normal(size, 1, frames.shape[1]), alpha=spread)
            middles = sequences[:, reach:-reach].ravel()
            found = np.searchsorted(rows, middles).clip(max=len(rows) - 1)
            known = np.flatnonzero(rows[found] == middles)
            odds, own = self(inputs, noise).flatten(0, 1).index_select(0, torch.from_numpy(known)), found[known]
            edges = binary_cross_entropy_with_logits(odds[:, 0], targets.edges[own])
            return edges + settings.letter_weight * cross_entropy(odds[:, 1:], targets.letters[own])

        with placed(self):
            yield from optimise(self, loss, steps, settings.optimiser)

    @torch.no_grad()
    def odds(self, frames: Tensor, rows: np.ndarray) -> Tensor:
        """The (row, 1 + letter) output at these frames."""
        needed = np.unique(rows[:, None] + np.arange(-self.reach, self.reach + 1))
        return self._odds(frames, needed)[np.searchsorted(needed, rows) - self.reach]

    @torch.no_grad()
    def odds_in(self, frames: Tensor, block: slice) -> Tensor:
        """The same for consecutive frames."""
        return self._odds(frames, np.arange(block.start - self.reach, block.stop + self.reach))

    def _odds(self, frames: Tensor, rows: np.ndarray) -> Tensor:
        with placed(self):
            return self(frames.index_select(0, torch.from_numpy(rows.clip(0, len(frames) - 1)))[None])[0]


def cross_entropy(odds: Tensor, shares: Tensor) -> Tensor:
    """The mean cross-entropy of (frame, letter) shares. The odds may be one row for all frames."""
    return -(odds.log_softmax(-1) * shares).sum(-1).mean()
