"""Glosses for clusters, from the translations of the sentences that they occur in."""

from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.special import xlogy

from torchseg._support.part import Part
from torchseg.corpus.annotations.translations import words_of_translation
from torchseg.errors import require_positive, require_share
from torchseg.segmentation import Segmentation
from torchseg.spans import grouped
from torchseg.stages.translated import incidence

__all__ = ["Glosser"]


class Glosser(Part):
    """A cluster's gloss is the translations' word that goes most strongly with it, by the G-test.

    How strong is strong enough depends on the corpus, so it is measured on translations that are shuffled.

    Args:
        false_share: the share of the glosses that may be expected by chance.
        shuffles: how often the translations are shuffled.
        max_words: the most words that a gloss offers.
        nearly_best: a further word is offered if it has this share of the best one's statistic.
    """

    def __init__(
        self, *, false_share: float = 0.2, shuffles: int = 5, max_words: int = 3, nearly_best: float = 0.7
    ) -> None:
        require_share(false_share=false_share, nearly_best=nearly_best)
        require_positive(shuffles=shuffles, max_words=max_words)
        self.false_share, self.shuffles, self.max_words, self.nearly_best = (
            false_share,
            shuffles,
            max_words,
            nearly_best,
        )

    def __call__(self, tokens: Segmentation, translations: Segmentation) -> dict[int, str]:
        """The glosses of those clusters that have one. The clusters are numbered from 0."""
        sentences = _clusters_by_translation(tokens, translations)
        numbers = {word: number for number, word in enumerate(sorted({word for own in sentences for word in own}))}
        if not numbers:
            return {}
        spoken = incidence(sentences.values(), tokens.cluster.max() + 1)
        written, words = incidence(({numbers[word] for word in own} for own in sentences), len(numbers)), list(numbers)
        pairs, random = g_statistics(spoken, written), np.random.default_rng(0)
        shuffled = (g_statistics(spoken, written[random.permutation(len(sentences))]) for _ in range(self.shuffles))
        least = self._threshold(_strongest(pairs), np.concatenate(list(map(_strongest, shuffled))))
        pairs, glosses = _where(pairs, pairs.data >= least), {}
        for cluster, rows in grouped(pairs.row).items():
            best = rows[np.argsort(-pairs.data[rows], kind="stable")[: self.max_words]]
            best = best[pairs.data[best] >= self.nearly_best * pairs.data[best[0]]]
            glosses[cluster] = "; ".join(words[column] for column in pairs.col[best])
        return glosses

    def _threshold(self, real: np.ndarray, by_chance: np.ndarray) -> float:
        """The lowest statistic at which few enough of the glosses would be chance ones.

        One more is counted than the shuffles gave, so that the strongest of mere chance pairs does not pass.
        """
        levels = np.sort(real[real > 0])
        found = len(levels) - np.searchsorted(levels, levels)
        false = 1 + (len(by_chance) - np.searchsorted(np.sort(by_chance), levels)) / self.shuffles
        return float(levels[false <= self.false_share * found].min(initial=np.inf))


def g_statistics(spoken: csr_array, written: csr_array) -> coo_array:
    """G for each (cluster, word) that share two sentences or more, and more than chance would give.

    The arguments are (sentence, cluster) and (sentence, word), with 1 where it occurs.
    """
    pairs, total = (spoken.T @ written).tocoo(), spoken.shape[0]
    both, first, second = pairs.data, spoken.sum(0)[pairs.row], written.sum(0)[pairs.col]
    cells = both, first - both, second - both, total - first - second + both
    margins = first, total - first, second, total - second
    pairs.data = 2 * (sum(xlogy(n, n) for n in cells) - sum(xlogy(n, n) for n in margins) + xlogy(total, total))
    return _where(pairs, (both > 1) & (both * total > first * second))


def _where(pairs: coo_array, kept: np.ndarray) -> coo_array:
    return coo_array((pairs.data[kept], (pairs.row[kept], pairs.col[kept])), pairs.shape)


def _strongest(pairs: coo_array) -> np.ndarray:
    return pairs.max(axis=1).toarray().ravel()


def _clusters_by_translation(tokens: Segmentation, translations: Segmentation) -> dict[tuple[str, ...], set[int]]:
    """Sentences with one translation count as one, since a repeated sentence would tie each of its words to each."""
    numbers = {name: number for number, name in enumerate(dict.fromkeys(tokens.utterance))}
    rows, middles = grouped(np.array([numbers[name] for name in tokens.utterance])), (tokens.start + tokens.end) / 2
    sentences = defaultdict(set)
    for name, start, end, text in translations:
        if name in numbers:
            own = rows[numbers[name]]
            sentences[words_of_translation(str(text))].update(
                tokens.cluster[own[(start <= middles[own]) & (middles[own] < end)]]
            )
    return sentences
