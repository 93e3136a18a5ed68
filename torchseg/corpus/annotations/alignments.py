"""Reading word times, transcripts and discovered terms."""

import logging
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from torchseg._support.table import is_total, read_table, without_sums
from torchseg._support.text import canonical, counted, interval, number, read_lines, seconds, some_of, whole
from torchseg.corpus.annotations.elan import read_elan
from torchseg.corpus.annotations.labels import is_no_speech, without_punctuation
from torchseg.corpus.annotations.links import by_name
from torchseg.corpus.annotations.names import file_names
from torchseg.corpus.annotations.placing import placed
from torchseg.corpus.annotations.textgrid import read_textgrid
from torchseg.corpus.annotations.tiers import (
    Tier,
    are_sentences,
    names_other_labels,
    names_phones,
    names_words,
    word_tiers,
)
from torchseg.corpus.corpus import Corpus
from torchseg.corpus.paths import normal, visible_files
from torchseg.corpus.times import TimeColumns
from torchseg.corpus.utterance import Utterance
from torchseg.errors import TorchsegError, require
from torchseg.segmentation import Segmentation

log = logging.getLogger(__name__)
_TIME = r"[-+]?[\d.,:]++(?:[eE][-+]?\d+)?"
# Names may hold spaces and digits, so a one-word label is tried first.
_WRD = [re.compile(rf"(.*\S)\s++({_TIME})\s++({_TIME})\s++({label})") for label in (r"\S+", ".+")]
_TIERED = ".eaf", ".textgrid"  # of two files with one name, the later kind is read
_TIER_COLUMNS = "tier", "tier name", "tier_name", "type", "level"
_COLUMNS = dict.fromkeys(("word", "label", "text", "annotation"), "cluster")
_COLUMNS |= dict.fromkeys(("file", "filename", "recording", "id"), "utterance")
Row = tuple[str, float, float, str, str]  # the utterance's name, start, end, word and owner


@dataclass(frozen=True, eq=False)
class Words(Segmentation):
    """Words as read from a file. `cluster` holds the word, and `utterance` the name that the file uses."""

    owners: list[str] = field(default_factory=list)  # each word's speaker, "channel N" (from 0), both, or ""

    @classmethod
    def of_rows(cls, rows: list[Row]) -> "Words":
        words = Segmentation.of((canonical(name), start, end, canonical(word)) for name, start, end, word, _ in rows)
        return cls(**vars(words), owners=[row[4] for row in rows])


def read_alignments(
    path: str | Path, tier: str | None = None, speakers: Collection[str] = (), *, utterances: Sequence[Utterance] = ()
) -> Words:
    """Read a .wrd, CTM, TextGrid, ELAN file, class file or table, or a folder of them."""
    path, project = Path(path), Project(utterances, speakers)
    found = {file: rows_of(file, name, tier, project) for name, file in annotation_files(path).items()}
    if longer := [file for file, own in found.items() if _hold_sentences(own)]:
        advice = "choose a tier of words with the `tier` setting; sentences can be examples, or `transcripts`"
        require(len(longer) < sum(map(bool, found.values())), f"{longer[0]} holds sentences, not words; {advice}")
        names = some_of([file.name for file in longer])
        log.warning("%s: left out %s of sentences without word times: %s", path, counted(len(longer), "file"), names)
    _require_apart(found := {file: own for file, own in found.items() if file not in longer})
    rows = [row for own in found.values() for row in own]
    rows = rows if tier and names_phones(tier) else as_words(rows, path)  # SAMPA writes sounds with punctuation
    require(rows, f"{path}: found no words")
    return Words.of_rows(rows)


def _hold_sentences(rows: list[Row]) -> bool:
    labels = {row[3] for row in rows}
    return 2 * sum(" " in own for own in labels) > len(labels) and are_sentences([row[1:4] for row in rows])


def _require_apart(files: dict[Path, list[Row]]) -> None:
    """Two versions of one ELAN file would count every word twice."""
    holders = dict[tuple[str, float, float, str], Path]()
    for file, rows in files.items():
        for name, start, end, _, owner in rows:
            other = holders.setdefault((name, start, end, owner), file)
            require(
                other == file, f"{other} and {file} both have the word at {start:g} s of '{name}'; keep one of them"
            )


def read_words(
    path: str | Path, tier: str | None, utterances: list[Utterance], keep_others: bool = False
) -> Segmentation:
    """Read alignments, and assign each word to one of these utterances; see `placed`."""
    words = read_alignments(path, tier, utterances=utterances)
    return placed(words, words.owners, utterances, path, keep_others)


def words_of_corpus(words: Segmentation, corpus: Corpus, source: object) -> Segmentation:
    """Assign words that are already read to the corpus's utterances; see `placed`."""
    return placed(words, getattr(words, "owners", [""] * len(words)), corpus.utterances, source)


def placed_rows(rows: list[Row], utterances: list[Utterance], source: object) -> Segmentation:
    return placed(own := Words.of_rows(rows), own.owners, utterances, source) if rows else Segmentation.of([])


def annotation_files(folder: Path) -> dict[str, Path]:
    """A folder's files of one format, or a single file, by the name of the recording that each may be of."""
    if not folder.is_dir():
        return {folder.stem: folder}
    found = list(visible_files(folder))
    for suffixes in (_TIERED, [".ctm"], [".wrd"], [".class"], [".csv"]):
        own = [file for suffix in suffixes for file in found if file.suffix.lower() == suffix]
        if names := {file.relative_to(folder).with_suffix("").as_posix(): file for file in own}:
            if len(names) < len(own):
                log.warning("%s: where a TextGrid and an ELAN file share a name, the TextGrid is read", folder)
            return names
    return {}


class Project:
    """The corpus that annotations belong to, as far as it is known."""

    def __init__(self, utterances: Sequence[Utterance] = (), speakers: Collection[str] = ()) -> None:
        self.speakers, names = {*speakers, *(own.speaker for own in utterances)}, file_names(list(utterances))
        self._names = {normal(own.path): names[own.id] for own in utterances}
        self._recordings = by_name(self._names)

    def tiers_of(self, path: Path, name: str) -> tuple[list[Tier], str]:
        """A TextGrid's or an ELAN file's tiers without pauses and noises, and the name of its recording."""
        is_elan = path.suffix.lower() == ".eaf"
        tiers, audio = read_elan(path, self._recordings) if is_elan else (read_textgrid(path), None)
        tiers = [tier._replace(intervals=[own for own in tier.intervals if not is_no_speech(own[2])]) for tier in tiers]
        return tiers, self._names[audio] if audio else name


def rows_of(path: Path, name: str, wanted: str | None, project: Project) -> list[Row]:
    if has_tiers(path):
        tiers, name = project.tiers_of(path, name)
        return [
            row for own in word_tiers(tiers, wanted, project.speakers, path) for row in rows_of_tier(own, name, path)
        ]
    if (suffix := path.suffix.lower()) in (".class", ".classes"):
        return [(name, start, end, str(cluster), "") for name, start, end, cluster in read_classes(path)]
    rows = (
        rows_of_table(path, wanted=wanted) if suffix in (".tsv", ".csv") else (_ctm if suffix == ".ctm" else _wrd)(path)
    )
    return [row for row in rows if not is_no_speech(row[3])]


def has_tiers(path: Path) -> bool:
    return path.suffix.lower() in _TIERED


def rows_of_tier(tier: Tier, name: str, path: Path) -> Iterator[Row]:
    """Annotations without times are left out, unless the tier has no others."""
    untimed = [word for start, end, word in tier.intervals if math.isnan(start + end)]
    for start, end, word in tier.intervals:
        place = f"{path}, '{word.strip()[:30]}' on the tier '{tier.name}'"
        require(len(untimed) < len(tier.intervals), f"{place}: it has no times of its own; choose an aligned tier")
        if not math.isnan(start + end):
            yield name, *_from_zero(start, end, place), word.strip(), tier.owner
    if untimed:
        message = "%s: left out %s without times on the tier '%s', such as '%s'"
        log.warning(message, path, counted(len(untimed), "annotation"), tier.name, untimed[0])


def as_words(rows: list[Row], source: object) -> list[Row]:
    labels = without_punctuation([row[3] for row in rows], source)
    return [(*row[:3], label, row[4]) for row, label in zip(rows, labels, strict=True) if label]


def is_timed(line: str) -> bool:
    """Whether it is a line of a .wrd file."""
    return any(pattern.fullmatch(line) for pattern in _WRD)


def _from_zero(start: float, end: float, place: str) -> tuple[float, float]:
    """Check a word's times. A word that begins before its recording is cut to start at 0."""
    return interval(str(0.0 if start < 0 < end else start), str(end), place)


def _wrd(path: Path) -> Iterator[Row]:
    for place, line in read_lines(path):
        match = _WRD[0].fullmatch(line) or _WRD[1].fullmatch(line)
        if not match or math.isnan(number(match[2]) + number(match[3])):
            raise TorchsegError(f"{place}: expected 'utterance start end word', found '{line[:60]}'")
        if not is_no_speech(match[4]):
            yield match[1], *_from_zero(number(match[2]), number(match[3]), place), match[4], ""


def _ctm(path: Path) -> Iterator[Row]:
    lines = [(place, line.split()) for place, line in read_lines(path) if not line.startswith(";;")]
    channels = {"A": 0, "B": 1} | {
        str(own + all(fields[1:2] != ["0"] for _, fields in lines)): own for own in range(16)
    }
    for place, fields in lines:
        found = " ".join(fields)[:60]
        require(len(fields) >= 5, f"{place}: expected 'utterance channel start duration word', found '{found}'")
        name, channel, start, duration, word = fields[:5]
        require(math.isfinite(first := number(start)), f"{place}: '{start}' is not a time in seconds")
        if not is_no_speech(word):
            owner = f"channel {channels[channel]}" if channel in channels else ""
            yield name, *_from_zero(first, first + seconds(duration, place), place), word, owner


def rows_of_table(path: Path, labels: str = "cluster", wanted: str | None = None) -> Iterator[Row]:
    """`labels` is the column of the words, which has some other usual names."""
    table = read_table(path, ["utterance", labels], lambda name: _COLUMNS.get(name, name))
    rows = {place: row for place, row in without_sums(table) if row[labels] or not is_total(row)}
    rows = _of_word_tiers(rows, wanted, path) if labels == "cluster" else rows
    columns = TimeColumns(list(rows.values()), path, {"utterance", labels, "speaker", "channel"})

    def rate() -> int:
        raise TorchsegError(f"{path}: its start, end and duration must be in seconds or milliseconds, and agree")

    for place, row in rows.items():
        start, end = columns(row, place, rate)
        require(row["utterance"] and end < math.inf, f"{place}: the utterance or the end is missing")
        require("start" in columns.columns, f"{path}: there is no column `start`")
        owner = f"channel {whole(row['channel'])}" if row.get("channel") else row.get("speaker", "")
        yield row["utterance"], start, end, whole(row[labels]), owner


def _of_word_tiers(rows: dict[str, dict[str, str]], wanted: str | None, path: Path) -> dict[str, dict[str, str]]:
    """Aligners and annotation tools list all tiers in one table, with a column that tells them apart."""
    for column in _TIER_COLUMNS:
        kinds = {place: unicodedata.normalize("NFKC", row.get(column, "")).lower() for place, row in rows.items()}
        names = list(dict.fromkeys(kinds.values()))
        has_words = any(map(names_words, names))
        if len(names) > 1 and (column.startswith("tier") or has_words or any(map(names_phones, names))):
            if wanted or has_words:
                chosen = [own.name for own in word_tiers([Tier(name, []) for name in names], wanted, (), path)]
            else:
                chosen = [name for name in names if not names_other_labels(name)]
                log.warning("%s: the rows whose '%s' is one of %s are taken for words", path, column, chosen)
            return {place: row for place, row in rows.items() if kinds[place] in chosen}
    return rows


def read_transcripts(path: str | Path) -> dict[str, list[str]]:
    """Read lines of an utterance and its words, as in Kaldi's `text`. A name followed by a tab may hold spaces."""
    transcripts: dict[str, list[str]] = {}
    for place, line in read_lines(Path(path)):
        name, *words = canonical(line).split("\t" if "\t" in line else None)
        require(name.strip() not in transcripts, f"{place}: '{name}' is listed twice")
        transcripts[name.strip()] = " ".join(words).split()
    require(any(transcripts.values()), f"{path}: found no words")
    return transcripts


def read_classes(path: Path) -> Segmentation:
    """`Class <id>` lines, each followed by `<file> <onset> <offset>` lines. Classes are numbered as they come."""
    rows, cluster = [], -1
    for place, line in read_lines(path):
        fields = line.rsplit(maxsplit=2)
        is_member = len(fields) == 3 and fields[1][0].isdigit() and fields[2][0].isdigit()
        if line.split()[0].lower() == "class" and not is_member:
            cluster += 1
        else:
            expected = "'Class <id>' and then '<file> <onset> <offset>'"
            require(len(fields) == 3 and cluster >= 0, f"{place}: expected {expected}")
            rows.append((canonical(fields[0]), *interval(fields[1], fields[2], place), cluster))
    require(rows, f"{path}: found no classes")
    return Segmentation.of(rows)
