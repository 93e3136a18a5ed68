"""Testing the letter network on words that it was not trained on."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax
from torch import Tensor

from torchseg._support.edits import edit_distances
from torchseg._support.settings import Settings, positive
from torchseg.errors import require
from torchseg.spans import grouped
from torchseg.stages.spelling.alphabet import Spelled
from torchseg.stages.spelling.network import Words
from torchseg.stages.spelling.search import SearchSettings, search
from torchseg.stages.spelling.vocabulary import Vocabulary


@dataclass(frozen=True)
class CheckSettings(Settings):
    """The test that decides whether spellings are suggested at all.

    Args:
        least_words: with fewer distinct words among the examples, nothing is trained.
        step: one in so many distinct words is kept from the first network, with all its tokens.
        max_errors: the stage gives up if a larger share of those words' letters is wrong.
    """

    least_words: int = positive(60)
    step: int = positive(8)
    max_errors: float = positive(0.6)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 < self.step <= self.least_words, "step must be from 2 to least_words")


def held_out(spellings: Sequence[Spelled], settings: CheckSettings) -> np.ndarray:
    """(token,) whether it is kept for the test. The words are counted from the rarest, so the commonest stay."""
    words = [word for word, _ in reversed(Counter(spellings).most_common())]
    tested = set(words[: -settings.step + 1 : settings.step])
    return np.array([word in tested for word in spellings])


def check(letters: Tensor, words: Words, vocabulary: Vocabulary, settings: SearchSettings) -> tuple[float, float]:
    """The share of wrong letters in the likeliest spellings, and how many are right for each that should be."""
    found, guesses, expected = search(letters, words.spans, vocabulary, settings), [], 0.0
    joint = found.score + np.log(found.priors)
    for rows in grouped(found.span).values():
        chances = softmax(joint[rows])
        guesses.append(found.spelled(found.word[rows[chances.argmax()]]))
        expected += chances.max()
    right = sum(guess == word for guess, word in zip(guesses, words.spellings, strict=True))
    errors = edit_distances(*_end_to_end(guesses), *_end_to_end(words.spellings)) / sum(map(len, words.spellings))
    return float(errors), min(1.0, (right + 1) / (float(expected) + 1))


def _end_to_end(words: Sequence[Spelled]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([letter for word in words for letter in word], np.int64), np.cumsum([0, *map(len, words)])
