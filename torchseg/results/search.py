"""Query by example: where a spoken word occurs in a run's speech."""

from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.nn.functional import normalize

from torchseg.dtw.subsequence import subsequence_dtw
from torchseg.features import Speech
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans

_SHORTLIST = 300  # the best matches, which are then ranked again
_MATCHES_PER_CLUSTER = 30  # a cluster's cost is the mean over at most this many of its best matches


class Match(NamedTuple):
    utterance: str
    start: float
    end: float
    cost: float  # lower is better
    cluster: int | None  # the cluster of the token at the middle of the match


class Index:
    """Searches the frames by subsequence DTW, ignoring word boundaries, and then reranks the matches by cluster."""

    def __init__(self, speech: Speech, tokens: Segmentation) -> None:
        self.speech, self.unit = speech, normalize(speech.frames, dim=1)
        self.clusters, spans = np.full(len(self.unit), -1), speech.spans(tokens)
        self.clusters[spans.rows()] = np.repeat(tokens.cluster, spans.lengths)
        self.sizes = np.bincount(tokens.cluster + 1, minlength=1)

    def search(self, query: Tensor, count: int) -> list[Match]:
        costs, starts = subsequence_dtw(query, self.unit, self.speech.utterances)
        ends = _best_apart(costs, starts, max(_SHORTLIST, count), len(query))
        spans, costs = Spans(starts[ends], ends + 1), costs[ends].astype(float)
        clusters, reranked = self.clusters[(spans.start + spans.end) // 2], costs.copy()
        # A single match can be good by chance, but many in one cluster cannot. So each cost is blended with the mean
        # cost of its cluster's best matches. Tokens that missed the shortlist count with its worst cost.
        for cluster in np.unique(clusters[clusters >= 0]):
            own, size = costs[clusters == cluster], min(_MATCHES_PER_CLUSTER, self.sizes[cluster + 1])
            cluster_cost = np.r_[own, np.full(_MATCHES_PER_CLUSTER, costs[-1])][:size].mean()
            reranked[clusters == cluster] = (own + 2 * cluster_cost) / 3
        best = np.argsort(reranked, kind="stable")[:count]
        found = zip(self.speech.segmentation(spans[best], clusters[best]), reranked[best].tolist(), strict=True)
        return [Match(*place[:3], cost, int(place.cluster) if place.cluster != -1 else None) for place, cost in found]


def _best_apart(costs: np.ndarray, starts: np.ndarray, count: int, length: int) -> np.ndarray:
    """The last frames of the cheapest matches that do not overlap, cheapest first."""
    enough = min(len(costs), 4 * length * count)
    candidates = np.argpartition(costs, enough - 1)[:enough]
    taken, ends = np.zeros(len(costs), bool), list[int]()
    for end in candidates[np.argsort(costs[candidates], kind="stable")].tolist():
        if len(ends) == count or costs[end] == np.inf:
            break
        edge = (end - starts[end]) // 4  # matches may overlap by a quarter at each end
        if not taken[starts[end] + edge : end + 1 - edge].any():
            taken[starts[end] : end + 1] = True
            ends.append(end)
    return np.array(ends, np.int64)
