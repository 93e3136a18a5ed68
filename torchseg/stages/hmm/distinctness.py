"""Whether two clusters are two words, or one word in two voices or surroundings."""

import math
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import xlogy

from torchseg.dtw import dtw
from torchseg.spans import Spans
from torchseg.stages.hmm.moves import in_order, templates_of
from torchseg.stages.hmm.words import Word, WordTrainer

# docs/method.md says where the weights come from.
_BY_DISTANCE, _BY_LOSS, _BY_SIZE, _BY_SPEAKERS, _BY_CONTEXT, _BY_DURATION = 3.5, 2.5, 1.5, 2.5, 3.0, 1.5
_DISTANCE, _LOSS, _SIZE = 0.82, 0.14, 40  # at which these signs are neutral
_LEAST_LOSS, _ENOUGH = 0.07, 100  # a share of `_LOSS`; tokens, beyond which a model is no surer
_AROUND, _UNRELATED = 3, 0.45  # words that a pair's distance is set against; the distance of those that are lacking
_REACH = 3  # states from a token's edge to what counts as its neighbour


class Distinctness:
    """A score like log odds, for two clusters being different words.

    Two words lie about as far from each other as from the rest of the lexicon. Their merger loses held-out likelihood
    within each voice. The same speakers use both, beside the same words and pauses. Unequal durations speak against
    it, since a clipped variant lies far from its word, and so do small clusters, whose means are noisy.

    Args:
        adapted: trains models that follow each voice.
        spoken: all the words, between whose tokens the pauses lie.
    """

    def __init__(self, adapted: WordTrainer, spoken: list[Word]) -> None:
        self.trainer, self._word_at = adapted, np.zeros(len(adapted.observations), np.int64)  # from 1
        tokens, labels, _ = in_order(spoken)
        self._word_at[tokens.rows()] = np.repeat(labels + 1, tokens.lengths)
        # Weak keys, since a word's means are large, and most words are soon discarded.
        self._own_scores = WeakKeyDictionary[Word, float]()
        self._losses = WeakKeyDictionary[Word, WeakKeyDictionary[Word, float]]()

    def __call__(self, a: Word, b: Word, distance: float, others: np.ndarray, limit: float = math.inf) -> float:
        """`others` is (2, word), the `distances` from both to the rest of the lexicon.

        The loss is slow to find, and is taken for the least if the score is then still above `limit`.
        """
        lacking = np.full((2, max(_AROUND - others.shape[1], 0)), _UNRELATED)
        around = np.sort(np.c_[others, lacking])[:, :_AROUND].mean() + 1e-9
        tokens, first = a.tokens + b.tokens, np.arange(len(a) + len(b)) < len(a)
        score = (
            _BY_DISTANCE * math.log(distance / around / _DISTANCE + 0.01)
            + _BY_SIZE * math.log(min(len(a), len(b), _ENOUGH) / _SIZE)
            - _BY_SPEAKERS * explained_by(self.trainer.folds.speaker[tokens.start], first)
            - _BY_CONTEXT * max(explained_by(context, first) for context in self._contexts(tokens))
            - _BY_DURATION * abs(math.log(np.median(a.tokens.lengths) / np.median(b.tokens.lengths)))
        )
        least = score + _BY_LOSS * math.log(_LEAST_LOSS)
        return least if least > limit else score + _BY_LOSS * math.log(self._loss(a, b) / _LOSS + _LEAST_LOSS)

    def of_parts(self, a: Word, b: Word, others: list[Word]) -> float:
        """For two clusters that are not in the lexicon."""
        costs = distances([a, b], [b, *others])
        return self(a, b, costs[0, 0], costs[:, 1:])

    def _contexts(self, tokens: Spans) -> list[np.ndarray]:
        """Each token's word before, its word after, and the sides on which it has a pause."""
        reach = round(_REACH * self.trainer.state_frames)
        before, after = (self._word_at.take(at, mode="clip") for at in (tokens.start - reach, tokens.end + reach))
        return [before, after, (before == 0) + 2 * (after == 0)]

    def _own_score(self, word: Word) -> float:
        if word not in self._own_scores:
            self._own_scores[word] = self.trainer.train(word.tokens).scores.sum()
        return self._own_scores[word]

    def _loss(self, a: Word, b: Word) -> float:
        if b not in (known := self._losses.setdefault(a, WeakKeyDictionary())):
            known[b] = self._loss_of_merging(a, b)
        return known[b]

    def _loss_of_merging(self, a: Word, b: Word) -> float:
        """For each unit of entropy saved, as a share of a token's score."""
        merged = self.trainer.train(a.tokens + b.tokens)
        loss = self._own_score(a) + self._own_score(b) - merged.scores.sum()
        entropy = xlogy(len(merged), len(merged)) - xlogy(len(a), len(a)) - xlogy(len(b), len(b))
        return max(loss, 0) / entropy / max(merged.scores.mean(), 1)


def distances(words: list[Word], others: list[Word]) -> np.ndarray:
    """(word, other) DTW costs between the models' means."""
    own, theirs = (templates_of([word.pooled for word in side]) for side in (words, others))
    return dtw(own.frames, Spans.adjacent(own.lengths), theirs, quantise=True).numpy()


def explained_by(groups: np.ndarray, choice: np.ndarray) -> float:
    """The share of a (token,) choice's variance that the other tokens of the same group predict."""
    deviations = choice - choice.mean()
    errors = deviations - (np.bincount(groups, deviations)[groups] - deviations) / np.bincount(groups)[groups]
    return max(float(1 - errors @ errors / (deviations @ deviations)), 0.0)
