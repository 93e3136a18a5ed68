"""Changes to the lexicon, each kept only if the model prefers it.

The objective is the held-out log likelihood of the tokens, plus `weight` times the log probability of their
words under a unigram model. Both grow with the corpus, so the vocabulary that they settle on does not.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import torch
from scipy.special import xlogy

from torchseg._support.kmeans import group_means, k_means
from torchseg.dtw import References, dtw, pairwise_dtw
from torchseg.spans import Spans, slice_means
from torchseg.stages.hmm.loop import WordLoop
from torchseg.stages.hmm.words import Word, WordTrainer

PARTNERS = 3  # nearest words tried for a merge
_ACROSS_VOICES = 1.0  # a merge may lose this much more, relative to its due, when judged across voices
_GROUPS_TRIED = 8  # of a word's speakers, those with the most tokens
MIN_GROUP = 8  # tokens; fewer say too little to be split off or moved together
_JOIN_GAP = 8  # frames of silence allowed between pieces, as in the closure of a stop


@dataclass
class Move:
    kind: str
    old: list[Word]
    new: list[Word]
    gain: float


class Moves:
    """Two trainers judge the moves, since two questions arise.

    Whether two clusters differ is clearest within one voice, so `adapted` decides it. Which clusters of
    different speakers belong together can only be seen across voices, so `general` decides that.
    """

    def __init__(self, general: WordTrainer, adapted: WordTrainer, weight: float, max_words: int) -> None:
        self.trainer, self.adapted, self.weight, self.max_words = general, adapted, weight, max_words
        self.made: list[Move] = []
        self._adapt = cache(lambda word: adapted.train(word.tokens))

    def _objective(self, words: Iterable[Word]) -> float:
        return sum(word.scores.sum() + self.weight * xlogy(len(word), len(word)) for word in words)

    def _move(self, kind: str, old: list[Word], parts: list[Spans]) -> Move:
        new = [self.trainer.train(tokens) for tokens in parts if len(tokens)]
        return Move(kind, old, new, self._objective(new) - self._objective(old))

    def _adapted_gain(self, move: Move) -> float:
        return self._objective(map(self._adapt, move.new)) - self._objective(map(self._adapt, move.old))

    def _apply(self, words: list[Word], moves: Iterator[Move]) -> list[Word]:
        """Make the gainful moves, the best first, but at most one for each word."""
        words = list(words)
        for move in sorted((move for move in moves if move.gain > 0), key=lambda move: -move.gain):
            fits = len(words) + len(move.new) - len(move.old) <= max(self.max_words, len(words))
            if fits and all(word in words for word in move.old):
                words = [word for word in words if word not in move.old] + move.new
                self.made.append(move)
        return words

    def merge(self, words: list[Word]) -> list[Word]:
        """Merge clusters that are one word, the most alike first."""

        @cache
        def merged(a: Word, b: Word) -> tuple[float, Move]:
            """The gain for each unit of entropy saved, and the move."""
            move, size = self._move("merge", [a, b], [a.tokens + b.tokens]), len(a) + len(b)
            return move.gain / (xlogy(size, size) - xlogy(len(a), len(a)) - xlogy(len(b), len(b))), move

        while len(words) > 1:
            costs = pairwise_dtw(templates_of([word.pooled for word in words]), quantise=True).fill_diagonal_(torch.inf)
            nearest = costs.argsort(dim=1, stable=True)[:, : min(PARTNERS, len(words) - 1)].tolist()
            pairs = sorted({(min(a, b), max(a, b)) for a, others in enumerate(nearest) for b in others})
            ranked = sorted((merged(words[a], words[b]) for a, b in pairs), key=lambda scored: -scored[0])
            alike = (move for gain, move in ranked if gain > -_ACROSS_VOICES * self.weight)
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
            speakers = self._speaker_groups(word)
            # A speaker with far more tokens of the word than the others may have two words in it.
            usual = np.median([group.sum() for group in speakers]) if speakers else 0
            halves = [half for own in speakers if own.sum() > 1.3 * usual for half in self._halves(word, own)]
            for group in speakers + halves:
                speaker = self._speakers(word.tokens[group])[0]
                own = templates_of([self.trainer.train(word.tokens[group]).pooled])
                others = [other for other in words if other is not word]
                templates = templates_of([other.means[speaker, 0] for other in others])
                costs = dtw(own.frames, Spans.adjacent(own.lengths), templates, quantise=True)
                target = others[int(costs.argmin())]
                yield self._move("transfer", [word, target], [word.tokens[~group], target.tokens + word.tokens[group]])
                theirs = self._speakers(target.tokens) == speaker
                if theirs.sum() >= MIN_GROUP:  # the speaker may have the two words the wrong way round
                    swapped = [word.tokens[~group] + target.tokens[theirs], target.tokens[~theirs] + word.tokens[group]]
                    yield self._move("transfer", [word, target], swapped)

        return self._apply(words, (move for word in words for move in proposals(word))) if len(words) > 1 else words

    def join(self, words: list[Word], regions: Spans, share: float) -> list[Word]:
        """Join pieces that nearly always follow each other. Likelihood alone would join every common phrase."""
        tokens, labels, _ = in_order(words)
        same_region = np.diff(np.searchsorted(regions.start, tokens.start, side="right")) == 0
        follows = np.flatnonzero(same_region & (tokens.start[1:] - tokens.end[:-1] <= _JOIN_GAP))
        together = self._belong_together(words, follows, share)

        def proposals() -> Iterator[Move]:
            for (a, b), count in Counter(zip(labels[follows], labels[follows + 1], strict=True)).items():
                if a != b and count >= MIN_GROUP and together(a, b, count):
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

    def _belong_together(self, words: list[Word], follows: np.ndarray, share: float) -> Callable[[int, int, int], bool]:
        """A test of two words and how often the second follows. `follows` lists the tokens with no pause after them."""

        def together(a: int, b: int, count: int) -> bool:
            sizes = len(words[a]), len(words[b])
            return count >= max(share * min(sizes), share**2 / 2 * max(sizes))

        return together

    def drop(self, words: list[Word], loop: Callable[[list[Word]], WordLoop]) -> list[Word]:
        """Drop garbage and phrases: words whose tokens silence or other words explain nearly as well."""

        def gain(word: Word) -> float:
            others = [other for other in words if other is not word]
            scores = loop(others)(self.trainer.observations, self.trainer.folds, word.tokens).scores
            # As much as a merge of two equals may lose. A phrase is not credited for saving a word.
            return float(scores.sum() - word.scores.sum()) / len(word) + self.weight * math.log(2)

        if len(words) > 1:
            gains = [gain(word) for word in words]
            if max(gains) > 0:
                self.made.append(Move("drop", [words[int(np.argmax(gains))]], [], max(gains)))
                return [word for word in words if word not in self.made[-1].old]
        return words

    def _speakers(self, tokens: Spans) -> np.ndarray:
        return self.trainer.folds.speaker[tokens.start]

    def _speaker_groups(self, word: Word) -> list[np.ndarray]:
        speakers = self._speakers(word.tokens)
        sizes = np.bincount(speakers)
        largest = np.argsort(-sizes, kind="stable")[:_GROUPS_TRIED]
        return [speakers == speaker for speaker in largest if MIN_GROUP <= sizes[speaker] < len(word)]

    def _halves(self, word: Word, group: np.ndarray, within_speakers: bool = False) -> list[np.ndarray]:
        """Masks from two-means on some of a word's tokens, or nothing if a half would be too small."""
        vectors = slice_means(torch.from_numpy(self.trainer.observations), word.tokens[group], 6).flatten(1).numpy()
        speakers = self._speakers(word.tokens[group]) * within_speakers  # so that voices decide nothing
        vectors -= group_means(vectors, speakers, speakers.max() + 1)[speakers]
        first = np.zeros_like(group)
        first[group] = side = two_means(vectors)
        return [first, group & ~first] if min(side.sum(), (~side).sum()) >= MIN_GROUP else []


def two_means(vectors: np.ndarray) -> np.ndarray:
    """The side of each of some centred vectors."""
    direction = vectors[np.square(vectors).sum(1).argmax()]
    for _ in range(10):  # start along the first principal component
        direction = vectors.T @ (vectors @ direction)
        direction /= np.linalg.norm(direction) + 1e-20
    return k_means(vectors, (vectors @ direction > 0).astype(np.int64), 2, 5).groups == 1


def in_order(words: list[Word]) -> tuple[Spans, np.ndarray, np.ndarray]:
    """All tokens in order of time, the index of each one's word, and its score per frame."""
    tokens = Spans.joined([word.tokens for word in words])
    labels = np.repeat(np.arange(len(words)), [len(word) for word in words])
    order = np.argsort(tokens.start, kind="stable")
    return tokens[order], labels[order], (np.concatenate([word.scores for word in words]) / tokens.lengths)[order]


def templates_of(means: list[np.ndarray]) -> References:
    return References(torch.from_numpy(np.concatenate(means)), np.array([len(part) for part in means]))
