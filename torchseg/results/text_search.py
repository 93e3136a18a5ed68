"""Query by text: the tokens whose name, suggested spelling or gloss is a given word."""

import logging
import os
import re
from collections import Counter
from difflib import get_close_matches
from pathlib import Path, PurePath
from typing import NamedTuple

from torchseg._support.text import canonical, counted, some_of
from torchseg.corpus import audio
from torchseg.corpus.annotations.word_lists import WordList
from torchseg.errors import TorchsegError, require
from torchseg.results.export.words import Glossary, Word, read_folder
from torchseg.results.folding import folded, holds, meanings_in
from torchseg.results.search import Match

log = logging.getLogger(__name__)


class Found(NamedTuple):
    match: Match
    word: str  # a suggestion ends in a question mark, as does a suggested gloss
    gloss: str
    checked: bool


def is_recording(query: str | Path) -> bool:
    """Whether a query means a file, which may be missing. A word stays text if some other file has its name."""
    if not isinstance(query, str) or PurePath(query).suffix.lower() in audio.SUFFIXES:
        return True
    if os.path.isfile(query):  # noqa: PTH113 (unlike Path.is_file, this never raises for an odd name)
        return _may_be_a_path(query) or audio.is_audio(Path(query))
    return bool(re.match(r"(\.{0,2}|~|[a-zA-Z]:)[/\\]", query))


def search_text(folder: Path, query: str, count: int) -> list[Found]:
    """The best tokens first. It is an error if there are none."""
    require(query := " ".join(canonical(query).split()), "the query is empty; give a word, a gloss or a recording")
    words, glossary = read_folder(folder)[0], Glossary(WordList.kept_in(folder).words)
    found = [(level + _doubt(word), word) for word in words if (level := _level(query, word, glossary)) is not None]
    if not found:
        raise TorchsegError(_nothing_found(folder, query, words, glossary))
    found.sort(key=lambda own: (own[0], -own[1].score))
    sizes = [f"{label} ({size})" for label, size in Counter(word.label for _, word in found).items()]
    advice = f"; these are the first {count}" * (len(found) > count)
    log.info("Found %s of %s%s", counted(len(found), "token"), some_of(sizes), advice)
    return [Found(_match(word, cost), word.label, glossary(word), word.checked) for cost, word in found[:count]]


def _match(word: Word, cost: float) -> Match:
    return Match(*word[:3], cost, word.cluster if isinstance(word.cluster, int) else None)


def _level(query: str, word: Word, glossary: Glossary) -> int | None:
    """How a token matches, from 0 for the very word, or None if it does not."""
    if query == canonical(word.written):
        return 0
    if not (wanted := folded(query)):
        return None
    own, suggested = [part for gloss in _glosses(word, glossary) for part in meanings_in(gloss)], word.suggestion
    guessed = meanings_in(suggested.gloss)
    ways = (
        wanted == folded(word.written),
        wanted in own or wanted == folded(word.gloss),
        wanted in guessed[:1],
        wanted in guessed or any(holds(part, wanted) for part in own),
        wanted == folded(suggested.spelling) or (query == str(word.cluster) and not word.wrong),
    )
    return ways.index(True) + 1 if any(ways) else None


def _glosses(word: Word, glossary: Glossary) -> list[str]:
    """The user's gloss of a token or, without one, those of their word list, which may cover homographs."""
    return [word.gloss] if word.gloss else [text for own in glossary.entries(word.written) for text in own.meanings]


def _doubt(word: Word) -> float:
    """Orders the tokens of one level, and so stays under 1."""
    if word.name:
        return 0 if word.checked else 0.25
    return 0.9 - 0.4 * (word.suggestion.spelling_confidence or 0)


def _nothing_found(folder: Path, query: str, words: list[Word], glossary: Glossary) -> str:
    texts = {text for word in words for text in (word.written, word.suggestion.gloss, *_glosses(word, glossary))}
    known = {folded(part): part.strip() for text in sorted(texts) for part in re.split("[;,]", text) if folded(part)}
    opening = f"{query}: no such file, and " * _may_be_a_path(query)
    if not known:
        return f"{opening}{folder} has no names, spellings or glosses to find '{query}' in; search with a recording"
    wanted = folded(query)
    longer = sorted((own for own in known if wanted and own.startswith(wanted)), key=len)
    near = list(dict.fromkeys([*get_close_matches(wanted, known, 3, 0.6), *longer]))[:5]
    ending = f"; did you mean {' or '.join(known[own] for own in near)}?" * bool(near)
    return f"{opening}no word or gloss in {folder} matches '{query}'{ending}"


def _may_be_a_path(query: str) -> bool:
    """Glosses such as "he/she" and "go.PST" look the same."""
    return bool(re.search(r"[/\\]|\.\w+$", query))
