"""Whether two clusters are two words, or one word in two voices or surroundings."""

import math
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import xlogy

from torchseg._support.settings import Settings, finite, non_negative, positive, read_weights
from torchseg.dtw import dtw
from torchseg.spans import Spans
from torchseg.stages.hmm.words import Word, WordTrainer, in_order, templates_of

WEIGHTS_FILE = Path(__file__).with_suffix(".yaml")
_FITTED = read_weights(WEIGHTS_FILE)
_MIN_DISTANCE, _MIN_LOSS = 0.0082, 0.0098  # added before logs are taken; the weights are fitted with these


@dataclass(frozen=True)
class DistinctnessWeights(Settings):
    """The weights of the signs that two clusters are two words. They are fitted, and read from distinctness.yaml.

    Args:
        distance: the log of their DTW distance, relative to their distances from the nearest other words.
        size: the log of the smaller one's number of tokens, since a small cluster's means are noisy.
        speakers: minus how well a token's speaker predicts its cluster.
        context: minus how well the word before it, the word after it or the pauses beside it predict its cluster.
        duration: minus the difference of their log durations, since a clipped variant lies far from its word.
        loss: the log of the held-out likelihood that a merge would lose within each speaker.
        bias: the constant term.
    """

    distance: float = finite(_FITTED["distance"])
    size: float = finite(_FITTED["size"])
    speakers: float = finite(_FITTED["speakers"])
    context: float = finite(_FITTED["context"])
    duration: float = finite(_FITTED["duration"])
    loss: float = non_negative(_FITTED["loss"])
    bias: float = finite(_FITTED["bias"])


@dataclass(frozen=True)
class DistinctnessSettings(Settings):
    """How the signs are measured.

    Args:
        neighbours: the nearest other words that a pair's distance is compared with.
        missing_distance: the distance that stands for each of those, if the lexicon has too few words.
        max_size: the number of tokens beyond which a cluster's model is no surer.
        context_states: how far from a token's edge, in states, the word beside it is looked for.
        weights: the weights of the signs.
    """

    neighbours: int = positive(3)
    missing_distance: float = positive(0.45)
    max_size: int = positive(100)
    context_states: float = positive(3.0)
    weights: DistinctnessWeights = DistinctnessWeights()


class Distinctness:
    """The log odds that two clusters are different words, by a logistic regression on six signs.

    Args:
        adapted: trains models that are adapted to each speaker.
        spoken: all the words, which give each token its context.
        settings: how the signs are measured and weighed.
    """

    def __init__(self, adapted: WordTrainer, spoken: list[Word], settings: DistinctnessSettings) -> None:
        self.settings = settings
        self.trainer, self._word_at = adapted, np.zeros(len(adapted.observations), np.int64)  # 0 in pauses
        tokens, labels, _ = in_order(spoken)
        self._word_at[tokens.rows()] = np.repeat(labels + 1, tokens.lengths)
        # Weak keys, since a word's means are large, and most words are soon discarded.
        self._own_scores = WeakKeyDictionary[Word, float]()
        self._losses = WeakKeyDictionary[Word, WeakKeyDictionary[Word, float]]()

    def __call__(self, a: Word, b: Word, distance: float, others: np.ndarray, limit: float = math.inf) -> float:
        """`others` is (2, word), the `distances` from both to the rest of the lexicon.

        The loss is slow to find. If the score would exceed `limit` even with no loss, that lower bound is returned.
        """
        weights = self.settings.weights
        signs = self.quick_signs(a, b, distance, others)
        score = weights.bias + sum(getattr(weights, name) * sign for name, sign in signs.items())
        least = score + weights.loss * math.log(_MIN_LOSS)
        return least if least > limit else score + weights.loss * self.loss_sign(a, b)

    def quick_signs(self, a: Word, b: Word, distance: float, others: np.ndarray) -> dict[str, float]:
        """All the signs but the loss, by the names of their weights."""
        count = self.settings.neighbours
        missing = np.full((2, max(count - others.shape[1], 0)), self.settings.missing_distance)
        around = np.sort(np.c_[others, missing])[:, :count].mean() + 1e-9
        tokens, first = a.tokens + b.tokens, np.arange(len(a) + len(b)) < len(a)
        return {
            "distance": math.log(distance / around + _MIN_DISTANCE),
            "size": math.log(min(len(a), len(b), self.settings.max_size)),
            "speakers": -explained_by(self.trainer.speakers_of(tokens), first),
            "context": -max(explained_by(context, first) for context in self._contexts(tokens)),
            "duration": -abs(math.log(np.median(a.tokens.lengths) / np.median(b.tokens.lengths))),
        }

    def loss_sign(self, a: Word, b: Word) -> float:
        if b not in (known := self._losses.setdefault(a, WeakKeyDictionary())):
            known[b] = self._loss_of_merging(a, b)
        return math.log(known[b] + _MIN_LOSS)

    def of_parts(self, a: Word, b: Word, others: list[Word]) -> float:
        """The score of two clusters that are not yet in the lexicon of `others`."""
        costs = distances([a, b], [b, *others])
        return self(a, b, costs[0, 0], costs[:, 1:])

    def _contexts(self, tokens: Spans) -> list[np.ndarray]:
        """Each token's word before, its word after, and the sides on which it has a pause."""
        reach = round(self.settings.context_states * self.trainer.state_frames)
        before, after = (self._word_at.take(at, mode="clip") for at in (tokens.start - reach, tokens.end + reach))
        return [before, after, (before == 0) + 2 * (after == 0)]

    def _own_score(self, word: Word) -> float:
        if word not in self._own_scores:
            self._own_scores[word] = self.trainer.train(word.tokens).scores.sum()
        return self._own_scores[word]

    def _loss_of_merging(self, a: Word, b: Word) -> float:
        """The log likelihood lost for each unit of entropy saved, as a share of a token's score."""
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
