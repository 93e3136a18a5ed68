"""Training any embedder on a large vocabulary, in which most words have only a few tokens."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy, normalize

from torchseg._support.neighbours import NeighbourIndex
from torchseg._support.noise import numpy_random
from torchseg._support.optimising import OptimiserSettings, optimise
from torchseg.embedders.base import Embedder, checked
from torchseg.embedders.slices import Slices, SliceSettings
from torchseg.embedders.training import ContrastiveTraining
from torchseg.errors import require, require_share
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans


class NeighbourTraining(ContrastiveTraining):
    """Draws together tokens that are among each other's nearest, and parts them from other tokens.

    The pairs are found by the means of slices, not by the embedder, which may start at random or learn its own errors.

    Args:
        steps: batches per round.
        batch_size: pairs of tokens in a batch.
        learning_rate: the learning rate, which rises briefly and then falls to zero.
        temperature: the temperature of the contrastive loss; lower values keep finer distinctions.
        neighbours: two tokens are a pair if each is among so many nearest of the other.
        max_similarity: tokens with a higher cosine may be of one word, as frequent words are in every batch, and are
            not parted.
        weight_decay: AdamW's weight decay.
        warmup_steps: batches over which the learning rate rises.
        slices: how tokens are embedded, to find the pairs.
    """

    def __init__(
        self,
        steps: int = 100,
        batch_size: int = 256,
        learning_rate: float = 0.0004,
        temperature: float = 0.05,
        neighbours: int = 5,
        *,
        max_similarity: float = 0.5,
        weight_decay: float = 0.01,
        warmup_steps: int = 20,
        slices: SliceSettings = SliceSettings(count=5, dim=128, whitening=0.4),
    ) -> None:
        shared = steps, batch_size, learning_rate, temperature, neighbours
        super().__init__(*shared, weight_decay=weight_decay, warmup_steps=warmup_steps)
        require_share(max_similarity=max_similarity)
        self.max_similarity, self.slices = max_similarity, slices

    def train(self, embedder: Embedder, speech: Speech, lattice: Lattice, previous: Segmentation) -> Iterator[float]:
        random, tokens = numpy_random(), speech.spans(previous)
        require(len(tokens) > 1, "too little speech to train an embedder")
        sliced = Slices(self.slices).fit_transform(speech.frames, tokens)
        pairs, device = self._pairs(sliced), next(embedder.parameters()).device

        def loss(size: int) -> Tensor:
            first, second = pairs[:, random.integers(pairs.shape[1], size=size)]
            spans = tokens[np.r_[first, second]]
            frames = speech.frames.index_select(0, torch.from_numpy(spans.rows())).to(device)
            vectors = checked(embedder, embedder.embed_spans(frames, Spans.adjacent(spans.lengths)), len(spans))
            ours, theirs = normalize(vectors).chunk(2)
            doubtful = (sliced[first] @ sliced[second].T > self.max_similarity).fill_diagonal_(False)
            similarity = (ours @ theirs.T).masked_fill(doubtful.to(device), -torch.inf)
            return cross_entropy(similarity / self.temperature, torch.arange(size, device=device))

        settings = OptimiserSettings(self.batch_size, self.learning_rate, self.weight_decay, self.warmup_steps)
        yield from optimise(embedder, loss, self.steps, settings)

    def _pairs(self, sliced: Tensor) -> np.ndarray:
        """(2, pair) rows of the tokens. The two that are nearest of all are always a pair."""
        nearest = NeighbourIndex(sliced).others(self.neighbours).rows
        first, second = np.arange(len(sliced)).repeat(nearest.shape[1]), nearest.ravel()
        return np.stack([first, second])[:, (nearest[second] == first[:, None]).any(1)]
