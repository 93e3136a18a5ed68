"""Measures of the clusters as a dictionary."""

from dataclasses import dataclass

import numpy as np

MIN_OVERLAP = 0.6  # the intersection over union above which a segment is a token of a word
MIN_ENTRY_SIZE = 3  # segments in a cluster that counts as an entry
MIN_ENTRY_PURITY = 0.75  # the share of them that must be one word
TOP_CLUSTERS = 100  # the most confident clusters that `top_entries` looks at


@dataclass(frozen=True)
class Dictionary:
    """Each segment's cluster and true word, and how often each word really occurs."""

    clusters: np.ndarray  # (segment,) numbered from 0
    words: np.ndarray  # (segment,) or -1 for a segment that is no word
    occurrences: np.ndarray  # (word,) the number of true tokens

    def scores(self) -> dict[str, float]:
        sizes, (cluster, word, count) = np.bincount(self.clusters), self._cells()
        pairs, occurrences = count * (count - 1), self.occurrences
        precision = (pairs / (sizes[cluster] - 1).clip(1)).sum() / max(sizes[sizes > 1].sum(), 1)
        recall = (pairs / (occurrences[word] - 1).clip(1)).sum() / max(occurrences[occurrences > 1].sum(), 1)
        entries = self.entries()
        shares = {
            "lexicon_precision": precision,
            "lexicon_recall": recall,
            "lexicon_f": 2 * precision * recall / max(precision + recall, 1e-12),
            "entry_precision": len(entries) / max((sizes >= MIN_ENTRY_SIZE).sum(), 1),
        }
        counts = {"entries": len(set(entries.values())), "possible_entries": int((occurrences >= MIN_ENTRY_SIZE).sum())}
        return {name: float(100 * share) for name, share in shares.items()} | counts

    def top_entries(self, confidence: np.ndarray) -> int:
        """Count the words with an entry among the clusters of highest (cluster,) confidence.

        Ties go to the larger cluster, and then to the one that occurs first.
        """
        clusters, first, sizes = np.unique(self.clusters, return_index=True, return_counts=True)
        order, entries = np.lexsort((first, -sizes, -confidence[clusters])), self.entries()
        return len(
            {entries[top] for top in clusters[order[sizes[order] >= MIN_ENTRY_SIZE][:TOP_CLUSTERS]] if top in entries}
        )

    def _cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the nonzero cells of the contingency table, as arrays of cluster, word and count."""
        types, is_word = len(self.occurrences), self.words >= 0
        cells, counts = np.unique(self.clusters[is_word] * types + self.words[is_word], return_counts=True)
        return cells // types, cells % types, counts

    def entries(self) -> dict[int, int]:
        """Map each cluster that is large and pure enough to be an entry to its word."""
        cluster, word, count = self._cells()
        sizes = np.bincount(self.clusters)[cluster]
        sound = (sizes >= MIN_ENTRY_SIZE) & (count >= MIN_ENTRY_PURITY * sizes)
        return dict(zip(cluster[sound].tolist(), word[sound].tolist(), strict=True))
