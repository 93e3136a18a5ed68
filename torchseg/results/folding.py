"""Comparing words and glosses without their case, accents, tone marks and punctuation."""

import re
from functools import lru_cache

from torchseg.corpus.annotations.orthography import letters_of


@lru_cache(maxsize=100_000)
def folded(text: str) -> str:
    """The words with a space between them. Digits that begin a word stay, as in 1SG; later ones are tone numbers."""
    words = []
    for word in re.split(r"[\s.,;:/()\[\]_\"]+", text):
        digits, rest = re.findall(r"(\d*)(.*)", word.strip("?!¿¡"))[0]
        words.append(digits + "".join(letters_of(rest) if any(map(str.isalpha, rest)) else []))
    return " ".join(filter(None, words))


def meanings_in(gloss: str) -> list[str]:
    """The folded parts of a gloss such as "house; home"."""
    return list(filter(None, map(folded, re.split("[;,]", gloss))))


def holds(text: str, phrase: str) -> bool:
    """Whether a folded text has a folded phrase among its whole words."""
    return f" {phrase} " in f" {text} "
