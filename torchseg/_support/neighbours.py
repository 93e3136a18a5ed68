"""Nearest neighbours by cosine, at a cost near linear in the number of vectors."""

from collections.abc import Iterable
from functools import cached_property
from io import BytesIO
from typing import NamedTuple

import numpy as np
import torch
import voyager
from torch import Tensor

from torchseg._support.spreading import spread
from torchseg.spans import batches

_EXACT = 10_000  # with at most so many vectors or queries, comparing all is faster than building a graph
_QUERIES = 2048  # searched for at once
_PAIRS = 2**22  # compared at once
_LINKS, _BUILDING_BEAM = 12, 60  # HNSW's M and efConstruction


class Neighbours(NamedTuple):
    rows: np.ndarray  # (query, neighbour), the nearest first
    similarity: np.ndarray


class NeighbourIndex:
    """An index of (row, dim) unit vectors. A run's processes share out the queries."""

    def __init__(self, vectors: Tensor) -> None:
        self.vectors, self._exact = vectors, _Exact(vectors)

    def nearest(self, queries: Tensor, count: int) -> Neighbours:
        """At most `count` neighbours of each query, which include itself if it is in the index."""
        count, rows = min(count, len(self.vectors)), queries.detach().contiguous().numpy()
        search = self._graph if min(len(queries), len(self.vectors)) > _EXACT else self._exact
        return _joined(spread(search, [(rows[batch], count) for batch in batches(len(rows), _QUERIES) or [slice(0)]]))

    def others(self, count: int) -> Neighbours:
        """The neighbours of each vector in the index, other than itself."""
        found = self.nearest(self.vectors, count + 1)
        itself_last = np.argsort(found.rows == np.arange(len(found.rows))[:, None], axis=1, kind="stable")[:, :-1]
        return Neighbours(*(np.take_along_axis(column, itself_last, 1) for column in found))

    @cached_property
    def _graph(self) -> "_Graph":
        return _Graph(self.vectors)


class _Exact:
    def __init__(self, vectors: Tensor) -> None:
        self.vectors = vectors

    def __call__(self, searches: list[tuple[np.ndarray, int]]) -> list[Neighbours]:
        return [self.search(*search) for search in searches]

    def search(self, queries: np.ndarray, count: int) -> Neighbours:
        blocks = torch.from_numpy(queries).split(1 + _PAIRS // (1 + len(self.vectors)))
        parts = ((block @ self.vectors.T).topk(count) for block in blocks)
        return _joined(Neighbours(rows.numpy(), similarity.numpy()) for similarity, rows in parts)


class _Graph(_Exact):
    """An HNSW graph. It uses Voyager, which brings no OpenMP runtime to clash with torch's."""

    def __init__(self, vectors: Tensor) -> None:
        super().__init__(vectors)
        self.graph = voyager.Index(voyager.Space.InnerProduct, vectors.shape[1], _LINKS, _BUILDING_BEAM)
        self.graph.add_items(vectors.contiguous().numpy(), num_threads=1)  # threads would make it random

    def search(self, queries: np.ndarray, count: int) -> Neighbours:
        try:
            rows, distances = self.graph.query(queries, count, torch.get_num_threads(), count + 8)
        except voyager.RecallError:  # many equal vectors can cut the graph apart
            return super().search(queries, count)
        return Neighbours(rows.astype(np.int64), 1 - distances)

    def __getstate__(self) -> tuple[Tensor, bytes]:
        return self.vectors, self.graph.as_bytes()

    def __setstate__(self, state: tuple[Tensor, bytes]) -> None:
        self.vectors, self.graph = state[0], voyager.Index.load(BytesIO(state[1]))


def _joined(parts: Iterable[Neighbours]) -> Neighbours:
    return Neighbours(*map(np.concatenate, zip(*parts, strict=True)))
