"""Clusters of embeddings, held as counts and sums."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchseg._support.part import Part
from torchseg.errors import require, require_positive
from torchseg.lexicon import kernels
from torchseg.lexicon.spans import SpanLexicon
from torchseg.spans import Spans

MAX_CLUSTERS = 100_000


class Lexicon(nn.Module, Part):
    """A mixture of spherical Gaussians whose weights and means are integrated out.

    Calling it gives the log posterior predictive density. `joint` states the model in torch operations, which
    serve every device; on CPUs the same arithmetic runs compiled. Cluster numbers are NumPy arrays.
    """

    counts: Tensor  # (cluster,)
    sums: Tensor  # (cluster, dim)
    normalised = True  # whether its density integrates to 1; if not, the sampler needs a `word_size`
    suits_accelerators = False  # whether it scores new speech in torch, rather than in compiled code

    def __init__(self, initial_clusters: int, prior: kernels.Prior) -> None:
        super().__init__()
        require_positive(variance=prior.variance)
        in_range = 1 <= initial_clusters <= MAX_CLUSTERS
        require(in_range, f"the number of clusters must be 1 to {MAX_CLUSTERS}, not {initial_clusters}")
        self.initial_clusters, self.prior = initial_clusters, prior
        self.register_buffer("counts", torch.zeros(0, dtype=torch.int64))
        self.register_buffer("sums", torch.zeros(0, 0, dtype=torch.float64))
        self._compiled: tuple[kernels.State, kernels.Settings] | None = None

    def reset(self, embeddings: Tensor, clusters: np.ndarray) -> None:
        """Empty the lexicon, and then add these (token, dim) embeddings to their clusters."""
        size = max(self.initial_clusters, int(clusters.max(initial=0)) + 1)
        self.restore({"counts": self.counts.new_zeros(size), "sums": self.sums.new_zeros(size, embeddings.shape[1])})
        self.add(embeddings, clusters)

    def restore(self, state: dict[str, Tensor]) -> None:
        """Load a state dict of any size."""
        self.counts, self.sums = state["counts"].to(self.counts, copy=True), state["sums"].to(self.sums, copy=True)
        self._compiled = None
        if self._can_compile():
            derived = np.empty(self.sums.shape, np.float32), np.empty((len(self.counts), 3), np.float32)
            variance, strength, pseudo_count, new_count, hard = self.prior
            settings = float(variance), float(strength), float(pseudo_count), float(new_count), hard
            self._compiled = (self.counts.numpy(), self.sums.numpy(), *derived), settings
            kernels.refresh(*self._compiled)

    def index(self, embeddings: Tensor, spans: Spans, tokens: np.ndarray) -> Any:
        """Work on a lattice's spans that all chains can share, given the numbers of the first tokens.

        Its result is passed to `over`.
        """
        return None

    def index_seconds(self, spans: int, dim: int) -> float:
        """A forecast of the time that `index` takes; 0 if the sweeps do all the work."""
        return 0.0

    def over(self, embeddings: Tensor, index: Any) -> SpanLexicon:
        """This lexicon, for one chain on the spans with these embeddings."""
        return SpanLexicon(self, embeddings)

    def _can_compile(self) -> bool:
        # The kernels would ignore a subclass's own `joint`.
        return self.counts.is_cpu and type(self).joint is Lexicon.joint

    def add(self, embeddings: Tensor, clusters: np.ndarray) -> None:
        self._move(embeddings, clusters, 1)

    def remove(self, embeddings: Tensor, clusters: np.ndarray) -> None:
        self._move(embeddings, clusters, -1)

    def _move(self, embeddings: Tensor, clusters: np.ndarray, sign: int) -> None:
        if self._compiled:
            kernels.move(*self._compiled, embeddings.numpy(), clusters, sign)
        else:
            index = torch.as_tensor(clusters, device=self.counts.device)
            self.counts.index_put_((index,), torch.full_like(index, sign), accumulate=True)
            self.sums.index_put_((index,), sign * embeddings.to(self.sums), accumulate=True)
            self.sums *= self.counts[:, None] > 0

    def log_weights(self) -> Tensor:
        """log P(z = k) for the next token. The first empty cluster stands for all the empty ones."""
        weights, empty = self.counts.to(self.sums) + self.prior.pseudo_count, self.counts == 0
        first_empty = empty & (empty.cumsum(0) == 1)
        weights = torch.where(empty, first_empty * (weights[empty].sum() + self.prior.new_count), weights)
        return (weights > 0).to(weights).log() if self.prior.hard else (weights / weights.sum()).log()

    def joint(self, embeddings: Tensor) -> Tensor:
        """log P(z = k) + log p(x | the embeddings in k), as (embedding, cluster)."""
        strength = self.counts.to(self.sums) + self.prior.mean_strength
        distances = torch.cdist(embeddings.to(self.sums), self.sums / strength[:, None].clamp(min=1e-30)).square()
        if self.prior.hard:
            return self.log_weights() - distances / (2 * self.prior.variance)
        variances = self.prior.variance * (1 + 1 / strength)
        return self.log_weights() - (distances / variances + self.sums.shape[1] * (2 * math.pi * variances).log()) / 2

    def forward(self, embeddings: Tensor) -> Tensor:
        """log p(x | all embeddings held), summed over the clusters: (embedding, dim) -> (embedding,).

        It is differentiable in the embeddings.
        """
        if (
            self._compiled
            and self._can_compile()
            and embeddings.dtype == torch.float32
            and not embeddings.requires_grad
        ):
            return torch.from_numpy(kernels.log_predictive(*self._compiled, embeddings.numpy()))
        return self._total(self.joint(embeddings))

    def _total(self, joint: Tensor) -> Tensor:
        return (joint.amax(1) if self.prior.hard else joint.logsumexp(1)).float()

    def likeliest(self, embeddings: Tensor, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Each embedding's likeliest clusters, best first, and their `joint` values."""
        count = min(count, len(self.counts))
        if self._compiled:
            return kernels.likeliest(*self._compiled, embeddings.numpy(), count)
        values, clusters = self.joint(embeddings).topk(count)
        return clusters.cpu().numpy(), values.float().cpu().numpy()

    def assign(self, embeddings: Tensor, clusters: np.ndarray, random: np.random.Generator | None) -> np.ndarray:
        """Reassign each embedding in turn, updating `clusters` in place.

        The cluster is sampled or, without `random`, is the likeliest. An embedding whose cluster is not -1 is first
        taken out of it. Returns the log predictive densities.
        """
        draws = np.full(len(clusters), -1.0) if random is None or self.prior.hard else random.random(len(clusters))
        if self._compiled:
            return kernels.assign(*self._compiled, embeddings.numpy(), clusters, draws)
        scores = np.empty(len(clusters), np.float32)
        for row, draw in enumerate(draws):
            x, cluster = embeddings[row : row + 1], clusters[row : row + 1]
            if cluster[0] >= 0:
                self.remove(x, cluster)
            joint = self.joint(x)
            cumulative = joint[0].softmax(0).cumsum(0)
            cluster[0] = int(joint.argmax() if draw < 0 else (cumulative <= draw * cumulative[-1]).sum())
            scores[row] = float(self._total(joint))
            self.add(x, cluster)
        return scores
