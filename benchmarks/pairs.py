"""Judging the pairs of a term discovery system."""

import numpy as np

from torchseg.spans import Spans


def same_word_sequences(first: Spans, second: Spans, words: Spans, labels: np.ndarray) -> np.ndarray:
    """Whether both fragments of each pair hold the same words, at least one. A fragment holds a word's middle."""
    middles = (words.start + words.end) / 2
    order = np.argsort(middles)

    def held(fragments: Spans) -> list[list]:
        rows = Spans(*np.searchsorted(middles[order], [fragments.start, fragments.end]))
        return [labels[order[start:end]].tolist() for start, end in rows]

    return np.array([bool(a) and a == b for a, b in zip(held(first), held(second), strict=True)], bool)
