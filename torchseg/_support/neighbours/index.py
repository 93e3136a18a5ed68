"""Which vectors each query is compared with."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.devices import device_map
from torchseg._support.neighbours.lists import NOWHERE, Lists, Neighbours, Search
from torchseg._support.numerics import Numerics, current_numerics
from torchseg._support.spreading import spread
from torchseg.spans import Spans, batches

_FEWEST_QUERIES, _MOST_QUERIES, _PARTS = (
    2**11,
    2**15,
    8,
)  # a search is divided, for threads and processes to share


class NeighbourIndex:
    """An index of (row, dim) unit vectors. A run's processes share out the queries, and compute on their devices.

    If vectors and queries come with their spans of speech, a vector is no neighbour of a query that it overlaps.
    """

    def __init__(self, vectors: Tensor, spans: Spans | None = None) -> None:
        self.vectors, self._spans = vectors.detach(), _or_empty(spans, len(vectors))

    def nearest(self, queries: Tensor, count: int, spans: Spans | None = None) -> Neighbours:
        """At most `count` neighbours of each query, which include itself if it is in the index without a span."""
        is_large = min(len(queries), len(self.vectors)) > current_numerics().exact_search
        method = self._inverted_file if is_large else self._exact
        searches = _searches(queries, min(count, len(self.vectors)), spans)
        return _joined(spread(method, searches))

    def others(self, count: int) -> Neighbours:
        """The neighbours of each vector in the index, other than itself."""
        found = self.nearest(self.vectors, count + 1)
        itself_last = np.argsort(found.rows == np.arange(len(found.rows))[:, None], axis=1, kind="stable")[:, :-1]
        return Neighbours(*(np.take_along_axis(column, itself_last, 1) for column in found))

    @cached_property
    def _exact(self) -> "_Exact":
        return _Exact(self.vectors, self._spans)

    @cached_property
    def _inverted_file(self) -> "_InvertedFile":
        return _InvertedFile(self.vectors, self._spans, current_numerics())


class _Exact:
    def __init__(self, vectors: Tensor, spans: Spans | None = None, groups: np.ndarray | None = None) -> None:
        groups = np.zeros(len(vectors), np.int64) if groups is None else groups
        self.lists = Lists(vectors, _or_empty(spans, len(vectors)), groups)

    def __call__(self, searches: list[Search]) -> list[Neighbours]:
        return device_map(self.search, searches)

    def search(self, search: Search) -> Neighbours:
        return self.lists.nearest(search, np.tile(np.arange(len(self.lists)), (len(search.queries), 1)))


class _InvertedFile(_Exact):
    """Spherical k-means sorts the vectors into lists, and a query is compared with those of its nearest centres."""

    def __init__(self, vectors: Tensor, spans: Spans, numerics: Numerics) -> None:
        count, random = math.ceil(math.sqrt(len(vectors))), np.random.default_rng(0)
        sample = vectors[random.permutation(len(vectors))[: numerics.list_sample * count]]
        centres = sample[:count]
        for _ in range(numerics.list_iterations):
            nearest = torch.from_numpy(_nearest_centre(sample, centres))
            centres = normalize(torch.zeros_like(centres).index_add_(0, nearest, sample))
        used, groups = np.unique(_nearest_centre(vectors, centres), return_inverse=True)
        super().__init__(vectors, spans, groups)
        self.centres, self.probes = _Exact(centres[used]), min(numerics.probes, len(used))

    def search(self, search: Search) -> Neighbours:
        probing = Search(search.queries, _or_empty(None, len(search.queries)), self.probes)
        found = self.lists.nearest(search, self.centres.search(probing).rows)
        if len(short := np.flatnonzero(found.similarity[:, -1] == NOWHERE)):  # their lists held too few
            again = super().search(Search(search.queries[short], search.spans[short], search.neighbours))
            found.rows[short], found.similarity[short] = again
        return found


def _nearest_centre(vectors: Tensor, centres: Tensor) -> np.ndarray:
    return _joined(_Exact(centres)(_searches(vectors, 1, None))).rows[:, 0]


def _searches(queries: Tensor, count: int, spans: Spans | None) -> list[Search]:
    rows, spans = queries.detach().float().contiguous().numpy(), _or_empty(spans, len(queries))
    size = min(max(math.ceil(len(rows) / _PARTS), _FEWEST_QUERIES), _MOST_QUERIES)
    return [Search(rows[part], spans[part], count) for part in batches(len(rows), size) or [slice(0)]]


def _or_empty(spans: Spans | None, count: int) -> Spans:
    """Empty spans at frame 0 overlap nothing."""
    return Spans.adjacent(np.zeros(count, np.int64)) if spans is None else spans


def _joined(parts: Iterable[Neighbours]) -> Neighbours:
    return Neighbours(*map(np.concatenate, zip(*parts, strict=True)))
