"""Query by example: where a spoken word occurs in a run's speech."""

from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.nn.functional import normalize

from torchseg.dtw.subsequence import subsequence_dtw
from torchseg.features import Speech
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans

_SHORTLIST = 300
_VOTERS = 30  # best matches of a cluster that speak for it


class Match(NamedTuple):
    utterance: str
    start: float
    end: float
    cost: float  # lower is better
    cluster: int | None  # of the token in the middle of the match


class Index:
    """Matches frames by DTW, wherever word boundaries fell, and then lets the lexicon steady the ranking."""

    def __init__(self, speech: Speech, tokens: Segmentation) -> None:
        self.speech, self.unit = speech, normalize(speech.frames, dim=1)
        self.clusters, spans = np.full(len(self.unit), -1), speech.spans(tokens)
        self.clusters[spans.rows()] = np.repeat(tokens.cluster, spans.lengths)
        self.sizes = np.bincount(tokens.cluster + 1, minlength=1)

    def search(self, query: Tensor, count: int) -> list[Match]:
        costs, starts = subsequence_dtw(query, self.unit, self.speech.utterances)
        ends = _best_apart(costs, starts, max(_SHORTLIST, count), len(query))
        spans, costs = Spans(starts[ends], ends + 1), costs[ends].astype(float)
        clusters, steadied = self.clusters[(spans.start + spans.end) // 2], costs.copy()
        # One chance likeness can top the list; many good matches within one cluster are no chance.
        for cluster in np.unique(clusters[clusters >= 0]):
            own, votes = costs[clusters == cluster], min(_VOTERS, self.sizes[cluster + 1])
            steadied[clusters == cluster] = (own + 2 * np.r_[own, np.full(_VOTERS, costs[-1])][:votes].mean()) / 3
        best = np.argsort(steadied, kind="stable")[:count]
        found = zip(self.speech.segmentation(spans[best], clusters[best]), steadied[best].tolist(), strict=True)
        return [Match(*place[:3], cost, int(place.cluster) if place.cluster != -1 else None) for place, cost in found]


def _best_apart(costs: np.ndarray, starts: np.ndarray, count: int, length: int) -> np.ndarray:
    """The last frames of the cheapest matches that do not overlap, cheapest first."""
    enough = min(len(costs), 4 * length * count)
    candidates = np.argpartition(costs, enough - 1)[:enough]
    taken, ends = np.zeros(len(costs), bool), list[int]()
    for end in candidates[np.argsort(costs[candidates], kind="stable")].tolist():
        if len(ends) == count or costs[end] == np.inf:
            break
        edge = (end - starts[end]) // 4  # neighbours may touch
        if not taken[starts[end] + edge : end + 1 - edge].any():
            taken[starts[end] : end + 1] = True
            ends.append(end)
    return np.array(ends, np.int64)
