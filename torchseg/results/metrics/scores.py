"""The paper's measures of a segmentation against word alignments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from torchseg._support.edits import edit_distances
from torchseg._support.matching import count_matches
from torchseg.posterior import TOLERANCE_MS
from torchseg.results.metrics.held_out import outside
from torchseg.results.metrics.lexicon import MIN_OVERLAP, Dictionary
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans, runs

_UTTERANCE_MS = 2**36  # utterances are laid on one time line, this far apart


@dataclass(frozen=True)
class _Timeline:
    spans: Spans  # milliseconds, sorted
    labels: np.ndarray  # indices into `names`
    names: list[int | str]
    edges: np.ndarray  # (utterance + 1,) the first row of each utterance, and then the number of rows

    @classmethod
    def of(cls, segments: Segmentation, numbers: dict[str, int]) -> "_Timeline":
        utterance = np.array([numbers.get(name, -1) for name in segments.utterance], np.int64)
        segments, utterance = segments[utterance >= 0], utterance[utterance >= 0]
        start, end = (
            np.rint(1000 * np.stack([segments.start, segments.end])).astype(np.int64) + utterance * _UTTERANCE_MS
        )
        names, labels = np.unique(segments.cluster, return_inverse=True)
        # Ties are ordered by the label's text, as in a sorted file.
        order = np.lexsort((np.argsort(np.argsort(names.astype(str)))[labels], end, start))
        edges = np.searchsorted(utterance[order], np.arange(len(numbers) + 1))
        return cls(Spans(start, end)[order], labels[order], names.tolist(), edges)

    def boundaries(self) -> Spans:
        """Every edge of a segment, but for the first and last of each utterance."""
        times = np.unique(np.r_[self.spans.start, self.spans.end])
        utterances = runs(times // _UTTERANCE_MS)
        inner = np.delete(times, np.r_[utterances.start, utterances.end - 1])
        return Spans(inner, inner)


class Scorer:
    """Scores segmentations against word times. Utterances without words are ignored, and so is the time `left_out`."""

    unit = "seconds of overlap"  # the unit of `mapping_matrix`

    def __init__(self, words: Segmentation, *, left_out: Segmentation | None = None) -> None:
        self._left_out = left_out or Segmentation.of([])
        words = outside(words, self._left_out)
        self._numbers = {name: number for number, name in enumerate(dict.fromkeys(words.utterance))}
        self._true = _Timeline.of(words, self._numbers)

    def __call__(self, segmentation: Segmentation, confidence: Mapping[Any, float] | None = None) -> dict[str, float]:
        """Return the measures that docs/evaluation.md defines. Given `confidence`, they include `top_entries`."""
        found, true = self._found(segmentation), self._true
        token, word, shared = self._overlaps(found)
        matrix, mapping = self._map(found, token, word, shared)
        decoded = np.array([mapping.get(cluster, -1) for cluster in range(len(found.names))], np.int64)[found.labels]
        shares = {
            "wer": edit_distances(decoded, found.edges, true.labels, true.edges) / len(true.labels),
            "purity": matrix.max(axis=1).sum() / shared.sum() if len(shared) else 0,
            "boundary_f": _f_score(found.boundaries(), true.boundaries()),
            "token_f": _f_score(found.spans, true.spans),
            "coverage": shared.sum() / max(true.spans.lengths.sum(), 1),
            "pair_precision": _pair_precision(found.labels, token, true.labels[word], shared),
        }
        scores = {name: float(100 * share) for name, share in shares.items()} | {"clusters": len(found.names)}
        dictionary = self._dictionary(found, token, word, shared)
        if confidence is not None:
            scores["top_entries"] = dictionary.top_entries(np.array([confidence.get(name, 0) for name in found.names]))
        return scores | dictionary.scores()

    def entries(self, segmentation: Segmentation) -> dict[int | str, int | str]:
        """The clusters that are sound entries, and the word of each."""
        found = self._found(segmentation)
        entries = self._dictionary(found, *self._overlaps(found)).entries()
        return {found.names[cluster]: self._true.names[word] for cluster, word in entries.items()}

    def _found(self, segmentation: Segmentation) -> _Timeline:
        return _Timeline.of(outside(segmentation, self._left_out), self._numbers)

    def _dictionary(self, found: _Timeline, token: np.ndarray, word: np.ndarray, shared: np.ndarray) -> Dictionary:
        """Match segments to true tokens one to one. Where several overlap enough, the earliest is taken."""
        either = found.spans.lengths[token] + self._true.spans.lengths[word] - shared
        pairs = np.flatnonzero(shared > MIN_OVERLAP * either)
        for side in (token, word):
            pairs = pairs[np.unique(side[pairs], return_index=True)[1]]
        words = np.full(len(found.labels), -1)
        words[token[pairs]] = self._true.labels[word[pairs]]
        return Dictionary(found.labels, words, np.bincount(self._true.labels))

    def mapping_matrix(self, segmentation: Segmentation, limit: int = 30) -> tuple[np.ndarray, list, list]:
        """Return the paper's matrix G for the largest clusters and commonest words, then those words and clusters.

        The matrix is (word, cluster), in seconds of overlap.
        """
        found = self._found(segmentation)
        return largest_part(self._map(found, *self._overlaps(found))[0] / 1000, found.names, self._true.names, limit)

    def _overlaps(self, found: _Timeline) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pair of a token and a word that overlap, and by how long."""
        true = self._true.spans
        first = np.searchsorted(np.maximum.accumulate(true.end), found.spans.start, side="right")
        near = Spans(first, np.maximum(first, np.searchsorted(true.start, found.spans.end)))
        token, word = np.repeat(np.arange(len(near)), near.lengths), near.rows()
        ours, theirs = found.spans[token], true[word]
        shared = np.minimum(ours.end, theirs.end) - np.maximum(ours.start, theirs.start)
        return token[shared > 0], word[shared > 0], shared[shared > 0]

    def _map(
        self, found: _Timeline, token: np.ndarray, word: np.ndarray, shared: np.ndarray
    ) -> tuple[scipy.sparse.coo_array, dict[int, int]]:
        types = len(self._true.names)
        cells, first, index = np.unique(found.labels[token] * types + self._true.labels[word], True, True)
        totals, order = np.bincount(index, shared), np.argsort(first)
        matrix = scipy.sparse.coo_array((totals[order], np.divmod(cells[order], types)), (len(found.names), types))
        return matrix, greedy_mapping(matrix)


def largest_part(
    matrix: scipy.sparse.coo_array, clusters: list, words: list, limit: int
) -> tuple[np.ndarray, list, list]:
    """Keep a (cluster, word) matrix's rows and columns with the largest sums, and transpose it."""
    rows, columns = (np.argsort(-matrix.sum(axis), kind="stable")[:limit] for axis in (1, 0))
    part = matrix.tocsr()[rows][:, columns].toarray().T
    order = np.argsort(part.argmax(0), kind="stable")  # brings out the diagonal
    return part[:, order], [words[column] for column in columns], [clusters[row] for row in rows[order]]


def greedy_mapping(matrix: scipy.sparse.coo_array) -> dict[int, int]:
    """Pair rows with columns one to one, the largest entry first; of equal entries, the one stored first."""
    mapping: dict[int, int] = {}
    taken, order = set(), np.argsort(-matrix.data, kind="stable")
    for row, column in zip(matrix.row[order].tolist(), matrix.col[order].tolist(), strict=True):
        if row not in mapping and column not in taken:
            mapping[row] = column
            taken.add(column)
    return mapping


def _f_score(found: Spans, true: Spans) -> float:
    matches = count_matches(found.start, found.end, true.start, true.end, TOLERANCE_MS)
    return 2 * matches / max(len(found) + len(true), 1)


def _pair_precision(clusters: np.ndarray, token: np.ndarray, words: np.ndarray, shared: np.ndarray) -> float:
    """Of all pairs of tokens within a cluster, the share whose most overlapped words are the same word."""
    order = np.lexsort((-shared, token))
    main = order[runs(token[order]).start]
    same = np.unique(clusters[token[main]] * (words.max(initial=0) + 1) + words[main], return_counts=True)[1]
    sizes = np.bincount(clusters)
    return (same * (same - 1)).sum() / max((sizes * (sizes - 1)).sum(), 1)
