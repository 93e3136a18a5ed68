"""Training any embedder without labels, from the previous round's tokens."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy, normalize

from torchseg._support.noise import numpy_random
from torchseg._support.optimising import OptimiserSettings, optimise
from torchseg._support.part import Part
from torchseg.dtw import References, pairwise_dtw
from torchseg.embedders.base import Embedder, checked
from torchseg.errors import require, require_non_negative, require_positive
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans


class ContrastiveTraining(Part):
    """Draws each token towards similar tokens of other speakers, and away from other tokens and from non-words.

    Non-words are spans that match no token. They are also pushed away from each other, so that they scatter
    over the sphere and no cluster can form around them. Without them, badly cut spans land among the words.

    Args:
        steps: batches per round.
        batch_size: pairs of tokens in a batch; there are twice as many non-words.
        learning_rate: the learning rate, which rises briefly and then falls to zero.
        temperature: the temperature of the contrastive loss; lower values keep finer distinctions.
        neighbours: nearest tokens by DTW, of other speakers where there are any, that count as the same word.
        tolerance: seconds; a span is a non-word if its edges are, together, further than this from any token's.
        input_noise: standard deviation of an offset added to all frames of a span, as another voice would.
        max_tokens: the most tokens that are trained on; all pairs of them are aligned.
        random_spans: random spans among which the non-words are sought.
        weight_decay: AdamW's weight decay.
        warmup_steps: batches over which the learning rate rises.
    """

    def __init__(
        self,
        steps: int = 250,
        batch_size: int = 96,
        learning_rate: float = 0.004,
        temperature: float = 0.35,
        neighbours: int = 40,
        tolerance: float = 0.08,
        input_noise: float = 0.2,
        *,
        max_tokens: int = 6000,
        random_spans: int = 50_000,
        weight_decay: float = 0.0,
        warmup_steps: int = 20,
    ) -> None:
        require_positive(steps=steps, batch_size=batch_size, learning_rate=learning_rate)
        require_positive(temperature=temperature, neighbours=neighbours)
        require_positive(max_tokens=max_tokens, random_spans=random_spans, warmup_steps=warmup_steps)
        require_non_negative(tolerance=tolerance, input_noise=input_noise, weight_decay=weight_decay)
        self.steps, self.batch_size = steps, batch_size
        self.learning_rate, self.temperature = learning_rate, temperature
        self.neighbours, self.tolerance, self.input_noise = neighbours, tolerance, input_noise
        self.max_tokens, self.random_spans = max_tokens, random_spans
        self.weight_decay, self.warmup_steps = weight_decay, warmup_steps

    def train(self, embedder: Embedder, speech: Speech, lattice: Lattice, previous: Segmentation) -> Iterator[float]:
        """Train in place, yielding each batch's loss."""
        random, tokens = numpy_random(), speech.spans(previous)
        non_words = self._non_words(tokens, lattice, random)
        tokens = tokens[np.sort(random.permutation(len(tokens))[: self.max_tokens])]
        partners = self._partners(speech, tokens)
        frames = speech.frames.to(device := next(embedder.parameters()).device)

        def loss(size: int) -> Tensor:
            anchors = random.integers(len(tokens), size=size)
            words = tokens[np.r_[anchors, partners[anchors, random.integers(partners.shape[1], size=len(anchors))]]]
            segments, lengths = (words + non_words[random.integers(len(non_words), size=len(words))]).padded(frames)
            offsets = self.input_noise * torch.randn(len(segments), 1, segments.shape[2]).to(segments)
            inside = torch.arange(segments.shape[1], device=device) < lengths[:, None]
            segments = segments + offsets * inside[..., None]
            return self._loss(normalize(checked(embedder, embedder(segments, lengths), len(lengths)), dim=1))

        settings = OptimiserSettings(self.batch_size, self.learning_rate, self.weight_decay, self.warmup_steps)
        yield from optimise(embedder, loss, self.steps, settings)

    def _loss(self, vectors: Tensor) -> Tensor:
        """The rows are anchors, their partners, and then non-words. A non-word's only match is itself."""
        rows, words = torch.arange(len(vectors), device=vectors.device), 2 * self.batch_size
        similarity = (vectors @ vectors.T).masked_fill((rows[:, None] == rows) & (rows < words), -torch.inf)
        matches = torch.where(rows < words, (rows + self.batch_size) % words, rows)
        return cross_entropy(similarity / self.temperature, matches)

    def _partners(self, speech: Speech, tokens: Spans) -> np.ndarray:
        require(len(tokens) > 1, "too little speech to train an embedder")
        costs = pairwise_dtw(References.cut(speech.frames, tokens), quantise=True).fill_diagonal_(torch.inf)
        speakers = torch.from_numpy(speech.speaker_at(tokens.start))
        costs += 2 * (speakers[:, None] == speakers)  # more than any cost
        return costs.topk(max(1, min(self.neighbours, len(tokens) // 50)), largest=False).indices.numpy()

    def _non_words(self, tokens: Spans, lattice: Lattice, random: np.random.Generator) -> Spans:
        spans = lattice.sample(self.random_spans, random)
        nearest = tokens[np.searchsorted(tokens.end, (spans.start + spans.end) // 2).clip(max=len(tokens) - 1)]
        wrong = abs(spans.start - nearest.start) + abs(spans.end - nearest.end) > self.tolerance * lattice.frame_rate
        require(wrong.any(), "every span is near a token, which leaves no non-words; lower the tolerance")
        return spans[wrong]
