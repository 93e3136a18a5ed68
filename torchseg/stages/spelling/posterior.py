"""The posterior over cuts and spellings, while the words' frequencies are estimated by expectation maximisation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from torchseg._support.compiled import Array, kernel
from torchseg._support.settings import Settings, non_negative, positive, share
from torchseg.lattice.lattice import Lattice
from torchseg.lattice.search import best_spans, bonus_for, span_posteriors
from torchseg.spans import runs
from torchseg.stages.spelling.search import Candidates
from torchseg.stages.translated import Translated

_MAX_BONUS = 40.0
_NEGLIGIBLE = 1e-3  # an expected count


@dataclass(frozen=True)
class FrequencySettings(Settings):
    """The estimation of the words' frequencies.

    Args:
        iterations: passes over the speech after each search.
        discount: subtracted from each word's expected count, so that a faint guess or two makes no word.
        translations: the share of a word's prior that comes from its sentence's translation.
        common_share: a word that is in a larger share of the translations does not count.
    """

    iterations: int = positive(5)
    discount: float = non_negative(0.5)
    translations: float = share(0.7)
    common_share: float = share(0.03)


class Posterior(NamedTuple):
    tokens: np.ndarray  # the spans of the best path
    chances: np.ndarray  # (candidate,) given that its span is a token
    expected: np.ndarray  # (candidate,) the chance that its span is a token, and is spelled so
    bonus: float  # the log weight that was added for each token


@dataclass(frozen=True)
class Decoder:
    lattice: Lattice
    weights: np.ndarray  # (span,) log weights of the cuts and the duration
    candidates: Candidates

    def decode(self, priors: np.ndarray, tokens: float, bonus: float | None = None) -> Posterior:
        """Under the candidates' priors, with a bonus that by default gives so many tokens."""
        span, (start, end), first_node = self.candidates.span, self.lattice.all_ends, self.lattice.first_node
        best = np.maximum.reduceat(joint := self.candidates.score + np.log(priors), runs(span).start)
        sums = np.bincount(span, chances := np.exp(joint - best[span]))
        weights, chances = self.weights + best + np.log(sums), chances / sums[span]
        bonus = bonus_for(tokens, start, end, weights, first_node, _MAX_BONUS) if bonus is None else bonus
        expected = chances * span_posteriors(start, end, weights + bonus, first_node)[span]
        return Posterior(best_spans(start, end, weights + bonus, first_node), chances, expected, bonus)


class Frequencies:
    """Each candidate's prior, from the expected counts in the other sentences. Its own would confirm any mistake.

    `known` has each word's count from the examples and the word list, and `total` is theirs with the concentration.
    """

    def __init__(
        self, found: Candidates, translated: Translated, known: np.ndarray, total: float, settings: FrequencySettings
    ) -> None:
        self.found, self.translated, self.settings = found, translated.words, settings
        self.known, self.total = known, total
        pairs, self._pair = np.unique(translated.sentences[found.span] * len(known) + found.word, return_inverse=True)
        self._sentence, self._word = np.divmod(pairs, len(known))

    def priors(self, expected: np.ndarray) -> np.ndarray:
        """(candidate,) from the chance that each is a token."""
        settings, own, word = self.settings, np.bincount(self._pair, expected), self._word
        counts = (np.bincount(word, own)[word] - own - settings.discount).clip(0)
        priors = (counts + self.known[word] + self.found.novelty[word]) / (own.sum() + self.total)
        if self.translated.nnz and settings.translations:
            shares, mass = self._given_translations(own)
            priors = (1 - settings.translations * mass) * priors + settings.translations * shares
        return priors[self._pair]

    def _given_translations(self, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each word's mean share of the other sentences that hold a word of this one's translation, and their sum."""
        kept, shape = own > _NEGLIGIBLE, (self.translated.shape[0], len(self.known))
        together = self.translated.T @ csr_array((own[kept], (self._sentence[kept], self._word[kept])), shape)
        together, edges = together.tocsr(), np.searchsorted(self._sentence, np.arange(shape[0] + 1))
        arrays = self.translated.indptr, self.translated.indices, together.indptr, together.indices, together.data
        shares, mass = _shares(edges, self._word, own * kept, *arrays, shape[1], self.settings.discount)
        return shares, mass[self._sentence]


@kernel
def _shares(
    edges: Array, words: Array, own: Array, first_written: Array, written: Array, first_spoken: Array, spoken: Array,
    together: Array, kinds: int, discount: float,
) -> tuple[Array, Array]:  # fmt: skip
    shares, mass, place = np.zeros(len(words)), np.zeros(len(edges) - 1), np.full(kinds, -1)
    for sentence in range(len(mass)):
        first, stop = edges[sentence], edges[sentence + 1]
        place[words[first:stop]] = np.arange(first, stop)
        columns = written[first_written[sentence] : first_written[sentence + 1]]
        for column in columns:
            total = together[first_spoken[column] : first_spoken[column + 1]].sum() - own[first:stop].sum()
            for cell in range(first_spoken[column], first_spoken[column + 1]):
                pair, count = place[spoken[cell]], together[cell] - discount
                if pair >= 0:
                    count -= own[pair]
                if count > _NEGLIGIBLE:
                    mass[sentence] += count / total / len(columns)
                    if pair >= 0:
                        shares[pair] += count / total / len(columns)
        place[words[first:stop]] = -1
    return shares, mass
