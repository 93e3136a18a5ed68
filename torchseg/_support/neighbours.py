"""Nearest neighbours by cosine, exactly among few vectors and by an inverted file among many."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.compiled import Array, kernel, thread_map
from torchseg._support.spreading import spread
from torchseg.spans import Spans, batches, grouped

_EXACT = 3000  # with at most so many vectors or queries, comparing all is about as fast as building the lists
_QUERIES = 2**15  # searched for at once
_PAIRS = 2**19  # compared at once, which fits the processor's cache
_PROBES, _ITERATIONS, _SAMPLE_PER_LIST = 8, 4, 40  # lists searched for each query, and the k-means that makes them
NOWHERE = -2.0  # the similarity in the place of a neighbour that does not exist


class Neighbours(NamedTuple):
    rows: np.ndarray  # (query, neighbour), the nearest first
    similarity: np.ndarray


class _Search(NamedTuple):
    queries: np.ndarray
    spans: Spans
    neighbours: int


class NeighbourIndex:
    """An index of (row, dim) unit vectors. A run's processes share out the queries.

    If vectors and queries come with their spans of speech, a vector is no neighbour of a query that it overlaps.
    """

    def __init__(self, vectors: Tensor, spans: Spans | None = None) -> None:
        self.vectors, self._exact = vectors, _Exact(vectors.detach(), _or_empty(spans, len(vectors)))

    def nearest(self, queries: Tensor, count: int, spans: Spans | None = None) -> Neighbours:
        """At most `count` neighbours of each query, which include itself if it is in the index without a span."""
        count, rows = min(count, len(self.vectors)), queries.detach().contiguous().numpy()
        search, spans = (
            self._lists if min(len(rows), len(self.vectors)) > _EXACT else self._exact,
            _or_empty(spans, len(rows)),
        )
        parts = batches(len(rows), _QUERIES) or [slice(0)]
        return _joined(spread(search, [_Search(rows[part], spans[part], count) for part in parts]))

    def others(self, count: int) -> Neighbours:
        """The neighbours of each vector in the index, other than itself."""
        found = self.nearest(self.vectors, count + 1)
        itself_last = np.argsort(found.rows == np.arange(len(found.rows))[:, None], axis=1, kind="stable")[:, :-1]
        return Neighbours(*(np.take_along_axis(column, itself_last, 1) for column in found))

    @cached_property
    def _lists(self) -> "_InvertedFile":
        return _InvertedFile(self._exact.vectors, self._exact.spans)


class _Exact:
    def __init__(self, vectors: Tensor, spans: Spans) -> None:
        self.vectors, self.spans = vectors, spans

    def __call__(self, searches: list[_Search]) -> list[Neighbours]:
        return thread_map(self.search, searches) if len(searches) > 1 else list(map(self.search, searches))

    def search(self, search: _Search) -> Neighbours:
        found = _nothing_found(search)
        self._compare(search, np.arange(len(search.queries)), np.arange(len(self.vectors)), self.vectors, found)
        return found

    def _compare(
        self, search: _Search, asked: np.ndarray, rows: np.ndarray, vectors: Tensor, found: Neighbours
    ) -> None:
        """Compare the `asked` queries with these rows of the index, and keep the best in `found`."""
        edges = search.spans.start, search.spans.end, self.spans.start, self.spans.end
        for batch in batches(len(asked), max(128, _PAIRS // (1 + len(rows)))) if search.neighbours else ():
            similarity = torch.from_numpy(search.queries[asked[batch]]) @ vectors.T
            _keep_best(similarity.numpy(), asked[batch], rows, edges, *found)


class _InvertedFile(_Exact):
    """Spherical k-means sorts the vectors into lists, and a query is compared with those of its nearest centres."""

    def __init__(self, vectors: Tensor, spans: Spans) -> None:
        super().__init__(vectors, spans)
        count, random = math.ceil(math.sqrt(len(vectors))), np.random.default_rng(0)
        sample = vectors[random.permutation(len(vectors))[: _SAMPLE_PER_LIST * count]]
        centres = sample[:count]
        for _ in range(_ITERATIONS):
            nearest = torch.from_numpy(_nearest_centres(sample.numpy(), centres, 1)[:, 0])
            centres = normalize(torch.zeros_like(centres).index_add_(0, nearest, sample))
        members = grouped(_nearest_centres(vectors.numpy(), centres, 1)[:, 0])
        self.centres, self.lists = centres[list(members)], [(rows, vectors[rows]) for rows in members.values()]

    def search(self, search: _Search) -> Neighbours:
        found, probed = _nothing_found(search), _nearest_centres(search.queries, self.centres, _PROBES)
        for probes in (probed[:, :1], probed[:, 1:]):  # after the nearest list, few others displace a neighbour
            for number, places in grouped(probes.ravel().astype(np.int16)).items():
                self._compare(search, places // probes.shape[1], *self.lists[number], found)
        if len(short := np.flatnonzero(found.similarity[:, -1] == NOWHERE)):  # their lists held too few
            again = super().search(_Search(search.queries[short], search.spans[short], search.neighbours))
            found.rows[short], found.similarity[short] = again
        return found


def _nearest_centres(vectors: np.ndarray, centres: Tensor, count: int) -> np.ndarray:
    search = _Search(vectors, _or_empty(None, len(vectors)), min(count, len(centres)))
    return _Exact(centres, _or_empty(None, len(centres))).search(search).rows


def _or_empty(spans: Spans | None, count: int) -> Spans:
    """Empty spans at frame 0 overlap nothing."""
    return Spans.adjacent(np.zeros(count, np.int64)) if spans is None else spans


def _nothing_found(search: _Search) -> Neighbours:
    shape = len(search.queries), search.neighbours
    return Neighbours(np.zeros(shape, np.int64), np.full(shape, NOWHERE, np.float32))


@kernel
def _keep_best(
    similarity: Array, asked: Array, rows: Array, edges: tuple[Array, ...], best_rows: Array, best: Array
) -> None:
    """Insert the (query, row) similarities into each query's sorted list of the best so far."""
    query_start, query_end, start, end = edges
    last = best.shape[1] - 1
    for index in range(len(asked)):
        query, values = asked[index], similarity[index]
        own, own_rows, least = best[query], best_rows[query], best[query, last]
        for column in range(len(rows)):
            if values[column] <= least:
                continue
            row, place = rows[column], last
            if end[row] <= query_start[query] or start[row] >= query_end[query]:
                while place > 0 and own[place - 1] < values[column]:
                    own[place], own_rows[place] = own[place - 1], own_rows[place - 1]
                    place -= 1
                own[place], own_rows[place] = values[column], row
                least = own[last]


def _joined(parts: Iterable[Neighbours]) -> Neighbours:
    return Neighbours(*map(np.concatenate, zip(*parts, strict=True)))
