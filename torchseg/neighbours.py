"""Nearest neighbours by cosine, at a cost near linear in the number of vectors."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import torch
import voyager
from torch import Tensor

from torchseg.spans import batches

_EXACT = 10_000  # vectors; up to so many, comparing with all is faster than an index
_LINKS, _BUILDING_BEAM = 12, 60


class Neighbours(NamedTuple):
    rows: np.ndarray  # (query, neighbour), the nearest first
    similarity: np.ndarray


class NeighbourIndex:
    """An HNSW graph of (row, dim) unit vectors. Voyager's, since it brings no OpenMP runtime to clash with torch's."""

    def __init__(self, vectors: Tensor) -> None:
        self.vectors, self._graph = vectors, None
        if len(vectors) > _EXACT:
            self._graph = voyager.Index(voyager.Space.InnerProduct, vectors.shape[1], _LINKS, _BUILDING_BEAM)
            self._graph.add_items(vectors.contiguous().numpy(), num_threads=1)  # threads would make it random

    def nearest(self, queries: Tensor, count: int) -> Neighbours:
        """At most `count` neighbours of each query, which include itself if it is in the index."""
        count = min(count, len(self.vectors))
        parts = [self._search(queries[batch], count) for batch in batches(len(queries), 2048) or [slice(0)]]
        return Neighbours(*map(np.concatenate, zip(*parts, strict=True)))

    def others(self, count: int) -> Neighbours:
        """Those of each vector in the index, without itself."""
        found = self.nearest(self.vectors, count + 1)
        itself_last = np.argsort(found.rows == np.arange(len(found.rows))[:, None], axis=1, kind="stable")[:, :-1]
        return Neighbours(*(np.take_along_axis(column, itself_last, 1) for column in found))

    def _search(self, queries: Tensor, count: int) -> Neighbours:
        if self._graph is not None and len(queries):
            with suppress(voyager.RecallError):  # many equal vectors can cut the graph apart
                threads = torch.get_num_threads()
                rows, distances = self._graph.query(queries.contiguous().numpy(), count, threads, count + 8)
                return Neighbours(rows.astype(np.int64), 1 - distances)
        similarity, found = (queries @ self.vectors.T).topk(count)
        return Neighbours(found.numpy(), similarity.numpy())
