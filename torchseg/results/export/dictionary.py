"""Gathering tokens into a dictionary's entries: those of the user's word list, or new ones."""

import logging
import uuid
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from torchseg._support.text import canonical, some_of
from torchseg.results.export import senses
from torchseg.results.export.sentences import Sentences
from torchseg.results.export.words import Glossary, Word, printable

log = logging.getLogger(__name__)


class Dictionary:
    """`listed` holds the entries of a word list in LIFT. They are only ever added to."""

    def __init__(
        self, glossary: Glossary, listed: list[Element], sentences: Sentences, written: str, gloss_language: str
    ) -> None:
        self.glossary, self.listed, self.sentences = glossary, listed, sentences
        self.written, self.gloss_language = written, gloss_language
        self.tokens = defaultdict[Element, list[Word]](list)
        self._undecided = list[str]()

    def add(self, words: Iterable[Word]) -> None:
        groups = defaultdict[str, dict[str, list[Word]]](lambda: defaultdict(list))
        for word in words:
            groups[canonical(printable(word.written))][word.gloss].append(word)
        for spelling, by_gloss in sorted(groups.items()):
            entries = self._entries(spelling)
            for gloss in sorted(by_gloss, key=lambda gloss: not gloss):  # the user's glosses come first
                self._add(entries, gloss, by_gloss[gloss])
        known, now = set(self.listed), datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        for entry, own in self.tokens.items():
            if entry in known:
                entry.set("dateModified", now)  # FieldWorks skips an entry whose date has not changed
            elif not any(word.name or self.glossary.entries(word.written) for word in own):
                _mark_spelling(entry, own)
        if self._undecided:
            message = "No gloss tells these homographs of the word list apart, so the first of each was taken: %s"
            log.warning(message, some_of(list(dict.fromkeys(self._undecided))))

    def _entries(self, spelling: str) -> list[Element]:
        """The word list's entries with this spelling, or else a new one."""
        known = self.glossary.entries(spelling)
        if known and self.listed:
            return list(dict.fromkeys(self.listed[own.entry] for own in known))
        guid = str(uuid.uuid5(senses.NAMESPACE, f"{self.written} {spelling}"))  # so that a second import finds it
        senses.add_forms(
            entry := Element("entry", id=f"{spelling}_{guid}", guid=guid), "lexical-unit", {self.written: spelling}
        )
        for gloss in dict.fromkeys(gloss for own in known for gloss in own.meanings):
            senses.add_text(senses.new_sense(entry, gloss), "gloss", self.gloss_language, gloss)
        return [entry]

    def _add(self, entries: list[Element], gloss: str, words: list[Word]) -> None:
        """Add tokens of one spelling and gloss to the entry and the sense that they fit."""
        owners = {sense: entry for entry in entries for sense in senses.senses_of(entry)}
        suggested = Counter(word.suggestion.gloss for word in words if word.suggestion.gloss)
        suggestion, sentences = max(suggested, key=suggested.__getitem__, default=""), self.sentences.showing(words)
        found = senses.fitting(list(owners), gloss or suggestion)
        if not gloss and len(owners) > 1:
            # With several senses to choose from, a sentence is an example only of one that its translation names.
            named = {own: senses.fitting(list(owners), own.translation) for own in sentences}
            found = found or next((own for own in named.values() if len(own) == 1), [])
            sentences = [own for own in sentences if len(found) == 1 and named[own] == found]
        entry = owners[found[0]] if found else entries[0]
        if len(entries) > 1 and len({owners[sense] for sense in found}) != 1:
            self._undecided.append(words[0].written)
            sentences = sentences if gloss else []
        self.tokens[entry] += words

        if gloss:
            found = [senses.glossed_sense(entry, gloss, self.gloss_language)]
        elif suggestion and not any(map(senses.meanings, senses.senses_of(entry))):
            senses.suggest_gloss(entry, suggestion, self.gloss_language)
        if sentences:
            sense = (found or senses.senses_of(entry) or [senses.new_sense(entry)])[0]
            senses.add_example(sense, sentences[0], self.written, self.gloss_language)


def _mark_spelling(entry: Element, words: list[Word]) -> None:
    chances = [word.suggestion.spelling_confidence for word in words if word.suggestion.spelling_confidence is not None]
    confidence = f", with a confidence of {max(chances):.2f}" if chances else ""
    senses.add_forms(entry, "note", {"en": f"Unchecked: torchseg suggested this spelling{confidence}."})
    senses.mark_unchecked((senses.senses_of(entry) or [senses.new_sense(entry)])[0])  # only a sense has a status
