"""The prior over spellings: the words seen so far, and a model of letters for new ones."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from torchseg.stages.spelling.alphabet import BLANK, Spelled


class LetterModel(NamedTuple):
    """An n-gram model with Witten-Bell smoothing, as a machine with a state for each context. It starts in state 0."""

    log_probabilities: np.ndarray  # (state, letter); the blank ends the word
    following: np.ndarray  # (state, letter) the next state

    @classmethod
    def of(cls, words: Collection[Spelled], letters: int, order: int) -> "LetterModel":
        counts = defaultdict[Spelled, np.ndarray](lambda: np.zeros(letters))
        for word in words:
            padded = (BLANK, *word, BLANK)
            for place in range(1, len(padded)):
                for first in range(max(place - order + 1, 0), place + 1):
                    counts[padded[first:place]][padded[place]] += 1
        contexts = sorted(counts, key=len)
        states = {context: state for state, context in enumerate(dict.fromkeys([(BLANK,)[: order - 1], *contexts]))}
        chances, following = np.empty((len(states), letters)), np.full((len(states), letters), states[()], np.int32)
        longer = defaultdict(list)
        for context in contexts[1:]:
            longer[context[:-1]].append(context)
        for context in contexts:
            state, shorter, kinds = states[context], states[context[1:]], np.count_nonzero(counts[context])
            backed_off = chances[shorter] if context else 1 / letters
            chances[state] = (counts[context] + kinds * backed_off) / (counts[context].sum() + kinds)
            following[state] = following[shorter]
            for own in longer[context]:
                following[state, own[-1]] = states[own]
        return cls(np.log(chances), following)

    def log_probability(self, word: Spelled) -> float:
        state, total = 0, 0.0
        for letter in (*word, BLANK):
            state, total = self.following[state, letter], total + self.log_probabilities[state, letter]
        return total


class Trie(NamedTuple):
    """Words by their beginnings. Node 0 is the root."""

    children: np.ndarray  # (node, letter) -1 where there is none
    below: np.ndarray  # (node,) the count of all the words that begin so
    counts: np.ndarray  # (node,) the count of the word that ends here

    @classmethod
    def of(cls, counts: Mapping[Spelled, float], letters: int) -> "Trie":
        nodes: dict[Spelled, int] = {(): 0}
        paths = [[nodes.setdefault(word[:size], len(nodes)) for size in range(len(word) + 1)] for word in counts]
        trie = cls(np.full((len(nodes), letters), -1, np.int32), np.zeros(len(nodes)), np.zeros(len(nodes)))
        for (word, count), path in zip(counts.items(), paths, strict=True):
            trie.children[path[:-1], word], trie.counts[path[-1]] = path[1:], count
            trie.below[path] += count
        return trie


class Vocabulary:
    """A Dirichlet process over spellings: a word weighs its count plus `concentration` times its letters' chance."""

    def __init__(self, counts: Mapping[Spelled, float], model: LetterModel, concentration: float) -> None:
        self.counts, self.model, self.concentration = counts, model, concentration
        self.trie = Trie.of(counts, model.following.shape[1])
        self.total = concentration + sum(counts.values())
