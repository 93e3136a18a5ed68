"""A folder's tokens with all that is known of them: the user's names and glosses, and the run's suggestions."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from torchseg._support.text import canonical
from torchseg.corpus import Utterance
from torchseg.corpus.annotations.examples import columns_of
from torchseg.corpus.annotations.word_lists import KnownWord
from torchseg.errors import require
from torchseg.results.export.naming import named
from torchseg.results.export.tables import read_utterances
from torchseg.results.suggestions import Suggestion, read_suggestions
from torchseg.segmentation import Segmentation

UNCHECKED = "?"  # follows a suggestion wherever it stands beside what the user gave


class Word(NamedTuple):
    """A token. The fields from `name` to `score` are those of `Named`."""

    utterance: str
    start: float
    end: float
    cluster: int | str
    name: str
    gloss: str
    checked: bool
    wrong: bool
    score: float
    suggestion: Suggestion

    @property
    def written(self) -> str:
        return self.name or self.suggestion.spelling

    @property
    def label(self) -> str:
        """The name, or the suggested spelling with its mark, or the cluster's number."""
        return self.name or marked(self.suggestion.spelling) or str(self.cluster)


def read_folder(
    folder: Path, names: Path | None = None, least_confidence: float | None = 0.0
) -> tuple[list[Word], list[Utterance]]:
    """Read a folder made by `train` or `segment`. With None for the confidence, all spellings are left out."""
    tokens, utterances = Segmentation.read(folder / "segments.tsv"), read_utterances(folder / "utterances.tsv")
    strangers = set(tokens.utterance) - {utterance.id for utterance in utterances}
    require(not strangers, f"{folder / 'utterances.tsv'} lacks the utterance '{min(strangers, default='')}'")
    lexicon = folder / "lexicon.tsv"
    suggestions = read_suggestions(lexicon) if lexicon.exists() and "cluster" in columns_of(lexicon) else {}
    for cluster, own in suggestions.items():
        if least_confidence is None or (own.spelling_confidence or 0) < least_confidence:
            suggestions[cluster] = Suggestion(gloss=own.gloss)
    labels = named(tokens, utterances, folder, names)
    # What was suggested for a cluster does not hold for a token that the user rejected, or named as another word.
    votes = defaultdict[int | str, Counter[str]](Counter)
    for token, label in zip(tokens, labels, strict=True):
        votes[token.cluster][label.name] += not label.wrong
    usual = {cluster: own.most_common(1)[0][0] for cluster, own in votes.items()}
    words = []
    for token, label in zip(tokens, labels, strict=True):
        belongs = not label.wrong and label.name == usual[token.cluster]
        own = suggestions.get(str(token.cluster), Suggestion()) if belongs else Suggestion()
        words.append(Word._make((*token, *label, own)))
    return words, utterances


class Glossary:
    """The gloss to show for a token: the one that the user gave, or their word list's, or the suggested one."""

    def __init__(self, known: list[KnownWord]) -> None:
        self._known = defaultdict[str, list[KnownWord]](list)
        for own in known:
            self._known[own.word.casefold()].append(own)
        self.languages = Counter(
            tag for own in known for sense in own.senses for tag in sense.glosses or sense.definitions
        )

    def entries(self, word: str) -> list[KnownWord]:
        """The entries with this spelling. Another case or a variant counts only if nothing fits better."""
        found = self._known.get((word := canonical(word)).casefold(), [])
        found = [own for own in found if own.word == word] or found
        return [own for own in found if not own.is_variant] or found

    def __call__(self, word: Word) -> str:
        texts = (sense.glosses or sense.definitions for own in self.entries(word.written) for sense in own.senses)
        listed = dict.fromkeys(own[max(own, key=self.languages.__getitem__)] for own in texts if own)
        return word.gloss or "; ".join(listed) or marked(word.suggestion.gloss)


def marked(suggestion: str) -> str:
    return suggestion and suggestion + UNCHECKED


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", text)  # XML cannot hold control characters
