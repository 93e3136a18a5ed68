"""Term discovery in the manner of Jansen and Van Durme (2011), at a cost of n log n in the frames."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from torch.nn.functional import normalize

from torchseg._support.part import Part
from torchseg._support.settings import Settings, non_negative, positive
from torchseg.errors import require_positive, require_share
from torchseg.features import Speech
from torchseg.sampler.discovery.kernels import align_locally, similar_neighbours
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans, runs

_BITS = 32  # in a frame's hash


@dataclass(frozen=True)
class DiagonalSettings(Settings):
    """How diagonal runs of similar frames are found. All are in seconds.

    Args:
        context: a frame is compared together with those at this distance and at half of it, on either side.
        hop: the step between the frames that are compared.
        width: the width of a diagonal.
        max_gap: the longest gap within a run.
        min_length: the shortest run that is aligned.
    """

    context: float = non_negative(0.06)
    hop: float = positive(0.02)
    width: float = positive(0.06)
    max_gap: float = non_negative(0.1)
    min_length: float = non_negative(0.06)


@dataclass(frozen=True)
class AlignmentSettings(Settings):
    """How DTW grows a run into a pair of fragments.

    Args:
        reach: seconds that a fragment may extend on either side of the run's middle.
        band: seconds that the path may stray from the diagonal.
        step_penalty: the cost of a step off the diagonal, as a share of the threshold on distances.
        max_drop: the search stops once its score is this many thresholds below its best.
    """

    reach: float = positive(0.6)
    band: float = non_negative(0.1)
    step_penalty: float = non_negative(1 / 3)
    max_drop: float = non_negative(6.0)


@dataclass(frozen=True)
class Pairs:
    first: Spans
    second: Spans
    cost: np.ndarray  # mean cosine distance along the alignment, rising


class TermDiscovery(Part):
    """Finds similar frames by hashing, looks for diagonal runs of them, and confirms each run by DTW.

    Args:
        min_duration: the shortest fragment, in seconds.
        quantile: two frames are similar if they are nearer than this share of random pairs of frames.
        tables: independent hash orders of the frames.
        beam: neighbours in each order that a frame is compared with.
        pairs_per_second: how many of the best pairs are kept, for each second of speech.
        same_fragment: the intersection over union from which two fragments count as one.
        diagonals: how runs of similar frames are found.
        alignment: how DTW grows a run into a pair of fragments.
    """

    def __init__(
        self,
        min_duration: float = 0.3,
        quantile: float = 0.05,
        tables: int = 8,
        beam: int = 8,
        pairs_per_second: float = 5.0,
        *,
        same_fragment: float = 0.75,
        diagonals: DiagonalSettings = DiagonalSettings(),
        alignment: AlignmentSettings = AlignmentSettings(),
    ) -> None:
        require_positive(min_duration=min_duration, tables=tables, beam=beam, pairs_per_second=pairs_per_second)
        require_share(quantile=quantile, same_fragment=same_fragment)
        self.min_duration, self.quantile, self.tables, self.beam = min_duration, quantile, tables, beam
        self.pairs_per_second, self.same_fragment = pairs_per_second, same_fragment
        self.diagonals, self.alignment = diagonals, alignment

    def pairs(self, speech: Speech) -> Pairs:
        random, rate = np.random.default_rng(0), speech.frame_rate * speech.pace
        unit, rows = normalize(speech.frames, dim=1).numpy(), speech.stretches.rows()
        a, b = random.choice(rows, (2, 20_000))
        threshold = float(np.quantile(1 - (unit[a] * unit[b]).sum(1), self.quantile))
        a, b = self._diagonal_runs(*self._similar_frames(unit, rows, rate, threshold, random), rate)
        bounds = [speech.stretches[np.searchsorted(speech.stretches.end, seed, "right")] for seed in (a, b)]
        limits = np.stack([edge for own in bounds for edge in (own.start, own.end)], 1)
        reach, band = round(self.alignment.reach * rate), round(self.alignment.band * rate)
        scoring = threshold, self.alignment.step_penalty * threshold, self.alignment.max_drop * threshold
        found, costs = align_locally(unit, a, b, limits, reach, band, scoring)
        shorter = np.minimum(found[:, 1] - found[:, 0], found[:, 3] - found[:, 2])
        long = (shorter >= self.min_duration * rate) & (found[:, 1] <= found[:, 2])
        order = np.flatnonzero(long)[np.argsort(costs[long], kind="stable")]
        middles = (found[order, ::2] + found[order, 1::2]) // max(1, round(2 * self.alignment.reach * rate / 3))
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
            same = np.minimum(a.end, b.end) - b.start >= self.same_fragment * (np.maximum(a.end, b.end) - a.start)
            links.append(np.stack([order[:-step][same], order[step:][same]]))
        edges = np.concatenate(links, 1)
        graph = scipy.sparse.coo_array((np.ones(edges.shape[1]), tuple(edges)), (2 * count, 2 * count))
        classes = connected_components(graph, directed=False)[1].astype(np.int64)
        return speech.segmentation(fragments[order], classes[order])

    def _similar_frames(
        self, unit: np.ndarray, rows: np.ndarray, rate: float, threshold: float, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sorting by the signs of random projections brings frames at a small angle next to each other."""
        rows = rows[:: max(1, round(self.diagonals.hop * rate))]
        offsets = self.diagonals.context * np.linspace(-1, 1, 5)
        context = (rows[:, None] + np.rint(offsets * rate).astype(np.int64)).clip(0, len(unit) - 1)
        stacked, found = unit[context].reshape(len(rows), -1) / np.float32(len(offsets) ** 0.5), []
        for _ in range(self.tables):
            signs = stacked @ random.standard_normal((stacked.shape[1], _BITS), np.float32) > 0
            order = np.argsort(np.packbits(signs, axis=1).view(">u4")[:, 0], kind="stable")
            apart = round(self.min_duration * rate)
            found.append(similar_neighbours(stacked[order], rows[order], self.beam, 1 - threshold, apart))
        return np.divmod(np.unique(np.concatenate(found)), 2**32)

    def _diagonal_runs(self, a: np.ndarray, b: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """The middle point of each run of similar frames along a diagonal."""
        diagonal = (b - a) // max(1, round(self.diagonals.width * rate))
        order = np.lexsort((a, diagonal))
        a, b = a[order], b[order]
        gaps = np.diff(a, prepend=0) > self.diagonals.max_gap * rate
        found = runs(np.cumsum((np.diff(diagonal[order], prepend=-1) != 0) | gaps))
        found = found[a[found.end - 1] - a[found.start] >= self.diagonals.min_length * rate]
        middle = (found.start + found.end) // 2
        return a[middle], b[middle]
