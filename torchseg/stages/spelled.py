"""How each token may be spelled, as one stage hands it to the next."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.sparse import csr_array

from torchseg.spans import Spans
from torchseg.stages.context import State

_SAME_TOKEN = 0.6  # two spans are one token if they share more than this of the time that either covers


@dataclass(frozen=True)
class Spellings:
    spans: Spans  # in order of time, and not overlapping
    words: list[str]
    chances: csr_array  # (span, word)
    reliability: float = 1.0  # how often a new word's likeliest spelling is right, relative to its chance
    caution: float = 1.0  # the power to which a cluster's confidence is raised

    def at(self, spans: Spans) -> "Spellings":
        """For these spans, which a later stage may have moved. One that is none of the spelled has no chances."""
        rows = (np.searchsorted(self.spans.start, (spans.start + spans.end) / 2, "right") - 1).clip(0)
        own = self.spans[rows]
        shared = np.minimum(own.end, spans.end) - np.maximum(own.start, spans.start)
        same = shared > _SAME_TOKEN * (own.lengths + spans.lengths - shared)
        return replace(self, spans=spans, chances=csr_array(self.chances[rows].multiply(same[:, None])))

    def totals(self, clusters: np.ndarray) -> csr_array:
        """(cluster, word) how many of each cluster's tokens are expected to be spelled so."""
        return csr_array((np.ones(len(clusters)), (clusters, np.arange(len(clusters))))) @ self.chances

    def of_clusters(self, clusters: np.ndarray) -> dict[int, tuple[str, float]]:
        """The spelling that most of each cluster's tokens are expected to have, and a confidence in it.

        Tokens of one word tend to be misheard alike, so their agreement counts only as far as the spellings are
        reliable. That matters less the more tokens there are.
        """
        totals = self.totals(clusters)
        best, expected = totals.argmax(axis=1), totals.max(axis=1).toarray().ravel()
        chances = expected / np.bincount(clusters) * self.reliability ** (1 / np.sqrt(expected.clip(1)))
        spelled = np.flatnonzero(expected).tolist()
        return {cluster: (self.words[best[cluster]], float(chances[cluster] ** self.caution)) for cluster in spelled}

    def state(self) -> State:
        arrays = self.spans.start, self.spans.end, self.chances.data, self.chances.indices, self.chances.indptr
        return {
            "arrays": list(map(torch.tensor, arrays)),
            "words": self.words,
            "trust": [self.reliability, self.caution],
        }

    @classmethod
    def from_state(cls, state: State) -> "Spellings":
        start, end, *matrix = (own.numpy() for own in state["arrays"])
        chances = csr_array(tuple(matrix), (len(start), len(state["words"])))
        return cls(Spans(start, end), state["words"], chances, *state["trust"])
