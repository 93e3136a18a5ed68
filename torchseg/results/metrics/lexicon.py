"""Measures of the clusters as a dictionary."""

from dataclasses import dataclass

import numpy as np

MIN_OVERLAP = 0.6  # of the time that either covers, for a segment to be a token of a word
MIN_SIZE, MIN_SHARE, TOP = 3, 0.75, 100  # of an entry's cluster; the number of top entries


@dataclass(frozen=True)
class Dictionary:
    """Segments with their clusters and their true words, beside the true tokens."""

    clusters: np.ndarray  # (segment,) numbered from 0
    words: np.ndarray  # (segment,) or -1 for a segment that is no word
    occurrences: np.ndarray  # (word,) true tokens

    def scores(self) -> dict[str, float]:
        sizes, (cluster, word, count) = np.bincount(self.clusters), self._cells()
        pairs, occurrences = count * (count - 1), self.occurrences
        precision = (pairs / (sizes[cluster] - 1).clip(1)).sum() / max(sizes[sizes > 1].sum(), 1)
        recall = (pairs / (occurrences[word] - 1).clip(1)).sum() / max(occurrences[occurrences > 1].sum(), 1)
        entries = self._entries()
        shares = {
            "lexicon_precision": precision,
            "lexicon_recall": recall,
            "lexicon_f": 2 * precision * recall / max(precision + recall, 1e-12),
            "entry_precision": len(entries) / max((sizes >= MIN_SIZE).sum(), 1),
        }
        counts = {"entries": len(set(entries.values())), "possible_entries": int((occurrences >= MIN_SIZE).sum())}
        return {name: float(100 * share) for name, share in shares.items()} | counts

    def top_entries(self, confidence: np.ndarray) -> int:
        """Among the clusters of the highest (cluster,) confidence; of equals, the larger and then the earlier."""
        clusters, first, sizes = np.unique(self.clusters, return_index=True, return_counts=True)
        order, entries = np.lexsort((first, -sizes, -confidence[clusters])), self._entries()
        return len({entries[top] for top in clusters[order[sizes[order] >= MIN_SIZE][:TOP]] if top in entries})

    def _cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cluster and word that share segments, and how many."""
        types, is_word = len(self.occurrences), self.words >= 0
        cells, counts = np.unique(self.clusters[is_word] * types + self.words[is_word], return_counts=True)
        return cells // types, cells % types, counts

    def _entries(self) -> dict[int, int]:
        """The clusters that are a sound entry, and their words."""
        cluster, word, count = self._cells()
        sizes = np.bincount(self.clusters)[cluster]
        sound = (sizes >= MIN_SIZE) & (count >= MIN_SHARE * sizes)
        return dict(zip(cluster[sound].tolist(), word[sound].tolist(), strict=True))
