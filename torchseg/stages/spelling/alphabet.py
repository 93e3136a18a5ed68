"""The letters that the examples are written in."""

import unicodedata
from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

BLANK = 0  # CTC's blank, and in a model of spellings the end of a word
_ACCENTS = 200  # Unicode's combining classes from here on are marks above or below a letter

Spelled = tuple[int, ...]  # a word as numbers of letters


def graphemes(word: str) -> list[str]:
    """The letters of a word, each with its accents and tone marks. A doubled one is a single long sound."""
    letters = list[str]()
    for sign in _signs(word):
        if letters and letters[-1][0] == sign[0] and letters[-1].count(sign[0]) == 1:
            letters[-1] += sign
        else:
            letters.append(sign)
    return letters


def bases(word: str) -> set[str]:
    """Its letters without case, accents and length."""
    return {sign[0].casefold() for sign in _signs(word)}


def _signs(word: str) -> list[str]:
    signs = list[str]()
    for character in unicodedata.normalize("NFD", word):
        if signs and unicodedata.combining(character) >= _ACCENTS:
            signs[-1] += character
        else:
            signs.append(character)
    return signs


def _parts(letter: str) -> set[str]:
    signs = _signs(letter)
    accents = {f"first {mark}" for mark in signs[0][1:]} | {f"last {mark}" for mark in signs[-1][1:]}
    return bases(letter) | accents | {*["long"] * (len(signs) > 1), *["capital"] * letter[0].isupper()}


class Alphabet:
    """Numbers the letters from 1. A letter with an accent is another letter."""

    def __init__(self, letters: Sequence[str]) -> None:
        self.letters, self._numbers = list(letters), {letter: number for number, letter in enumerate(letters, 1)}

    @classmethod
    def of(cls, words: Iterable[str]) -> "Alphabet":
        return cls(sorted({letter for word in words for letter in graphemes(word)}))

    def __len__(self) -> int:
        """With the blank."""
        return 1 + len(self.letters)

    def spelled(self, word: str) -> Spelled:
        return tuple(self._numbers[letter] for letter in graphemes(word))

    def written(self, word: Iterable[int]) -> str:
        return unicodedata.normalize("NFC", "".join(self.letters[number - 1] for number in word))

    def parts(self, own_weight: float) -> Tensor:
        """(letter, part) what each is made of, so that "á" can learn from "a" and from "é". The blank is row 0."""
        parts = [{"blank"}, *map(_parts, self.letters)]
        shared = torch.tensor([[float(part in own) for part in sorted(set().union(*parts))] for own in parts])
        return torch.cat([shared, own_weight * torch.eye(len(self))], 1)
