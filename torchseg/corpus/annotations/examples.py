"""What the user knows: words or sentences of part of a corpus, or the names.tsv that a report saves."""

import logging
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchseg._support.table import read_table, without_sums
from torchseg._support.text import canonical, cluster_labels, counted, interval, read_text, some_of
from torchseg.corpus.annotations.placing import placed
from torchseg.corpus.annotations.transcribed import read_transcribed
from torchseg.corpus.utterance import Utterance
from torchseg.errors import require
from torchseg.segmentation import Segment, Segmentation

log = logging.getLogger(__name__)
SLIGHT_OVERLAP = 0.08  # seconds; words that overlap by no more are trimmed, not refused
# What a spreadsheet would turn into a number, a date or a truth value. The report puts an apostrophe before it.
NOT_TEXT = (
    r"'*([.,($]?\d|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ ./-]?\d"
    r"|(true|false|wahr|falsch|vrai|faux)$)"
)
_TRUTH_VALUES = dict.fromkeys(("yes", "y", "x", "true", "1"), True) | dict.fromkeys(
    ("", "no", "n", "false", "0"), False
)


@dataclass(frozen=True, eq=False)
class Examples:
    """Tokens that the user has labelled.

    In `words`, a token's cluster is its word. In `wrong`, it is the word that the token is not, or "" if the token was
    rejected from an entry without a name. In `sentences`, it is a text whose words have no times yet; a run aligns
    them, and its stages get them among the `words`.

    The user's `glosses` are by name, and `unnamed` holds a token of each entry that has a gloss but no name yet, with
    the gloss as its cluster. Both only pass through a run to its results, so neither counts as an example.
    """

    words: Segmentation = field(default_factory=lambda: Segmentation.of([]))
    wrong: Segmentation = field(default_factory=lambda: Segmentation.of([]))
    sentences: Segmentation = field(default_factory=lambda: Segmentation.of([]))
    glosses: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    unnamed: Segmentation = field(default_factory=lambda: Segmentation.of([]), kw_only=True)

    def __len__(self) -> int:
        return len(self.words) + len(self.wrong) + len(self.sentences)

    def __str__(self) -> str:
        own, wrong = self.figures, f", and {counted(len(self.wrong), 'wrong token')}" * bool(len(self.wrong))
        counts = counted(len(self.words), "example"), counted(len(set(self.words.cluster)), "word")
        return f"{' of '.join(counts)}, {own['minutes']:.1f} minutes in all{wrong}"

    @property
    def everything(self) -> Segmentation:
        return Segmentation.of([*self.words, *self.wrong, *self.sentences])

    @property
    def utterances(self) -> set[str]:
        return set(self.everything.utterance)

    @property
    def figures(self) -> dict[str, float]:
        minutes = round(float((self.words.end - self.words.start).sum()) / 60, 2)
        counts = {"tokens": len(self.words), "words": len(set(self.words.cluster)), "wrong": len(self.wrong)}
        return counts | {"utterances": len(self.utterances), "minutes": minutes}

    def without(self, utterances: Collection[str]) -> "Examples":
        words, wrong, sentences = (part.without(utterances) for part in (self.words, self.wrong, self.sentences))
        return replace(self, words=words, wrong=wrong, sentences=sentences)


class NamedToken(NamedTuple):
    """A row of names.tsv."""

    utterance: str
    start: float
    end: float
    name: str
    wrong: bool
    cluster: str  # the cluster's number in the run that saved the file; may be empty
    gloss: str = ""  # the meaning that the user gave to the name


def read_examples(path: str | Path, tier: str | None, utterances: list[Utterance]) -> Examples:
    """Read a names.tsv, word alignments or sentences. Each utterance's words are in order, and do not overlap."""
    columns = columns_of(path := Path(path))
    if "wrong" in columns or ("name" in columns and not columns & {"word", "label", "text", "annotation"}):
        return examples_of(placed_tokens(_filled_rows(path), utterances, path), path)
    words, sentences = (
        Segmentation.of((*own[:3], _one_line(str(own.cluster))) for own in _clipped(part, utterances, path, noun))
        for part, noun in zip(read_transcribed(path, tier, utterances), ("word", "sentence"), strict=True)
    )
    return Examples(_consistent(words, path), sentences=Segmentation.of(sorted(set(sentences))))


def columns_of(path: Path) -> set[str]:
    """Return the lower-case column names of a table of tokens or clusters, or an empty set for any other file."""
    is_table = path.suffix.lower() in (".tsv", ".csv", ".txt") and not path.is_dir()
    lines = read_text(path).split("\n", 20)[:20] if is_table else []
    headers = ({cell.strip(' "').lower() for cell in re.split(r"[\t;,|]", line)} for line in lines)
    return next((own for own in headers if len(own & {"utterance", "cluster", "name", "start"}) > 1), set())


def read_named_tokens(path: Path) -> list[NamedToken]:
    """Read the rows that have a name or are marked as wrong."""
    rows = _filled_rows(path)
    require(tokens := [row for row in rows if row.name or row.wrong], f"{path}: it has glosses, but no names yet")
    if glosses := [row.gloss for row in rows if row.gloss and not row.name]:
        log.warning("%s: these glosses count once their entries have names: %s", path, some_of(glosses))
    return tokens


def _filled_rows(path: Path) -> list[NamedToken]:
    table, tokens = without_sums(read_table(path, ["utterance", "start", "end", "name"])), []
    for (place, row), cluster in zip(table, cluster_labels([row.get("cluster", "") for _, row in table]), strict=True):
        wrong = _TRUTH_VALUES.get(row.get("wrong", "").lower())
        require(wrong is not None, f"{place}: `wrong` must be empty or yes, not '{row.get('wrong')}'")
        name, gloss = (_one_line(_text(row.get(column, ""))) for column in ("name", "gloss"))
        if name or wrong or gloss:
            require(row["utterance"], f"{place}: the utterance is missing")
            times = interval(row["start"], row["end"], place)
            tokens.append(NamedToken(_text(row["utterance"]), *times, name, bool(wrong), cluster, gloss))
    require(tokens, f"{path}: no token has a name or is marked as wrong")
    if len(tokens) < len(table):
        log.info("%s: left out %s without a name", path, counted(len(table) - len(tokens), "row"))
    return tokens


def placed_tokens(tokens: list[NamedToken], utterances: list[Utterance], source: Path) -> list[NamedToken]:
    """Assign the tokens to these utterances, and give them those ids; see `placed`."""
    numbered = Segmentation.of((*token[:3], row) for row, token in enumerate(tokens))
    found = _clipped(placed(numbered, [""] * len(tokens), utterances, source), utterances, source)
    return [tokens[int(row)]._replace(utterance=name, start=start, end=end) for name, start, end, row in found]


def examples_of(tokens: list[NamedToken], source: Path) -> Examples:
    words = _consistent(Segmentation.of(token[:4] for token in tokens if token.name and not token.wrong), source)
    wrong = Segmentation.of(sorted({token[:4] for token in tokens if token.wrong}))
    for token, row in zip(wrong, matching_tokens(wrong, words), strict=True):
        both = row >= 0 and words.cluster[row] == token.cluster
        require(not both, f"{source}: in '{token.utterance}', {_described(token)} is also marked as wrong")
    unnamed = Segmentation.of(sorted({(*own[:3], own.gloss) for own in tokens if own.gloss and not own.name}))
    return Examples(words, wrong, glosses=glosses_of(tokens), unnamed=unnamed)


def glosses_of(tokens: list[NamedToken]) -> dict[str, str]:
    """Each name's gloss. One row is enough, and where rows differ, all of their senses are kept."""
    senses = defaultdict[str, list[str]](list)
    for token in tokens:
        if token.name and token.gloss:
            senses[token.name] += token.gloss.split("; ")
    return {name: "; ".join(dict.fromkeys(own)) for name, own in senses.items()}


def matching_tokens(examples: Segmentation, tokens: Segmentation) -> np.ndarray:
    """For each example, return the row of the token that shares more than half of both durations with it, or -1."""
    rows, found = defaultdict(list), np.full(len(examples), -1)
    for row, utterance in enumerate(tokens.utterance):
        rows[utterance].append(row)
    beside = {name: tokens[np.array(rows[name], np.int64)] for name in set(examples.utterance)}
    for index, example in enumerate(examples):
        if (fits := _same_token(example, beside[example.utterance])).any():
            found[index] = rows[example.utterance][fits.argmax()]
    return found


def _same_token(one: Segment, others: Segment | Segmentation) -> np.ndarray:
    """Whether the overlap is more than half of each one's duration. They must be in the same utterance."""
    shared = np.minimum(one.end, others.end) - np.maximum(one.start, others.start)
    return 2 * shared > np.maximum(one.end - one.start, others.end - others.start) + 1e-6


def as_text(cell: str) -> str:
    return "'" + cell if re.match(NOT_TEXT, cell, re.IGNORECASE) else cell


def _text(cell: str) -> str:
    return canonical(cell[1:] if cell.startswith("'") and re.match(NOT_TEXT, cell, re.IGNORECASE) else cell)


def _one_line(name: str) -> str:
    """Replace control characters, which the report's text fields cannot hold."""
    return re.sub(r"[\x00-\x1f]", " ", name).strip()


def _clipped(words: Segmentation, utterances: list[Utterance], source: Path, noun: str = "word") -> Segmentation:
    """Clip the words to their utterances, and drop those that lose half of their duration or more."""
    if not len(words):
        return words
    bounds = {own.id: (own.start, own.end) for own in utterances}
    first, last = np.reshape([bounds[name] for name in words.utterance], (-1, 2)).T
    cut = replace(words, start=np.maximum(words.start, first), end=np.minimum(words.end, last))
    kept = 2 * (cut.end - cut.start) > words.end - words.start
    require(kept.any(), f"{source}: none of its {noun}s has a duration within its utterance")
    if not kept.all():
        message = "%s: left out %s without a duration or outside the audio, such as in '%s' at %g s"
        log.warning(message, source, counted(int((~kept).sum()), noun), *next(iter(words[~kept]))[:2])
    return cut[kept]


def _consistent(words: Segmentation, source: Path) -> Segmentation:
    """Drop duplicates, and move slightly overlapping edges to their midpoint. A larger overlap is an error."""
    kept: list[Segment] = []
    for word in sorted(words, key=lambda own: (own.utterance, own.start + own.end)):
        if kept and (last := kept[-1]).utterance == word.utterance and word.start < last.end:
            if last.cluster == word.cluster and _same_token(last, word):
                continue
            middle = round((word.start + last.end) / 2, 6)
            slight = last.end - word.start <= SLIGHT_OVERLAP + 1e-6 and last.start < middle < word.end
            clash = f"in '{word.utterance}', {_described(last)} overlaps {_described(word)}"
            require(slight and last[1:3] != word[1:3], f"{source}: {clash}; correct or remove one of them")
            kept[-1], word = last._replace(end=middle), word._replace(start=middle)
        kept.append(word)
    return Segmentation.of(kept)


def _described(word: Segment) -> str:
    return f"'{word.cluster}' from {word.start:.3f} to {word.end:.3f} s"
