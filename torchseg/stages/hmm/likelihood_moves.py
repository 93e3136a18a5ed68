"""The lexicon moves of `HMMRefinement`, each of which is kept only if it raises the objective."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import xlogy

from torchseg._support.kmeans import group_means
from torchseg._support.settings import non_negative
from torchseg.dtw import dtw, pairwise_dtw
from torchseg.spans import Spans
from torchseg.stages.hmm.loop import WordLoop
from torchseg.stages.hmm.moves import Move, Moves, MoveSettings, Trainers, nearest_pairs, others_than
from torchseg.stages.hmm.splitting import sliced, smaller_side, two_means
from torchseg.stages.hmm.words import Word, templates_of


@dataclass(frozen=True)
class LikelihoodMoveSettings(MoveSettings):
    """How changes to the lexicon are proposed and judged.

    Args:
        merge_slack: across speakers, a merge may lose this multiple of what it gains in unigram probability.
        speakers_tried: a word's tokens are split or transferred for so many of its speakers, those with the most.
    """

    merge_slack: float = non_negative(1.0)
    speakers_tried: int = non_negative(8)


class LikelihoodMoves(Moves):
    settings: LikelihoodMoveSettings

    def __init__(self, trainers: Trainers, weight: float, max_words: int, settings: LikelihoodMoveSettings) -> None:
        super().__init__(trainers, weight, max_words, settings)
        self._adapt = cache(lambda word: trainers.adapted.train(word.tokens))

    def merge(self, words: list[Word]) -> list[Word]:
        """Merge clusters that are one word, the most alike first."""

        @cache
        def merged(a: Word, b: Word) -> tuple[float, Move]:
            """The gain for each unit of entropy saved, and the move."""
            move, size = self._move("merge", [a, b], [a.tokens + b.tokens]), len(a) + len(b)
            return move.gain / (xlogy(size, size) - xlogy(len(a), len(a)) - xlogy(len(b), len(b))), move

        while len(words) > 1:
            costs = pairwise_dtw(templates_of([word.pooled for word in words]), quantise=True).numpy()
            scored = (merged(words[a], words[b]) for a, b in nearest_pairs(costs, self.settings.partners))
            ranked = sorted(scored, key=lambda own: -own[0])
            alike = (move for gain, move in ranked if gain > -self.settings.merge_slack * self.weight)
            move = next((move for move in alike if self._adapted_gain(move) > 0), None)
            if not move:
                break
            words = [word for word in words if word not in move.old] + move.new
            self.made.append(move)
        return words

    def split(self, words: list[Word]) -> list[Word]:
        """Split clusters that are two words, for everyone or for one speaker."""

        def proposals(word: Word) -> Iterator[Move]:
            everyone = np.ones(len(word), bool)
            groups = [everyone, *self._speaker_groups(word)]
            for group, within in [(everyone, True), *((group, False) for group in groups)]:
                if halves := self._halves(word, group, within):
                    leaving = min(halves, key=lambda half: (word.scores / word.tokens.lengths)[half].mean())
                    move = self._move("split", [word], [word.tokens[leaving], word.tokens[~leaving]])
                    yield replace(move, gain=self._adapted_gain(move))

        return self._apply(words, (move for word in words for move in proposals(word)))

    def transfer(self, words: list[Word]) -> list[Word]:
        """Move one speaker's tokens of a word to the word that other speakers use for them."""

        def proposals(word: Word) -> Iterator[Move]:
            speakers, others = self._speaker_groups(word), others_than(word, words)
            # A speaker with far more tokens of the word than the others may have two words in it.
            crowded = self.settings.speakers.crowded * np.median([own.sum() for own in speakers] or [0])
            halves = [half for own in speakers if own.sum() > crowded for half in self._halves(word, own)]
            for group in speakers + halves:
                speaker = self.trainer.speakers_of(word.tokens[group])[0]
                own = templates_of([self.trainer.train(word.tokens[group]).pooled])
                templates = templates_of([other.means[speaker, 0] for other in others])
                costs = dtw(own.frames, Spans.adjacent(own.lengths), templates, quantise=True)
                target = others[int(costs.argmin())]
                yield self._move("transfer", [word, target], [word.tokens[~group], target.tokens + word.tokens[group]])
                theirs = self.trainer.speakers_of(target.tokens) == speaker
                if theirs.sum() >= self.settings.splitting.min_tokens:  # the speaker may have the two words swapped
                    swapped = [word.tokens[~group] + target.tokens[theirs], target.tokens[~theirs] + word.tokens[group]]
                    yield self._move("transfer", [word, target], swapped)

        return self._apply(words, (move for word in words for move in proposals(word))) if len(words) > 1 else words

    def drop(self, words: list[Word], loop: Callable[[list[Word]], WordLoop]) -> list[Word]:
        """Drop one word that is garbage or a phrase: silence or other words explain its tokens nearly as well."""

        def gain(word: Word) -> float:
            scores = loop(others_than(word, words))(self.trainer.observations, self.trainer.folds, word.tokens).scores
            # A token may lose as much as in a merge of two equal clusters. A phrase gets no credit for being one token.
            return float(scores.sum() - word.scores.sum()) / len(word) + self.weight * math.log(2)

        if len(words) > 1:
            gains = [gain(word) for word in words]
            if max(gains) > 0:
                self.made.append(Move("drop", [worst := words[int(np.argmax(gains))]], [], max(gains)))
                return others_than(worst, words)
        return words

    def _adapted_gain(self, move: Move) -> float:
        return self._objective(map(self._adapt, move.new)) - self._objective(map(self._adapt, move.old))

    def _speaker_groups(self, word: Word) -> list[np.ndarray]:
        """A mask of the word's tokens for each speaker that is tried."""
        speakers = self.trainer.speakers_of(word.tokens)
        sizes, least = np.bincount(speakers), self.settings.splitting.min_tokens
        largest = np.argsort(-sizes, kind="stable")[: self.settings.speakers_tried]
        return [speakers == speaker for speaker in largest if least <= sizes[speaker] < len(word)]

    def _halves(self, word: Word, group: np.ndarray, within_speakers: bool = False) -> list[np.ndarray]:
        """Two masks, from two-means on some of a word's tokens, or none if a half would be too small."""
        vectors = sliced(self.trainer, word.tokens[group])
        speakers = self.trainer.speakers_of(word.tokens[group]) * within_speakers  # otherwise all count as one
        vectors -= group_means(vectors, speakers, speakers.max() + 1)[speakers]
        first = np.zeros_like(group)
        first[group] = side = two_means(vectors)
        return [first, group & ~first] if smaller_side(side) >= self.settings.splitting.min_tokens else []
