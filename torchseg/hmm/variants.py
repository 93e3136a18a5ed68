"""Moves for a lexicon that starts with each word in many variants: by voice, by context, and within phrases."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import xlogy

from torchseg.hmm.loop import WordLoop
from torchseg.hmm.moves import Move, Moves, in_order
from torchseg.hmm.words import Word, WordTrainer

_ADJACENT = 4  # frames between two tokens that are still each other's context
_SHARED = 0.7  # a word whose speakers are so like the corpus's belongs to everyone
_MOST_HEIRS = 4
_VACANCY = 2.0  # in units of `weight`, for a token that goes to a word which its speaker otherwise lacks
_PHRASE = 2.0  # in units of `weight`, for each further word that a dropped word's token turns out to hold
_TOKENS_TRIED, _STAND_IN = 30, 0.15  # of a word that may be dropped; the share of them that a stand-in takes


class VariantMoves(Moves):
    """Two words occur in the same places. Two variants of one word divide the places between them.

    Args:
        by_context: how much more a merge may lose, relative to its due, if the neighbours tell the two apart.
    """

    across_voices = 2.2

    def __init__(
        self, general: WordTrainer, adapted: WordTrainer, weight: float, max_words: int, by_context: float
    ) -> None:
        super().__init__(general, adapted, weight, max_words)
        self.by_context = by_context

    def _leniency(self, words: list[Word]) -> Callable[[Word, Word], float]:
        tokens, labels, _ = in_order(words)
        adjacent, pause = tokens.start[1:] - tokens.end[:-1] <= _ADJACENT, len(words)
        before, after = np.where(adjacent, labels[:-1], pause), np.where(adjacent, labels[1:], pause)
        contexts = np.stack([np.r_[pause, before], np.r_[after, pause]])

        def leniency(a: Word, b: Word) -> float:
            rows = np.searchsorted(tokens.start, (a.tokens + b.tokens).start)
            return self.by_context * explained_by(contexts[:, rows], np.arange(len(a) + len(b)) < len(a))

        return leniency

    def dissolve(self, words: list[Word]) -> list[Word]:
        """Share out a word of few voices: each speaker's tokens go to the word that suits them, and that they lack."""
        uses = np.stack([np.bincount(self._speakers(word.tokens), minlength=self.trainer.speakers) for word in words])
        usual = uses.sum(1, keepdims=True) * uses.sum(0) / uses.sum()
        lacking = (1 - uses / (usual + 1e-9)).clip(0)

        def proposals() -> Iterator[Move]:
            for index in np.flatnonzero(np.minimum(uses, usual).sum(1) <= _SHARED * uses.sum(1)):
                word, speakers = words[index], self._speakers(words[index].tokens)
                fits = [np.bincount(speakers, self.trainer.score(word.tokens, other), len(uses.T)) for other in words]
                appeal = np.stack(fits) + _VACANCY * self.weight * uses[index] * lacking
                appeal[index] = -np.inf
                targets = appeal.argmax(0)[speakers]
                if len(heirs := np.unique(targets)) <= _MOST_HEIRS:
                    parts = [words[heir].tokens + word.tokens[targets == heir] for heir in heirs]
                    move = self._move("dissolve", [word, *(words[heir] for heir in heirs)], parts)
                    due = self.weight * (_concentration(move.new) - _concentration(move.old))
                    move.gain = min(move.gain + self.across_voices * due, self._adapted_gain(move))
                    yield move

        return self._apply(words, proposals()) if len(words) > 2 else words

    def drop(self, words: list[Word], loop: Callable[[list[Word]], WordLoop]) -> list[Word]:
        """Drop all the garbage and phrases at once, but for those on which another's dropping relies."""
        proposals = []
        for word in words if len(words) > 1 else ():
            others = [other for other in words if other is not word]
            tried = slice(0, None, 1 + len(word) // _TOKENS_TRIED)
            tokens = word.tokens[tried]
            pieces, labels, scores, _ = loop(others)(self.trainer.observations, self.trainer.folds, tokens)
            further = max((labels >= 0).sum() / len(tokens) - 1, 0)
            loss = word.scores[tried].mean() - scores.sum() / len(tokens)
            frames = np.bincount(labels[labels >= 0], pieces.lengths[labels >= 0])
            stand_ins = {others[index] for index in np.flatnonzero(frames > _STAND_IN * tokens.lengths.sum())}
            proposals.append((self.weight * (math.log(2) + _PHRASE * further) - loss, word, stand_ins))
        dropped, needed = set[Word](), set[Word]()
        for gain, word, stand_ins in sorted(proposals, key=lambda proposal: -proposal[0]):
            if gain > 0 and word not in needed and not stand_ins & dropped and len(dropped) < len(words) - 1:
                dropped.add(word)
                needed |= stand_ins
                self.made.append(Move("drop", [word], [], gain))
        return [word for word in words if word not in dropped]


def explained_by(contexts: np.ndarray, choice: np.ndarray) -> float:
    """The share of a (token,) choice's variance that other tokens in the same (side, token) contexts predict."""
    deviations = choice - choice.mean()
    guesses = sum((np.bincount(side, deviations)[side] - deviations) / np.bincount(side)[side] for side in contexts)
    errors = deviations - np.clip(guesses, deviations.min(), deviations.max())
    return max(float(1 - errors @ errors / (deviations @ deviations)), 0.0)


def _concentration(words: list[Word]) -> float:
    return sum(xlogy(len(word), len(word)) for word in words)
