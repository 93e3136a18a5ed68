"""Term discovery in the manner of Jansen and Van Durme (2011), at a cost of n log n in the frames."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from torch.nn.functional import normalize

from torchseg.errors import require_positive, require_share
from torchseg.features import Speech
from torchseg.sampler.discovery.kernels import align_locally, similar_neighbours
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans, runs

_CONTEXT = np.array([-0.06, -0.03, 0, 0.03, 0.06])  # seconds; a frame is compared together with these neighbours
_BITS = 32
_DIAGONAL_WIDTH, _RUN_GAP, _RUN_LENGTH, _BAND, _REACH = 0.06, 0.1, 0.06, 0.1, 0.6  # seconds
_SAME_FRAGMENT = 0.75  # intersection over union


@dataclass(frozen=True)
class Pairs:
    first: Spans
    second: Spans
    cost: np.ndarray  # mean cosine distance along the alignment, rising


class TermDiscovery:
    """Finds similar frames by hashing, looks for diagonal runs of them, and confirms each run by DTW.

    Args:
        min_duration: of a fragment, in seconds.
        quantile: two frames are similar if they are nearer than this share of random pairs of frames.
        tables: independent hash orders of the frames.
        beam: neighbours in each order that a frame is compared with.
        pairs_per_second: of speech; only this many of the best pairs are kept.
    """

    def __init__(
        self,
        min_duration: float = 0.3,
        quantile: float = 0.05,
        tables: int = 8,
        beam: int = 8,
        pairs_per_second: float = 5.0,
    ) -> None:
        require_positive(min_duration=min_duration, tables=tables, beam=beam, pairs_per_second=pairs_per_second)
        require_share(quantile=quantile)
        self.min_duration, self.quantile, self.tables, self.beam = min_duration, quantile, tables, beam
        self.pairs_per_second = pairs_per_second

    def pairs(self, speech: Speech) -> Pairs:
        random, rate = np.random.default_rng(0), speech.frame_rate * speech.pace
        unit, rows = normalize(speech.frames, dim=1).numpy(), speech.stretches.rows()
        a, b = random.choice(rows, (2, 20_000))
        threshold = float(np.quantile(1 - (unit[a] * unit[b]).sum(1), self.quantile))
        a, b = self._diagonal_runs(*self._similar_frames(unit, rows, rate, threshold, random), rate)
        bounds = [speech.stretches[np.searchsorted(speech.stretches.end, seed, "right")] for seed in (a, b)]
        limits = np.stack([edge for own in bounds for edge in (own.start, own.end)], 1)
        found, costs = align_locally(unit, a, b, limits, round(_REACH * rate), round(_BAND * rate), threshold)
        shorter = np.minimum(found[:, 1] - found[:, 0], found[:, 3] - found[:, 2])
        long = (shorter >= self.min_duration * rate) & (found[:, 1] <= found[:, 2])
        order = np.flatnonzero(long)[np.argsort(costs[long], kind="stable")]
        middles = (found[order, ::2] + found[order, 1::2]) // round(2 * _REACH * rate / 3)
        order = order[np.sort(np.unique(middles, axis=0, return_index=True)[1])]  # several runs find one pair
        best = order[: round(self.pairs_per_second * len(rows) / rate)]
        return Pairs(Spans(*found[best, :2].T), Spans(*found[best, 2:].T), costs[best])

    def __call__(self, speech: Speech) -> Segmentation:
        """Fragments in classes: those joined by a pair, or by being nearly the same stretch of speech."""
        pairs = self.pairs(speech)
        fragments, count = pairs.first + pairs.second, len(pairs.cost)
        order, links = np.argsort(fragments.start, kind="stable"), [np.arange(2 * count).reshape(2, count)]
        for step in range(1, min(8, len(order))):
            a, b = fragments[order[:-step]], fragments[order[step:]]
            same = np.minimum(a.end, b.end) - b.start >= _SAME_FRAGMENT * (np.maximum(a.end, b.end) - a.start)
            links.append(np.stack([order[:-step][same], order[step:][same]]))
        edges = np.concatenate(links, 1)
        graph = scipy.sparse.coo_array((np.ones(edges.shape[1]), tuple(edges)), (2 * count, 2 * count))
        classes = connected_components(graph, directed=False)[1].astype(np.int64)
        return speech.segmentation(fragments[order], classes[order])

    def _similar_frames(
        self, unit: np.ndarray, rows: np.ndarray, rate: float, threshold: float, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sorting by the signs of random projections brings frames at a small angle next to each other."""
        rows = rows[:: max(1, round(0.02 * rate))]
        context = (rows[:, None] + np.rint(_CONTEXT * rate).astype(np.int64)).clip(0, len(unit) - 1)
        stacked, found = unit[context].reshape(len(rows), -1) / np.float32(len(_CONTEXT) ** 0.5), []
        for _ in range(self.tables):
            signs = stacked @ random.standard_normal((stacked.shape[1], _BITS), np.float32) > 0
            order = np.argsort(np.packbits(signs, axis=1).view(">u4")[:, 0], kind="stable")
            apart = round(self.min_duration * rate)
            found.append(similar_neighbours(stacked[order], rows[order], self.beam, 1 - threshold, apart))
        return np.divmod(np.unique(np.concatenate(found)), 2**32)

    def _diagonal_runs(self, a: np.ndarray, b: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """The middle point of each run of similar frames along a diagonal."""
        diagonal = (b - a) // max(1, round(_DIAGONAL_WIDTH * rate))
        order = np.lexsort((a, diagonal))
        a, b = a[order], b[order]
        found = runs(np.cumsum((np.diff(diagonal[order], prepend=-1) != 0) | (np.diff(a, prepend=0) > _RUN_GAP * rate)))
        found = found[a[found.end - 1] - a[found.start] >= _RUN_LENGTH * rate]
        middle = (found.start + found.end) // 2
        return a[middle], b[middle]
