"""What the changes to the lexicon share, and the two that both stages make: joining pieces and matching speakers.

The objective is the held-out log likelihood of the tokens, plus `weight` times the log probability of their
words under a unigram model. Both grow with the corpus, so the vocabulary that they settle on does not.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from torchseg._support.settings import Settings, non_negative, positive
from torchseg.spans import Spans
from torchseg.stages.hmm.distinctness import Distinctness, DistinctnessSettings
from torchseg.stages.hmm.sequences import followed
from torchseg.stages.hmm.speakers import SpeakerMatchingSettings, matched
from torchseg.stages.hmm.splitting import SplitSettings, two_words
from torchseg.stages.hmm.words import Word, WordTrainer, average_score, in_order


@dataclass(frozen=True)
class MoveSettings(Settings):
    """How changes to the lexicon are proposed and judged.

    Args:
        partners: the nearest words that a word is tried with for a merge.
        min_joins: how often one piece must follow another for the two to be joined.
        join_gap: frames of silence that may lie between two pieces of a word, as in the closure of a stop.
        pooled_adaptation: the `adaptation` of the models that compare words across speakers.
        speaker_adaptation: the `adaptation` of the models that compare words within each speaker.
        splitting: how a cluster is divided in two.
        distinctness: how two words are told from two variants of one.
        speakers: how each speaker's clusters are matched with the words of the others.
    """

    partners: int = positive(3)
    min_joins: int = positive(8)
    join_gap: int = non_negative(8)
    pooled_adaptation: float = positive(1.0)
    speaker_adaptation: float = positive(3.0)
    splitting: SplitSettings = SplitSettings()
    distinctness: DistinctnessSettings = DistinctnessSettings()
    speakers: SpeakerMatchingSettings = SpeakerMatchingSettings()


@dataclass
class Move:
    kind: str
    old: list[Word]
    new: list[Word]
    gain: float


class Trainers(NamedTuple):
    """Moves are judged by two trainers, since two questions arise.

    Whether two clusters differ is clearest within one speaker, so `adapted` decides it. Which clusters of
    different speakers belong together can only be seen across speakers, so `pooled` decides that.
    """

    pooled: WordTrainer
    adapted: WordTrainer

    @classmethod
    def of(cls, trainer: WordTrainer, settings: MoveSettings) -> "Trainers":
        adaptations = settings.pooled_adaptation, settings.speaker_adaptation
        return cls(*(replace(trainer, adaptation=own) for own in adaptations))

    def retrained(self, words: list[Word]) -> tuple[list[Word], float]:
        """The words as `pooled` trains them, and their average token's score, which is the unit of many settings."""
        words = [self.pooled.train(word.tokens) for word in words]
        return words, max(average_score(words), 1)


class Moves:
    """Each move takes a list of words and returns the new list. `made` records the changes."""

    def __init__(self, trainers: Trainers, weight: float, max_words: int, settings: MoveSettings) -> None:
        self.trainer, self.adapted = trainers
        self.weight, self.max_words, self.settings = weight, max_words, settings
        self.made: list[Move] = []

    def join(self, words: list[Word], regions: Spans, share: float) -> list[Word]:
        """Join pieces that nearly always follow each other. Likelihood alone would join every common phrase."""
        tokens, labels, _ = in_order(words)
        follows = followed(tokens, regions, self.settings.join_gap)
        together = self._belong_together(words, follows, share)

        def proposals() -> Iterator[Move]:
            for (a, b), count in Counter(zip(labels[follows], labels[follows + 1], strict=True)).items():
                if a != b and count >= self.settings.min_joins and together(a, b, count):
                    first = follows[(labels[follows] == a) & (labels[follows + 1] == b)]
                    left = np.ones(len(tokens), bool)
                    left[first] = left[first + 1] = False
                    pairs = Spans(tokens.start[first], tokens.end[first + 1])
                    rests = [tokens[left & (labels == piece)] for piece in (a, b)]
                    move = self._move("join", [words[a], words[b]], [pairs, *rests])
                    before, after = len(tokens), len(tokens) - count  # the unigram's total changes too
                    move.gain += self.weight * (xlogy(before, before) - xlogy(after, after))
                    yield move

        return self._apply(words, proposals())

    def match_speakers(
        self, words: list[Word], unrotated: WordTrainer, distinctness: Distinctness, threshold: float
    ) -> list[Word]:
        """See `matched`. A speaker's tokens of a word are first divided if their halves are distinct."""

        def halves(word: Word, tokens: Spans) -> list[Spans]:
            found = two_words(self.trainer, tokens, self.settings.splitting)
            distinct = found and distinctness.of_parts(*found, others_than(word, words)) > threshold
            return [half.tokens for half in found] if found and distinct else []

        if self.trainer.speakers == 1 or not (parts := matched(words, unrotated, halves, self.settings.speakers)):
            return words
        self.made.append(Move("match", words, [self.trainer.train(tokens) for tokens in parts], 0))
        return self.made[-1].new

    def _belong_together(self, words: list[Word], follows: np.ndarray, share: float) -> Callable[[int, int, int], bool]:
        """A test of two words and how often the second follows. `follows` lists the tokens with no pause after them."""

        def together(a: int, b: int, count: int) -> bool:
            sizes = len(words[a]), len(words[b])
            return count >= max(share * min(sizes), share**2 / 2 * max(sizes))

        return together

    def _objective(self, words: Iterable[Word]) -> float:
        return sum(word.scores.sum() + self.weight * xlogy(len(word), len(word)) for word in words)

    def _move(self, kind: str, old: list[Word], parts: list[Spans]) -> Move:
        new = [self.trainer.train(tokens) for tokens in parts if len(tokens)]
        return Move(kind, old, new, self._objective(new) - self._objective(old))

    def _apply(self, words: list[Word], moves: Iterator[Move]) -> list[Word]:
        """Make the moves that gain, the best first, but at most one for each word."""
        words = list(words)
        for move in sorted((move for move in moves if move.gain > 0), key=lambda move: -move.gain):
            fits = len(words) + len(move.new) - len(move.old) <= max(self.max_words, len(words))
            if fits and all(word in words for word in move.old):
                words = [word for word in words if word not in move.old] + move.new
                self.made.append(move)
        return words


def nearest_pairs(costs: np.ndarray, count: int) -> list[tuple[int, int]]:
    """The pairs of words in which one is among the other's `count` nearest, by (word, word) distances."""
    without_self = costs + np.diag(np.full(len(costs), np.inf))
    nearest = without_self.argsort(1, kind="stable")[:, : min(count, len(costs) - 1)]
    return sorted({(min(a, b), max(a, b)) for a, others in enumerate(nearest.tolist()) for b in others})


def others_than(word: Word, words: list[Word]) -> list[Word]:
    return [other for other in words if other is not word]
