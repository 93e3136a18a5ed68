"""Word error rate where there are transcripts but no word times."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse

from torchseg._support.edits import edit_distances
from torchseg.results.metrics.scores import greedy_mapping, largest_part
from torchseg.segmentation import Segmentation

_MAX_PASSES = 5


class TranscriptScorer:
    """Maps clusters to words without times, then scores as usual.

    The first mapping assumes that an utterance's words share its speech equally. Each later one counts the
    pairs in the edit alignments under the mapping before. The mapping with the fewest errors is kept.
    """

    unit = "aligned tokens"  # the unit of `mapping_matrix`

    def __init__(self, transcripts: dict[str, list[str]]) -> None:
        self._names = sorted({word for words in transcripts.values() for word in words})
        index = {word: number for number, word in enumerate(self._names)}
        self._words = {name: np.array([index[word] for word in words], np.int64) for name, words in transcripts.items()}

    def __call__(self, segmentation: Segmentation) -> dict[str, float]:
        wer, _, clusters = self._align(segmentation)
        return {"wer": wer, "clusters": len(clusters)}

    def mapping_matrix(self, segmentation: Segmentation, limit: int = 30) -> tuple[np.ndarray, list, list]:
        """As `Scorer.mapping_matrix`, but counting tokens."""
        _, matrix, clusters = self._align(segmentation)
        return largest_part(matrix, clusters, self._names, limit)

    def _align(self, segmentation: Segmentation) -> tuple[float, scipy.sparse.coo_array, list]:
        index = {cluster: number for number, cluster in enumerate(segmentation.by_cluster())}
        groups, tokens, pairs = segmentation.by_utterance(), [], list[tuple]()
        for name, words in self._words.items():
            segments = groups.get(name, [])
            tokens.append(np.array([index[segment.cluster] for segment in segments], np.int64))
            durations = np.array([segment.end - segment.start for segment in segments]) + 1e-9
            if len(words) and segments:
                middles = (durations.cumsum() - durations / 2) / durations.sum()
                pairs += zip(tokens[-1], words[(middles * len(words)).astype(int)], strict=True)
        truth = list(self._words.values())
        edges = [np.cumsum([0, *map(len, side)]) for side in (tokens, truth)]
        errors, shape = list[int](), (len(index), len(self._names))
        while len(errors) < _MAX_PASSES and (len(errors) < 2 or errors[-1] < errors[-2]):
            mapping = greedy_mapping(_counted(pairs, shape))
            decoded = [np.array([mapping.get(token, -1) for token in found], np.int64) for found in tokens]
            errors.append(edit_distances(np.concatenate(decoded), edges[0], np.concatenate(truth), edges[1]))
            utterances = zip(tokens, decoded, truth, strict=True)
            pairs = [(found[i], words[j]) for found, mapped, words in utterances for i, j in _aligned(mapped, words)]
        return float(100 * min(errors) / edges[1][-1]), _counted(pairs, shape), list(index)


def _counted(pairs: list, shape: tuple[int, int]) -> scipy.sparse.coo_array:
    cells, counts = np.unique(np.array(pairs, np.int64).reshape(-1, 2), axis=0, return_counts=True)
    return scipy.sparse.coo_array((counts, tuple(cells.T)), shape)


def _aligned(a: np.ndarray, b: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the pairs of positions that a minimum edit alignment of `a` and `b` matches or substitutes."""
    ramp = np.arange(len(b) + 1)
    costs = [ramp]
    for symbol in a:
        row = np.r_[costs[-1][0] + 1, np.minimum(costs[-1][1:] + 1, costs[-1][:-1] + (b != symbol))]
        costs.append(np.minimum.accumulate(row - ramp) + ramp)
    i, j = len(a), len(b)
    while i and j:
        if costs[i][j] == costs[i - 1][j - 1] + (a[i - 1] != b[j - 1]):
            i, j = i - 1, j - 1
            yield i, j
        else:
            i, j = (i - 1, j) if costs[i][j] == costs[i - 1][j] + 1 else (i, j - 1)
