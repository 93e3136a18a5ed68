"""Counts of which word follows which."""

import numpy as np

from torchseg._support.compiled import Array, inner, kernel

START = -1  # stands for the word before the first word of a stretch
Table = tuple[Array, Array]  # keys and counts, by open addressing
_TOTAL = -1  # stands for any following word, so its count is the total for the word before


class BigramCounts:
    """Bigram counts in a hash table, since thousands of clusters have far more pairs than a corpus has tokens."""

    def __init__(self, tokens: int) -> None:
        """Make room for `tokens` additions in all. Removing a token frees no room."""
        size = 1 << (4 * tokens + 1).bit_length()
        self.table: Table = np.zeros(size, np.int64), np.zeros(size, np.int32)

    def add(self, words: Array) -> None:
        """Count the bigrams in the words of one stretch."""
        _count(self.table, words, 1)

    def remove(self, words: Array) -> None:
        _count(self.table, words, -1)


@inner
def _slot(keys: Array, before: int, word: int) -> tuple[int, int]:
    key = (before + 2) << 24 | (word + 1)
    slot = (key * 0x9E3779B1 >> 20) & (len(keys) - 1)
    while keys[slot] and keys[slot] != key:
        slot = (slot + 1) & (len(keys) - 1)
    return slot, key


@kernel
def _count(table: Table, words: Array, step: int) -> None:
    keys, counts = table
    for index in range(len(words)):
        for word in (words[index], _TOTAL):
            slot, key = _slot(keys, words[index - 1] if index else START, word)
            keys[slot] = key
            counts[slot] += step


@inner
def bigram_ratio(table: Table, before: int, word: int, unigram: float, smoothing: float) -> float:
    """P(word | before) / P(word), where the bigram is smoothed towards the unigram by a Dirichlet prior."""
    keys, counts = table
    pairs, total = counts[_slot(keys, before, word)[0]], counts[_slot(keys, before, _TOTAL)[0]]
    return ((pairs / unigram if pairs else 0.0) + smoothing) / (total + smoothing)
