"""Glosses and example sentences in a LIFT entry, which may have senses of the user's already."""

import uuid
from xml.etree.ElementTree import Element, SubElement

from torchseg._support.text import canonical
from torchseg.results.export.sentences import Sentence
from torchseg.results.export.words import marked, printable
from torchseg.results.folding import folded, holds, meanings_in

NAMESPACE = uuid.UUID("6f0c1d5e-8a43-4b7e-9d21-53c7e4a9b0f6")


def senses_of(entry: Element) -> list[Element]:
    return [node for node in entry.iter() if node.tag in ("sense", "subsense")]


def meanings(sense: Element) -> list[str]:
    texts = [*sense.findall("gloss/text"), *sense.findall("definition/form/text")]
    return [meaning for text in texts for meaning in meanings_in("".join(text.itertext()))]


def fitting(senses: list[Element], text: str) -> list[Element]:
    """The senses that share a meaning with a gloss or, failing that, whose words it holds or is among."""
    wanted = meanings_in(text)
    same = [sense for sense in senses if set(wanted) & set(meanings(sense))]
    pairs = [(sense, own, other) for sense in senses for own in meanings(sense) for other in wanted]
    return same or list(dict.fromkeys(sense for sense, own, other in pairs if holds(own, other) or holds(other, own)))


def glossed_sense(entry: Element, gloss: str, language: str) -> Element:
    """The sense for a gloss that the user gave. A sense is added only if none of the entry's can be meant."""
    if found := fitting(senses := senses_of(entry), gloss):
        return found[0]
    # A lone sense that is described only in other languages gets the gloss as a translation.
    unglossed = [
        sense
        for sense in senses
        if language not in {own.get("lang") for own in (*sense.findall("gloss"), *sense.findall("definition/form"))}
        and (len(senses) == 1 or not meanings(sense))
    ]
    sense = unglossed[0] if unglossed else new_sense(entry, gloss)
    add_text(sense, "gloss", language, gloss)
    return sense


def suggest_gloss(entry: Element, gloss: str, language: str) -> None:
    """Add a suggestion as a sense of its own, so that its marks do not fall on anything of the user's."""
    add_text(sense := new_sense(entry, gloss), "gloss", language, marked(gloss))
    mark_unchecked(sense)
    add_forms(sense, "note", {"en": "Unchecked: torchseg suggested this gloss from the translations."})


def mark_unchecked(sense: Element) -> None:
    if sense.find("trait[@name='status']") is None:
        SubElement(sense, "trait", name="status", value="Unchecked")


def new_sense(entry: Element, gloss: str = "") -> Element:
    """FieldWorks knows a sense by its id. The first one's does not depend on the gloss, which may yet be corrected."""
    key = f"{entry.get('guid') or entry.get('id')} {gloss if senses_of(entry) else ''}"
    return SubElement(entry, "sense", id=str(uuid.uuid5(NAMESPACE, key)))


def add_example(sense: Element, sentence: Sentence, written: str, gloss_language: str) -> None:
    if folded(sentence.text) not in {folded("".join(own.itertext())) for own in sense.findall("example/form/text")}:
        example = add_forms(sense, "example", {written: sentence.text})
        example.set("source", printable(f"{sentence.utterance}, {sentence.start:.2f} to {sentence.end:.2f} s"))
        if sentence.translation:
            add_forms(example, "translation", {gloss_language: sentence.translation}).set("type", "Free translation")


def add_forms(parent: Element, tag: str, texts: dict[str, str]) -> Element:
    node = SubElement(parent, tag)
    for language, text in texts.items():
        add_text(node, "form", language, text)
    return node


def add_text(parent: Element, tag: str, language: str, text: str) -> None:
    SubElement(SubElement(parent, tag, lang=language), "text").text = canonical(printable(text))
