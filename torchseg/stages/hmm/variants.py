"""The lexicon moves of `FrequentWords`, which tell words that differ by one sound from variants of one word."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from torchseg._support.kmeans import group_means
from torchseg._support.settings import finite, non_negative, positive, share
from torchseg.spans import Spans
from torchseg.stages.hmm.distinctness import Distinctness, distances
from torchseg.stages.hmm.loop import WordLoop
from torchseg.stages.hmm.moves import Move, Moves, MoveSettings, Trainers, nearest_pairs, others_than
from torchseg.stages.hmm.sequences import bound_sides, followed, unpredictability
from torchseg.stages.hmm.splitting import BEGINNING, END, WHOLE, sliced, smaller_side, two_means, two_words
from torchseg.stages.hmm.words import Word, in_order


@dataclass(frozen=True)
class VariantMoveSettings(MoveSettings):
    """How changes to the lexicon are proposed and judged.

    Args:
        hysteresis: a split needs this much more distinctness than stops a merge, so that neither undoes the other.
        bound_pauses: a piece is bound on a side where it has less than this share of the usual number of pauses.
        bound_share: a bound piece is joined to any partner that stands there in this share of its tokens.
        max_bound: if more of the tokens' sides are bound, the sentences may have a fixed pattern.
        max_entropy: they have one if, besides, the word before leaves less than this share of a word's entropy.
        min_word_states: a word whose tokens are shorter than so many states is a click or a breath, and is dropped.
        garbage_loss: the score that a token may lose when its word is dropped, as a multiple of the unigram's weight.
        phrase_loss: the further share of its own score that it may lose, if it then decodes as several words.
        tokens_tried: about how many tokens of a word are decoded without it, to judge whether to drop it.
        replacement_share: a word that takes this share of those tokens' frames is not dropped at the same time.
    """

    hysteresis: float = non_negative(0.5)
    bound_pauses: float = share(0.2)
    bound_share: float = share(0.2)
    max_bound: float = share(0.6)
    max_entropy: float = share(0.75)
    min_word_states: float = non_negative(3.0)
    garbage_loss: float = finite(math.log(2) / 2)
    phrase_loss: float = finite(0.3)
    tokens_tried: int = positive(30)
    replacement_share: float = share(0.15)


def in_fixed_sentences(words: list[Word], regions: Spans, settings: VariantMoveSettings) -> bool:
    """Whether each word has its slot in one pattern of sentence, so that most never stand beside a pause."""
    tokens, labels, _ = in_order(words)
    bound = bound_sides(labels, followed(tokens, regions, settings.join_gap), settings.bound_pauses)
    return bool(bound[:, labels].mean() > settings.max_bound) and unpredictability(labels) < settings.max_entropy


class VariantMoves(Moves):
    """Likelihood alone cannot tell a rhyme from another voice, so `Distinctness` judges merges and splits.

    Args:
        threshold: the distinctness from which two clusters are two words.
        spoken: all the words.
    """

    settings: VariantMoveSettings

    def __init__(
        self,
        trainers: Trainers,
        weight: float,
        max_words: int,
        settings: VariantMoveSettings,
        threshold: float,
        spoken: list[Word],
    ) -> None:
        super().__init__(trainers, weight, max_words, settings)
        self.threshold, self.distinctness = threshold, Distinctness(trainers.adapted, spoken, settings.distinctness)

    def merge(self, words: list[Word]) -> list[Word]:
        """Merge clusters that are not distinct, the least distinct pair first."""
        costs = distances(words, words)
        while len(words) > 1:
            pairs = nearest_pairs(costs, self.settings.partners)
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
            for part in (WHOLE, BEGINNING, END):
                if halves := two_words(self.trainer, word.tokens, self.settings.splitting, part):
                    score = self.distinctness.of_parts(*halves, others_than(word, words))
                    yield Move("split", [word], list(halves), score - self.threshold - self.settings.hysteresis)

        return self._apply(words, (move for word in words for move in proposals(word)))

    def uncross(self, words: list[Word]) -> list[Word]:
        """Divide a cluster by its speakers if a half lies nearer to another word, so that `merge` pairs them afresh.

        The men's "two" and the women's "seven" may share a cluster, and no move of one speaker's tokens mends that.
        """

        def parts(word: Word) -> list[Word]:
            vectors, speakers = sliced(self.trainer, word.tokens), self.trainer.speakers_of(word.tokens)
            side = two_means(group_means(vectors - vectors.mean(0), speakers, self.trainer.speakers)[speakers])
            if len(words) == 1 or smaller_side(side) < self.settings.splitting.min_tokens:
                return [word]
            halves = [self.trainer.train(word.tokens[own]) for own in (side, ~side)]
            costs = distances(halves, [halves[1], *others_than(word, words)])
            return halves if costs[:, 1:].min() < costs[0, 0] else [word]

        return [part for word in words for part in parts(word)]

    def _belong_together(self, words: list[Word], follows: np.ndarray, share: float) -> Callable[[int, int, int], bool]:
        """A piece that is never beside a pause on one side is no word, so it is also joined to a rarer partner."""
        usual, labels = super()._belong_together(words, follows, share), in_order(words)[1]
        sizes, bound = np.bincount(labels), bound_sides(labels, follows, self.settings.bound_pauses)

        def together(a: int, b: int, count: int) -> bool:
            pieces = (piece for side, piece in enumerate((a, b)) if bound[side, piece])
            return usual(a, b, count) or any(count >= self.settings.bound_share * sizes[piece] for piece in pieces)

        return together

    def drop(self, words: list[Word], loop: Callable[[list[Word]], WordLoop]) -> list[Word]:
        """Drop all the garbage and phrases. A word that replaces a dropped one is judged again afterwards."""
        doubtful = words
        while doubtful and len(words) > 1:
            judged = [(*self._without(word, words, loop), word) for word in doubtful]
            doubtful, dropped, needed = [], set[Word](), set[Word]()
            for gain, replacements, word in sorted(judged, key=lambda own: -own[0]):
                if gain <= 0 or len(dropped) == len(words) - 1:
                    break
                if word in needed or replacements & dropped:
                    doubtful.append(word)
                else:
                    dropped.add(word)
                    needed |= replacements
                    self.made.append(Move("drop", [word], [], gain))
            words = [word for word in words if word not in dropped]
        return words

    def _without(
        self, word: Word, words: list[Word], loop: Callable[[list[Word]], WordLoop]
    ) -> tuple[float, set[Word]]:
        """What a token gains if its word is dropped, and the words that then replace it."""
        settings, others = self.settings, others_than(word, words)
        tried = slice(0, None, 1 + len(word) // settings.tokens_tried)
        tokens, own = word.tokens[tried], word.scores[tried].mean()
        if np.median(tokens.lengths) < settings.min_word_states * self.trainer.state_frames:
            return math.inf, set()
        pieces, labels, scores, _ = loop(others)(self.trainer.observations, self.trainer.folds, tokens)
        several = np.clip((labels >= 0).sum() / len(tokens) - 1, 0, 1)
        gain = scores.sum() / len(tokens) - own + settings.garbage_loss * self.weight
        gain += settings.phrase_loss * several * own
        frames = np.bincount(labels[labels >= 0], pieces.lengths[labels >= 0])
        replacing = np.flatnonzero(frames > settings.replacement_share * tokens.lengths.sum())
        return gain, {others[index] for index in replacing}
