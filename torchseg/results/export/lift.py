"""A dictionary in LIFT 0.13, with clips and writing systems, for FieldWorks and WeSay."""

import hashlib
import logging
import re
import unicodedata
from collections import Counter
from pathlib import Path
from statistics import median
from xml.etree.ElementTree import Element, SubElement, tostring

from torchseg import __version__
from torchseg._support.files import write_bytes
from torchseg._support.text import canonical, counted
from torchseg.corpus import Utterance
from torchseg.corpus.annotations.word_lists import WordList
from torchseg.results.clips import write_clips
from torchseg.results.export.dictionary import Dictionary
from torchseg.results.export.senses import add_forms, add_text
from torchseg.results.export.sentences import Sentences
from torchseg.results.export.words import Glossary, Word, printable
from torchseg.results.export.writing_systems import UNLISTED_LANGUAGE, ldml_files, writing_systems

log = logging.getLogger(__name__)
_VERSION = "0.13"
_CLIPS_PER_ENTRY = 3


def write_lift(
    words: list[Word],
    utterances: list[Utterance],
    out: Path,
    sentences: Sentences,
    word_list: WordList,
    language: str | None,
    gloss_language: str | None,
) -> None:
    """Write an entry for each name or spelling among the words, with clips of its best tokens."""
    glossary, listed = Glossary(word_list.words), word_list.lift
    written, spoken = writing_systems(_language(language, words, word_list, glossary))
    gloss_tags = [tag for tag, _ in glossary.languages.most_common() if tag]
    glossed = writing_systems([*gloss_tags, "en"][0] if gloss_language is None else gloss_language, "--gloss_language")[
        0
    ]
    if listed.get("version", _VERSION) != _VERSION:
        log.warning(
            "The word list is LIFT %s, and its entries are copied into a %s file", listed.get("version"), _VERSION
        )

    before = _count_texts(listed, glossed)
    (dictionary := Dictionary(glossary, listed.findall("entry"), sentences, written, glossed)).add(words)
    root, by_id = Element("lift", version=_VERSION, producer=f"torchseg {__version__}"), {u.id: u for u in utterances}
    known, clips = set(listed) & set(dictionary.tokens), dict[Path, tuple[str, float, float]]()
    if known and (fields := listed.find("header/fields")) is not None:  # they define the entries' custom fields
        SubElement(root, "header").append(fields)
    for entry, own in dictionary.tokens.items():
        chosen = _chosen(own, by_id)
        if chosen[0].name or entry not in known:  # a guess does not become the sound of the user's headword
            _add_sound(entry, chosen[0], spoken)
        for word in chosen:
            _add_pronunciation(entry, word, by_id[word.utterance].speaker)
            clips[out / "audio" / _file_name(word)] = word[:3]
        root.append(entry)
    added = _count_texts(listed, glossed) - before + sum(_count_texts(own, glossed) for own in root if own not in known)
    if gloss_language is None and added and len(gloss_tags) != 1:
        log.warning("The glosses and translations are labelled as '%s'; if they are not, set --gloss_language", glossed)

    _indent(root)
    files = {out / "lexicon.lift": tostring(root, "utf-8", xml_declaration=True) + b"\n"} | ldml_files(root, out)
    write_clips(clips, utterances)
    for path, content in files.items():
        write_bytes(path, content)
    guessed = sum(not any(word.name for word in own) for own in dictionary.tokens.values())
    counts = counted(len(dictionary.tokens), "word"), guessed, len(known)
    log.info("The dictionary has %s: %d found only by a suggested spelling, and %d with the word list's ids", *counts)


def _language(given: str | None, words: list[Word], word_list: WordList, glossary: Glossary) -> str:
    """Without a tag from the user, the word list's writing system in which most of these words are found."""
    found = Counter(own.language for word in {word.written for word in words} for own in glossary.entries(word))
    tags = [
        tag for tag in dict.fromkeys([*dict(found.most_common()), *(own.language for own in word_list.words)]) if tag
    ]
    if given is not None and tags and given.lower() not in map(str.lower, tags):
        log.warning("--language is %s, but the word list is written in %s", given, " and ".join(tags))
    return [*tags, UNLISTED_LANGUAGE][0] if given is None else given


def _count_texts(node: Element, language: str) -> int:
    return sum(len(node.findall(f".//{path}[@lang='{language}']")) for path in ("gloss", "translation/form"))


def _chosen(words: list[Word], utterances: dict[str, Utterance]) -> list[Word]:
    """Choose the tokens for clips: by score, then preferring a new speaker, then by nearness to the median duration."""
    usual, ranks, seen = median(word.end - word.start for word in words), {}, Counter[str]()
    for word in sorted(words, key=lambda own: (not own.name, -own.score, abs(own.end - own.start - usual))):
        speaker = utterances[word.utterance].speaker
        ranks[word] = not word.name, -word.score, seen[speaker]
        seen[speaker] += 1
    return sorted(ranks, key=ranks.__getitem__)[:_CLIPS_PER_ENTRY]


def _add_sound(entry: Element, word: Word, spoken: str) -> None:
    """WeSay keeps a headword's recording as a form in the audio writing system. One that is there stays."""
    for node in (*entry.findall("lexical-unit"), *entry.findall("citation")):
        forms = {own.get("lang", ""): "".join(text.itertext()) for own in node for text in own.findall("text")}
        if canonical(printable(word.written)).casefold() in (canonical(own).casefold() for own in forms.values()):
            if not any("-zxxx" in tag.lower() for tag in forms):
                add_text(node, "form", spoken, _file_name(word))
            return


def _add_pronunciation(entry: Element, word: Word, speaker: str) -> None:
    """Both programs look for a bare file name in `audio`."""
    if (name := _file_name(word)) not in {media.get("href") for media in entry.iter("media")}:
        place = f"{speaker}: {word.utterance}, {word.start:.2f} to {word.end:.2f} s" + ", unchecked" * (not word.name)
        add_forms(SubElement(SubElement(entry, "pronunciation"), "media", href=name), "label", {"en": place})


def _file_name(word: Word) -> str:
    """Return a portable file name that is unique to the clip, since FieldWorks copies all clips into one folder."""
    name = canonical(printable(word.written))
    letters = re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower())[:20]
    return f"{letters or 'word'}-{hashlib.sha256(repr((*word[:3], name)).encode()).hexdigest()[:10]}.wav"


def _indent(node: Element, level: int = 0) -> None:
    """Unlike the library's `indent`, this leaves texts alone, where a space between two spans would be content."""
    if len(node) and node.tag != "text":
        node.text = "\n" + "  " * (level + 1)
        for child in node:
            _indent(child, level + 1)
            child.tail = node.text
        node[-1].tail = "\n" + "  " * level
