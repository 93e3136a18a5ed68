"""Comparing queries with lists of vectors: by a compiled kernel on the CPU, and by matrix products elsewhere."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchseg._support.devices import current_device
from torchseg._support.neighbours.kernels import LANES, compare, in_panels
from torchseg.spans import Spans, batches

NOWHERE = -2.0  # the similarity in the place of a neighbour that does not exist
_PAIRS = 2**24  # compared at once on an accelerator


class Neighbours(NamedTuple):
    rows: np.ndarray  # (query, neighbour), the nearest first
    similarity: np.ndarray


class Search(NamedTuple):
    queries: np.ndarray
    spans: Spans
    neighbours: int


class Lists:
    """Vectors in groups that are numbered from 0. Each group fills whole panels, whose spare places have the row -1."""

    def __init__(self, vectors: Tensor, spans: Spans, groups: np.ndarray) -> None:
        sizes = np.bincount(groups)
        self.first_panel = np.r_[0, np.cumsum(-(-sizes // LANES))]
        self.places = Spans(self.first_panel[:-1] * LANES, self.first_panel[:-1] * LANES + sizes)
        self.rows = np.full(self.first_panel[-1] * LANES, -1)
        self.rows[self.places.rows()] = np.argsort(groups, kind="stable")
        self.panels = in_panels(vectors.float().contiguous().numpy(), self.rows)
        self.edges = _edges(spans[self.rows])
        self._on_device: list[Tensor] = []

    def __len__(self) -> int:
        return len(self.places)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_on_device": []}  # another process has a device of its own

    def nearest(self, search: Search, probed: np.ndarray) -> Neighbours:
        """Each query's neighbours in its (query, probe) lists, of which the first should be the likeliest."""
        shape = len(search.queries), search.neighbours
        found = Neighbours(np.zeros(shape, np.int64), np.full(shape, NOWHERE, np.float32))
        if not (probed.size and search.neighbours):
            return found
        if (device := current_device()).type != "cpu":
            return self._by_products(search, probed, found, device)
        index, queries = (self.panels, self.first_panel, self.rows, self.edges), (search.queries, _edges(search.spans))
        for probes in (probed[:, :1], probed[:, 1:]):  # after the likeliest list, few others displace a neighbour
            compare(*index, *queries, *self._asking(probes), *found)
        return found

    def _asking(self, probed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The queries list after list, and where each list's begin."""
        numbers = probed.ravel().astype(np.min_scalar_type(len(self)))  # small integers are sorted in linear time
        first = np.r_[0, np.cumsum(np.bincount(numbers, minlength=len(self)))]
        return np.argsort(numbers, kind="stable") // max(probed.shape[1], 1), first

    def _by_products(self, search: Search, probed: np.ndarray, found: Neighbours, device: torch.device) -> Neighbours:
        def moved(*arrays: np.ndarray) -> list[Tensor]:
            return [torch.tensor(own).to(device) for own in arrays]

        if not self._on_device:
            self._on_device = moved(self.panels.swapaxes(1, 2).reshape(len(self.rows), -1), self.rows, self.edges)
        (vectors, rows, edges), (asking, first) = self._on_device, self._asking(probed)
        queries, query_edges, askers, best_rows, best = moved(search.queries, _edges(search.spans), asking, *found)
        for number, (start, end) in enumerate(self.places):
            for batch in batches(first[number + 1] - first[number], max(1, _PAIRS // (end - start))):
                asked = askers[first[number] :][batch]
                ours, theirs = query_edges[asked, :, None], edges[start:end]
                overlap = (theirs[:, 1] > ours[:, 0]) & (theirs[:, 0] < ours[:, 1])
                similarity = (queries[asked] @ vectors[start:end].T).masked_fill(overlap, NOWHERE)
                best[asked], chosen = torch.cat([best[asked], similarity], 1).topk(search.neighbours)
                candidates = torch.cat([best_rows[asked], rows[start:end].expand(len(asked), -1)], 1)
                best_rows[asked] = candidates.gather(1, chosen)
        return Neighbours(best_rows.cpu().numpy(), best.cpu().numpy())


def _edges(spans: Spans) -> np.ndarray:
    return np.stack([spans.start, spans.end], 1).astype(np.int64)
