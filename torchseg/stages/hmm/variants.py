"""Lexicon moves that keep words apart which differ by one sound, and gather the variants of one word."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import torch

from torchseg._support.kmeans import group_means
from torchseg.spans import Spans, slice_means
from torchseg.stages.hmm.distinctness import Distinctness, distances
from torchseg.stages.hmm.loop import WordLoop
from torchseg.stages.hmm.moves import MIN_GROUP, PARTNERS, Move, Moves, in_order, two_means
from torchseg.stages.hmm.speakers import matched
from torchseg.stages.hmm.words import Word, WordTrainer

DISTINCT = -1.0  # the usual distinctness from which two clusters are two words
_HYSTERESIS = 0.5  # of distinctness between merging and splitting, so that neither undoes the other
_PARTS = slice(0, 6), slice(0, 2), slice(4, 6)  # of a word's six slices, in which two words may differ
_VOICE_PRIOR = 3  # tokens
_BOUND, _BOUND_SHARE = 0.2, 0.2  # a piece has this share of the usual pauses at most, and its partner so often
_GARBAGE = 0.5 * math.log(2)  # in units of `weight`, what a dropped word's token may lose
_PHRASE = 0.3  # and this share of its own score, if it turns out to hold several words
_LEAST_STATES = 3  # anything briefer is a click, a breath or the edge of a recording
_TOKENS_TRIED, _STAND_IN = 30, 0.15  # of a word that may be dropped; the share of them that a stand-in takes


class VariantMoves(Moves):
    """Likelihood alone cannot tell a rhyme from another voice, so `Distinctness` judges merges and splits.

    Args:
        threshold: the distinctness from which two clusters are two words.
        spoken: all the words.
    """

    def __init__(
        self,
        general: WordTrainer,
        adapted: WordTrainer,
        weight: float,
        max_words: int,
        threshold: float,
        spoken: list[Word],
    ) -> None:
        super().__init__(general, adapted, weight, max_words)
        self.threshold, self.distinctness = threshold, Distinctness(adapted, spoken)

    def merge(self, words: list[Word]) -> list[Word]:
        """The least distinct pair first."""
        costs = distances(words, words)
        while len(words) > 1:
            nearest = (costs + np.diag(np.full(len(words), np.inf))).argsort(1)[:, : min(PARTNERS, len(words) - 1)]
            pairs = sorted({(min(a, b), max(a, b)) for a, others in enumerate(nearest.tolist()) for b in others})
            score, a, b = min((self._distinctness_of(words, costs, a, b), a, b) for a, b in pairs)
            if score >= self.threshold:
                break
            merged, kept = self.trainer.train(words[a].tokens + words[b].tokens), np.delete(range(len(words)), [a, b])
            self.made.append(Move("merge", [words[a], words[b]], [merged], self.threshold - score))
            words = [*(words[index] for index in kept), merged]
            costs = np.pad(costs[np.ix_(kept, kept)], (0, 1))
            costs[-1] = costs[:, -1] = distances([merged], words)[0]
        return words

    def _distinctness_of(self, words: list[Word], costs: np.ndarray, a: int, b: int) -> float:
        others = np.delete(costs[[a, b]], [a, b], 1)
        return self.distinctness(words[a], words[b], costs[a, b], others, self.threshold)

    def split(self, words: list[Word]) -> list[Word]:
        """Split clusters that are two words, which may differ in their beginning or their end alone."""

        def proposals(word: Word) -> Iterator[Move]:
            for part in _PARTS:
                if halves := self._two_words(word.tokens, part):
                    score = self.distinctness.of_parts(*halves, [other for other in words if other is not word])
                    yield Move("split", [word], list(halves), score - self.threshold - _HYSTERESIS)

        return self._apply(words, (move for word in words for move in proposals(word)))

    def uncross(self, words: list[Word]) -> list[Word]:
        """Divide a cluster by its speakers if a half lies nearer to another word, so that `merge` pairs them afresh.

        The men's "two" and the women's "seven" may share a cluster, and no move of one speaker's tokens mends that.
        """

        def parts(word: Word) -> list[Word]:
            vectors, speakers = self._slices(word.tokens, _PARTS[0]), self._speakers(word.tokens)
            side = two_means(group_means(vectors, speakers, self.trainer.speakers)[speakers])
            if len(words) == 1 or min(side.sum(), (~side).sum()) < MIN_GROUP:
                return [word]
            halves = [self.trainer.train(word.tokens[own]) for own in (side, ~side)]
            costs = distances(halves, [halves[1], *(other for other in words if other is not word)])
            return halves if costs[:, 1:].min() < costs[0, 0] else [word]

        return [part for word in words for part in parts(word)]

    def match_voices(self, words: list[Word], plain: WordTrainer) -> list[Word]:
        """See `matched`."""

        def halves(word: Word, tokens: Spans) -> list[Spans]:
            found, others = self._two_words(tokens, _PARTS[0]), [other for other in words if other is not word]
            distinct = found and self.distinctness.of_parts(*found, others) > self.threshold
            return [half.tokens for half in found] if found and distinct else []

        if self.trainer.speakers == 1 or not (parts := matched(words, plain, halves)):
            return words
        self.made.append(Move("match", words, [self.trainer.train(tokens) for tokens in parts], 0))
        return self.made[-1].new

    def _two_words(self, tokens: Spans, part: slice) -> tuple[Word, Word] | None:
        """By two-means on a part of the tokens, less their speakers' means, and then by their own models."""
        if len(tokens) < 2 * MIN_GROUP:
            return None
        vectors, speakers = self._slices(tokens, part), self._speakers(tokens)
        sizes = np.bincount(speakers)[:, None]
        side = two_means(
            vectors - (group_means(vectors, speakers, len(sizes)) * sizes / (sizes + _VOICE_PRIOR))[speakers]
        )
        for turn in range(3):
            if min(side.sum(), (~side).sum()) < MIN_GROUP:
                return None
            a, b = self.trainer.train(tokens[side]), self.trainer.train(tokens[~side])
            if turn == 2:
                break
            before, side = side, self.trainer.score(tokens, a) > self.trainer.score(tokens, b)
            if (side == before).all():
                break
        return a, b

    def _slices(self, tokens: Spans, part: slice) -> np.ndarray:
        """(token, feature), centred."""
        vectors = slice_means(torch.from_numpy(self.trainer.observations), tokens, 6)[:, part].flatten(1).numpy()
        return vectors - vectors.mean(0)

    def _belong_together(self, words: list[Word], follows: np.ndarray, share: float) -> Callable[[int, int, int], bool]:
        """A piece that is never beside a pause on one side is no word, so it is also joined to a rarer partner."""
        usual, labels = super()._belong_together(words, follows, share), in_order(words)[1]
        sizes, pauses = np.bincount(labels), 1 - len(follows) / len(labels)
        ends, starts = (1 - np.bincount(labels[at], minlength=len(sizes)) / sizes for at in (follows, follows + 1))

        def together(a: int, b: int, count: int) -> bool:
            bound = [sizes[piece] for piece, free in ((a, ends), (b, starts)) if free[piece] < _BOUND * pauses]
            return usual(a, b, count) or any(count >= _BOUND_SHARE * size for size in bound)

        return together

    def drop(self, words: list[Word], loop: Callable[[list[Word]], WordLoop]) -> list[Word]:
        """Drop all the garbage and phrases. One on which another's dropping relies is judged again without that."""
        doubtful = words
        while doubtful and len(words) > 1:
            judged = [(*self._without(word, words, loop), word) for word in doubtful]
            doubtful, dropped, needed = [], set[Word](), set[Word]()
            for gain, stand_ins, word in sorted(judged, key=lambda own: -own[0]):
                if gain <= 0 or len(dropped) == len(words) - 1:
                    break
                if word in needed or stand_ins & dropped:
                    doubtful.append(word)
                else:
                    dropped.add(word)
                    needed |= stand_ins
                    self.made.append(Move("drop", [word], [], gain))
            words = [word for word in words if word not in dropped]
        return words

    def _without(
        self, word: Word, words: list[Word], loop: Callable[[list[Word]], WordLoop]
    ) -> tuple[float, set[Word]]:
        """What a token gains if its word is dropped, and the words that then stand in for it."""
        others, tried = [other for other in words if other is not word], slice(0, None, 1 + len(word) // _TOKENS_TRIED)
        tokens, own = word.tokens[tried], word.scores[tried].mean()
        if np.median(tokens.lengths) < _LEAST_STATES * self.trainer.state_frames:
            return math.inf, set()
        pieces, labels, scores, _ = loop(others)(self.trainer.observations, self.trainer.folds, tokens)
        several = np.clip((labels >= 0).sum() / len(tokens) - 1, 0, 1)
        gain = scores.sum() / len(tokens) - own + _GARBAGE * self.weight + _PHRASE * several * own
        frames = np.bincount(labels[labels >= 0], pieces.lengths[labels >= 0])
        return gain, {others[index] for index in np.flatnonzero(frames > _STAND_IN * tokens.lengths.sum())}
