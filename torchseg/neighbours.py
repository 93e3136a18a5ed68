"""Nearest neighbours by cosine, at a cost near linear in the number of vectors."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
import voyager
from torch import Tensor

from torchseg.spans import batches

_EXACT = 10_000  # vectors or queries; up to so many, comparing all is faster than building a graph
_PAIRS = 2**22  # that are compared at once
_LINKS, _BUILDING_BEAM = 12, 60


class Neighbours(NamedTuple):
    rows: np.ndarray  # (query, neighbour), the nearest first
    similarity: np.ndarray


class NeighbourIndex:
    """An HNSW graph of (row, dim) unit vectors. Voyager's, since it brings no OpenMP runtime to clash with torch's."""

    def __init__(self, vectors: Tensor) -> None:
        self.vectors = vectors

    def nearest(self, queries: Tensor, count: int) -> Neighbours:
        """At most `count` neighbours of each query, which include itself if it is in the index."""
        count = min(count, len(self.vectors))
        search = self._in_graph if min(len(queries), len(self.vectors)) > _EXACT else self._exactly
        return _joined(search(queries[batch], count) for batch in batches(len(queries), 2048) or [slice(0)])

    def others(self, count: int) -> Neighbours:
        """Those of each vector in the index, without itself."""
        found = self.nearest(self.vectors, count + 1)
        itself_last = np.argsort(found.rows == np.arange(len(found.rows))[:, None], axis=1, kind="stable")[:, :-1]
        return Neighbours(*(np.take_along_axis(column, itself_last, 1) for column in found))

    @cached_property
    def _graph(self) -> voyager.Index:
        graph = voyager.Index(voyager.Space.InnerProduct, self.vectors.shape[1], _LINKS, _BUILDING_BEAM)
        graph.add_items(self.vectors.contiguous().numpy(), num_threads=1)  # threads would make it random
        return graph

    def _in_graph(self, queries: Tensor, count: int) -> Neighbours:
        try:
            rows, distances = self._graph.query(queries.contiguous().numpy(), count, torch.get_num_threads(), count + 8)
        except voyager.RecallError:  # many equal vectors can cut the graph apart
            return self._exactly(queries, count)
        return Neighbours(rows.astype(np.int64), 1 - distances)

    def _exactly(self, queries: Tensor, count: int) -> Neighbours:
        parts = ((part @ self.vectors.T).topk(count) for part in queries.split(1 + _PAIRS // (1 + len(self.vectors))))
        return _joined(Neighbours(rows.numpy(), similarity.numpy()) for similarity, rows in parts)


def _joined(parts: Iterable[Neighbours]) -> Neighbours:
    return Neighbours(*map(np.concatenate, zip(*parts, strict=True)))
