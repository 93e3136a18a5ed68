"""A network that tells word boundaries from the frames around them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from torchseg._support.devices import device_map, placed
from torchseg._support.fitted import device_of
from torchseg._support.optimising import OptimiserSettings, optimise
from torchseg._support.part import Part
from torchseg.errors import require, require_positive, require_share
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.spans import Spans, batches
from torchseg.stages.boundaries.paths import at_peaks, inner_frames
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
        require(len(rows), "too little speech to learn boundaries from")
        is_edge[tokens.start] = 1

        def loss(size: int) -> Tensor:
            batch = rows[torch.randint(len(rows), (size,))]
            return binary_cross_entropy_with_logits(self._odds(speech, batch), is_edge[batch].to(device))

        with placed(self) as device:
            self._odds(speech, rows[:1])  # gives the lazy layer its shape
            yield from optimise(self, loss, steps, optimiser)

    def forward(self, speech: Speech) -> Speech:
        """The speech, with the peaks of the network's log odds as evidence."""
        return at_peaks(speech, self.inner_odds(speech))

    def inner_odds(self, speech: Speech) -> np.ndarray:
        """(frame,) log odds of a boundary before each frame inside a stretch, and 0 elsewhere."""
        rows, odds = inner_frames(speech), np.zeros(len(speech.frames), np.float32)
        odds[rows] = self.odds_at(speech, rows)
        return odds

    @torch.no_grad()
    def odds_at(self, speech: Speech, places: np.ndarray) -> np.ndarray:
        odds = np.empty(len(places), np.float32)

        def fill(batch: slice) -> None:
            odds[batch] = self._odds(speech, torch.from_numpy(places[batch])).cpu().numpy()

        with placed(self):
            device_map(fill, batches(len(places), 1024))
        return odds

    def _odds(self, speech: Speech, rows: Tensor) -> Tensor:
        return self.layers(windows_around(speech, rows, self.context).flatten(1).to(device_of(self)))[:, 0]


class BoundaryTraining(Part):
    """In each round a new network learns the last tokens' cuts, and its log odds join those of the lattice.

    Args:
        weight: multiplies the network's log odds. It has learned from the lattice's own, so 1 would be too confident.
        context: seconds that the network sees on either side.
        hidden: units in its hidden layer.
        steps: batches that it is trained on.
        dropout: the share of its hidden units that are dropped in training.
        optimiser: how it is trained.
    """

    def __init__(
        self,
        *,
        weight: float = 0.4,
        context: float = 0.06,
        hidden: int = 32,
        steps: int = 200,
        dropout: float = 0.2,
        optimiser: OptimiserSettings = OptimiserSettings(batch_size=512),
    ) -> None:
        require_positive(weight=weight, context=context, hidden=hidden, steps=steps)
        require_share(dropout=dropout)
        self.weight, self.context, self.hidden, self.steps = weight, context, hidden, steps
        self.dropout, self.optimiser = dropout, optimiser

    def network(self) -> BoundaryNetwork:
        return BoundaryNetwork(self.context, self.hidden, self.dropout)

    def train(self, network: BoundaryNetwork, speech: Speech, tokens: Spans) -> Iterator[float]:
        return network.fit(speech, tokens, self.steps, self.optimiser)

    def weighed(self, lattice: Lattice, speech: Speech, state: dict[str, Tensor]) -> Lattice:
        """The lattice, with the log odds of the network that has this state."""
        with torch.random.fork_rng(devices=[]):  # new layers draw their weights
            (network := self.network()).load_state_dict(state)
        return replace(lattice, priors=lattice.priors + self.weight * network.eval().odds_at(speech, lattice.nodes))
