"""The user's transcribed sentences with their translations, as examples for a dictionary."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from torchseg._support.table import read_table
from torchseg._support.text import canonical, interval
from torchseg.corpus.annotations.examples import NOT_TEXT
from torchseg.results.export.words import Word
from torchseg.results.folding import folded

_SAME_SPEECH = 0.7  # the share of their joint time that a sentence and its translation must both cover
_FEWEST_WORDS = 3  # a shorter sentence hardly shows a word in use


class Sentence(NamedTuple):
    utterance: str
    start: float
    end: float
    text: str
    translation: str = ""


class Sentences:
    def __init__(self, folder: Path) -> None:
        translations = _read(folder / "translations.tsv", "translation")
        self._by_utterance = {
            name: [
                sentence._replace(translation=_translation(sentence, translations.get(name, []))) for sentence in own
            ]
            for name, own in _read(folder / "sentences.tsv", "text").items()
        }

    def showing(self, words: Iterable[Word]) -> list[Sentence]:
        """The sentences that hold a checked one of these tokens, best first: translated, and then short."""
        found = {
            sentence
            for word in words
            if word.checked
            for sentence in self._by_utterance.get(word.utterance, [])
            # The text is checked too, since another speaker's sentence may cover the same time.
            if sentence.start < (word.start + word.end) / 2 < sentence.end
            and folded(word.name) in folded(sentence.text)
        }
        sizes = {own: len(own.text.split()) for own in found}
        return sorted(found, key=lambda own: (not own.translation, sizes[own] < _FEWEST_WORDS, sizes[own], own))


def _read(path: Path, column: str) -> dict[str, list[Sentence]]:
    found = defaultdict[str, list[Sentence]](list)
    table = (
        read_table(path, ["utterance", "start", "end", column], lambda own: own.replace(" ", "_"))
        if path.exists()
        else []
    )
    for place, row in table:
        name = canonical(row["utterance"])
        name = name.removeprefix("'") if re.match(NOT_TEXT, name, re.IGNORECASE) else name
        if row[column] and not row.get("left_out"):
            text = " ".join(canonical(row[column]).split())
            found[name].append(Sentence(name, *interval(row["start"], row["end"], place), text))
    return found


def _translation(sentence: Sentence, translations: list[Sentence]) -> str:
    def shared(other: Sentence) -> float:
        joint = max(sentence.end, other.end) - min(sentence.start, other.start)
        return (min(sentence.end, other.end) - max(sentence.start, other.start)) / joint if joint else 0

    best = max(translations, key=shared, default=None)
    return best.text if best and shared(best) >= _SAME_SPEECH else ""
