"""A lexicon for a Zipfian vocabulary, whose predictive density comes from the nearest tokens."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseg._support import scratch
from torchseg._support.compiled import Array, gil_kernel, inner
from torchseg._support.neighbours import NOWHERE, NeighbourIndex, Neighbours
from torchseg.errors import TorchsegError, require, require_positive
from torchseg.lexicon.base import MAX_CLUSTERS, Lexicon
from torchseg.lexicon.kernels import Prior
from torchseg.lexicon.spans import SpanLexicon
from torchseg.spans import Spans

_SEARCH_SECONDS = 6e-10  # for each dimension, and each span to the power 1.5; it affects only the forecast


class NearestTokens(Lexicon):
    """A span's density is the geometric mean of Gaussian kernels on its nearest tokens, up to a constant.

    A word of two tokens and one of a thousand are thus both well described, which no mixture with one variance can do.
    A token joins the cluster of one of those neighbours, drawn by their kernels, or it opens a new one.
    The density is not normalised, so the sampler needs a `word_size`.

    Args:
        neighbours: the nearest tokens that count.
        variance: the variance of the kernels.
        concentration: the weight of a new cluster, beside 1 for all the neighbours together.
        candidates: a span's nearest tokens are sought among so many of a round's first tokens, and of its other spans.
    """

    vectors: Tensor  # (token, dim)
    clusters: Tensor  # (token,)
    normalised, suits_accelerators = False, True

    def __init__(
        self, *, neighbours: int = 4, variance: float = 0.05, concentration: float = 0.02, candidates: int = 12
    ) -> None:
        require_positive(neighbours=neighbours, concentration=concentration)
        require(candidates >= neighbours, f"candidates must be at least neighbours ({neighbours}), not {candidates}")
        super().__init__(MAX_CLUSTERS, Prior(variance, 0, 0, concentration, hard=False))
        self.neighbours, self.candidates = neighbours, candidates
        del self.counts, self.sums
        self.register_buffer("vectors", torch.zeros(0, 0))
        self.register_buffer("clusters", torch.zeros(0, dtype=torch.int64))

    def reset(self, embeddings: Tensor, clusters: np.ndarray) -> None:
        self.restore({"vectors": embeddings, "clusters": torch.from_numpy(clusters)})

    def restore(self, state: dict[str, Tensor]) -> None:
        self.vectors = state["vectors"].to(self.vectors, copy=True)
        self.clusters = state["clusters"].to(self.clusters, copy=True)

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination[f"{prefix}vectors"] = self.vectors.half()  # they are most of each checkpoint

    def forward(self, embeddings: Tensor) -> Tensor:
        return self._log_kernels(embeddings)[0].mean(1)

    def likeliest(self, embeddings: Tensor, count: int) -> tuple[np.ndarray, np.ndarray]:
        kernels, clusters = self._log_kernels(embeddings)
        same = clusters[:, :, None] == clusters[:, None, :]
        shares = (same * kernels.softmax(1)[:, None, :]).sum(2) * ~same.tril(-1).any(2)  # each cluster counts once
        best, places = shares.topk(min(count, shares.shape[1]))
        joint = (best / (1 + self.prior.new_count)).log() + kernels.mean(1, keepdim=True)
        return clusters.gather(1, places).cpu().numpy(), joint.detach().cpu().numpy()

    def index(self, embeddings: Tensor, spans: Spans, tokens: np.ndarray) -> Neighbours:
        """Each span's nearest among the first tokens and among the other spans, in one list.

        One search would not do: around a bad cut that recurs, all the nearest spans are other bad cuts.
        """
        parts = []
        for rows in filter(len, (tokens, np.delete(np.arange(len(spans)), tokens))):
            among = scratch.joined(embeddings[rows[own]] for own in scratch.blocks(len(rows), embeddings.shape[1]))
            found = NeighbourIndex(among, spans[rows]).nearest(embeddings, self.candidates, spans)
            parts.append((rows.astype(np.int32)[found.rows], found.similarity))
        listed = Neighbours(*(np.concatenate(own, 1) for own in zip(*parts, strict=True)))
        for block in scratch.blocks(*listed.rows.shape):
            order = np.argsort(-listed.similarity[block], 1, kind="stable")
            for column in listed:
                column[block] = np.take_along_axis(column[block], order, 1)
        return listed

    def index_seconds(self, spans: int, dim: int) -> float:
        return _SEARCH_SECONDS * dim * spans**1.5

    def over(self, embeddings: Tensor, index: Any) -> SpanLexicon:
        return _ListedNeighbours(self, embeddings, index)

    def _log_kernels(self, embeddings: Tensor) -> tuple[Tensor, Tensor]:
        """(embedding, neighbour) log kernels of the nearest tokens, and their clusters."""
        similarity, rows = (embeddings.to(self.vectors) @ self.vectors.T).topk(min(self.neighbours, len(self.vectors)))
        return (similarity - 1) / self.prior.variance, self.clusters[rows]

    def _move(self, embeddings: Tensor, clusters: np.ndarray, sign: int) -> None:
        raise TorchsegError("NearestTokens changes its tokens by `reset`, or through `over`")


class _ListedNeighbours(SpanLexicon):
    """Each span's nearest spans are found once. A sweep then only notes which of them are tokens."""

    lexicon: NearestTokens

    def __init__(self, lexicon: NearestTokens, embeddings: Tensor, listed: Neighbours) -> None:
        super().__init__(lexicon, embeddings)
        self.labels = np.full(len(embeddings), -1)  # each span's cluster, if it is a token
        self.model = *listed, self.labels, lexicon.neighbours, float(lexicon.prior.variance)
        self.unused = np.zeros(1, np.int64)  # the number of the next new cluster

    def reset(self, tokens: np.ndarray, clusters: np.ndarray) -> None:
        self.labels[:] = -1
        self.labels[tokens], self.unused[0] = clusters, clusters.max() + 1

    def remove(self, tokens: np.ndarray, clusters: np.ndarray) -> None:
        self.labels[tokens] = -1

    def scores(self, spans: np.ndarray) -> np.ndarray:
        return _log_densities(self.model, spans)

    def assign(self, tokens: np.ndarray, clusters: np.ndarray, random: np.random.Generator | None) -> np.ndarray:
        draws = np.full(len(tokens), -1.0) if random is None else random.random(len(tokens))
        scores = _assign(self.model, tokens, draws, float(self.lexicon.prior.new_count), self.unused)
        clusters[:] = self.labels[tokens]
        return scores

    def end_sweep(self) -> None:
        tokens = np.flatnonzero(self.labels >= 0)
        self.lexicon.reset(self._of(tokens), self.labels[tokens])


_Model = tuple[Array, Array, Array, int, float]  # listed rows, their similarity, labels, neighbours and variance


@inner
def _nearest_tokens(model: _Model, span: int, kernels: Array, clusters: Array) -> int:
    """Fill in the log kernels and the clusters of a span's nearest tokens, and return how many were listed.

    Any others lie beyond the last listed span, whose kernel stands for theirs.
    """
    rows, similarity, labels, count, variance = model
    found, last = 0, -1.0
    for place in range(rows.shape[1]):
        if found == count or similarity[span, place] == NOWHERE:
            break
        last = similarity[span, place]
        if labels[rows[span, place]] >= 0:
            kernels[found], clusters[found] = (last - 1) / variance, labels[rows[span, place]]
            found += 1
    for place in range(found, count):
        kernels[place] = (last - 1) / variance
    return found


@gil_kernel
def _log_densities(model: _Model, spans: Array) -> Array:
    kernels, clusters, scores = np.empty(model[3]), np.empty(model[3], np.int64), np.empty(len(spans), np.float32)
    for row, span in enumerate(spans):
        _nearest_tokens(model, span, kernels, clusters)
        scores[row] = kernels.mean()
    return scores


@gil_kernel
def _assign(model: _Model, tokens: Array, draws: Array, concentration: float, unused: Array) -> Array:
    """Give each token a cluster in turn. A negative draw takes the nearest token's."""
    kernels, clusters, scores = np.empty(model[3]), np.empty(model[3], np.int64), np.empty(len(tokens), np.float32)
    labels = model[2]
    for row, token in enumerate(tokens):
        found = _nearest_tokens(model, token, kernels, clusters)
        scores[row], weights = kernels.mean(), np.cumsum(np.exp(kernels - kernels[0]))
        choice = np.searchsorted(weights, draws[row] * (1 + concentration) * weights[-1])
        if choice < found:
            labels[token] = clusters[choice]
        else:
            labels[token] = unused[0]
            unused[0] += 1
    return scores
