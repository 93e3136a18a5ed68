"""Whether two clusters are two words, or one word in two voices or surroundings."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import xlogy

from torchseg.dtw import dtw
from torchseg.hmm.moves import templates_of
from torchseg.hmm.words import Word, WordTrainer
from torchseg.spans import Spans

# The weights round those of a logistic regression; docs/method.md says on what.
_BY_SIZE, _BY_SPEAKER, _BY_DURATION, _BY_LOSS = 0.4, 1.2, 1.0, 0.5
_BY_PAUSES, _PAUSE = 1.2, 3  # states of silence that make a pause
_COST, _RELATIVE_COST, _SIZE, _LOSS = 0.3, 0.82, 40, 0.14  # at which each sign is neutral
_ENOUGH = 100  # tokens, beyond which a template is no surer
_AROUND, _UNRELATED = 3, 0.45  # words that a pair's distance is set against; the distance of those that are lacking
_LEAST_LOSS = 0.07


class Distinctness:
    """A score like log odds, for two clusters being different words, from five signs.

    Two words lie far apart, both outright and beside their distance from the rest of the lexicon. Their merger
    loses held-out likelihood within each voice. The same speakers use both. Unequal durations speak against it,
    since a clipped variant lies far from its word, and so do small clusters, whose means are noisy.
    """

    def __init__(self, adapted: WordTrainer, spoken: Spans) -> None:
        self.trainer, self._spoken = adapted, np.zeros(len(adapted.observations), bool)
        self._spoken[spoken.rows()] = True
        self._adapted: Callable[[Word], Word] = cache(lambda word: adapted.train(word.tokens))
        self._by_loss = cache(self._loss_sign)

    def __call__(self, a: Word, b: Word, costs: np.ndarray, limit: float = math.inf) -> float:
        """`costs` is (2, word), from each of the two to the lexicon's other words and, in the last column, its partner.

        The slow sign is left out if the score is sure to be above `limit`.
        """
        lacking = np.full((2, max(_AROUND + 1 - costs.shape[1], 0)), _UNRELATED)
        cost, around = float(costs[:, -1].mean()), np.sort(np.c_[costs[:, :-1], lacking])[:, :_AROUND].mean()
        tokens, first = a.tokens + b.tokens, np.arange(len(a) + len(b)) < len(a)
        score = (
            math.log(cost / _COST + 0.03)
            + math.log(cost / (around + 1e-9) / _RELATIVE_COST + 0.01)
            + _BY_SIZE * math.log(min(len(a), len(b), _ENOUGH) / _SIZE)
            - _BY_SPEAKER * explained_by(self.trainer.folds.speaker[tokens.start], first)
            - _BY_PAUSES * explained_by(self._pauses(tokens), first)
            - _BY_DURATION * abs(math.log(np.median(a.tokens.lengths) / np.median(b.tokens.lengths)))
        )
        least = score + _BY_LOSS * math.log(_LEAST_LOSS)
        return least if least > limit else score + self._by_loss(a, b)

    def of_parts(self, a: Word, b: Word, others: list[Word]) -> float:
        """For two clusters that are not in the lexicon."""
        costs = distances([a, b], [*others, b])
        costs[1, -1] = costs[0, -1]
        return self(a, b, costs)

    def _pauses(self, tokens: Spans) -> np.ndarray:
        """(token,) 0 to 3, for a pause on neither side, before, after or on both."""
        reach = round(_PAUSE * self.trainer.state_frames)
        before, after = (~self._spoken.take(at, mode="clip") for at in (tokens.start - reach, tokens.end + reach))
        return before + 2 * after

    def _loss_sign(self, a: Word, b: Word) -> float:
        """What a merger loses for each unit of entropy that it saves, as a share of a token's score."""
        merged = self.trainer.train(a.tokens + b.tokens)
        loss = self._adapted(a).scores.sum() + self._adapted(b).scores.sum() - merged.scores.sum()
        entropy = xlogy(len(merged), len(merged)) - xlogy(len(a), len(a)) - xlogy(len(b), len(b))
        return _BY_LOSS * math.log(max(loss, 0) / entropy / max(merged.scores.mean(), 1) / _LOSS + _LEAST_LOSS)


def distances(words: list[Word], others: list[Word]) -> np.ndarray:
    """(word, other) DTW costs between the models' means."""
    own, theirs = (templates_of([word.pooled for word in side]) for side in (words, others))
    return dtw(own.frames, Spans.adjacent(own.lengths), theirs, quantise=True).numpy()


def explained_by(groups: np.ndarray, choice: np.ndarray) -> float:
    """The share of a (token,) choice's variance that the other tokens of the same group predict."""
    deviations = choice - choice.mean()
    errors = deviations - (np.bincount(groups, deviations)[groups] - deviations) / np.bincount(groups)[groups]
    return max(float(1 - errors @ errors / (deviations @ deviations)), 0.0)
