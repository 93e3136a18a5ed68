"""Reading word times, transcripts and discovered terms."""

import logging
import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from torchseg._support.table import is_total, read_table, without_sums
from torchseg._support.text import canonical, interval, number, read_lines, seconds, whole
from torchseg.corpus.annotations.elan import read_elan
from torchseg.corpus.annotations.placing import placed
from torchseg.corpus.annotations.textgrid import read_textgrid
from torchseg.corpus.annotations.tiers import Tier, word_tiers
from torchseg.corpus.corpus import Corpus
from torchseg.corpus.paths import visible_files
from torchseg.corpus.times import TimeColumns
from torchseg.corpus.utterance import Utterance
from torchseg.errors import TorchsegError, require
from torchseg.segmentation import Segmentation

log = logging.getLogger(__name__)
_SILENCE = {
    "",
    "sil",
    "sp",
    "spn",
    "!sil",
    "<sil>",
    "<sp>",
    "<spn>",
    "<eps>",
    "<s>",
    "</s>",
    "<p:>",
    "<noise>",
    "[noise]",
}
_TIME = r"[-+]?[\d.,:]++(?:[eE][-+]?\d+)?"
# Names may hold spaces and digits, so a one-word label is tried first.
_WRD = [re.compile(rf"(.*\S)\s++({_TIME})\s++({_TIME})\s++({label})") for label in (r"\S+", ".+")]
# Of two files with one name, the later kind is read.
_TIERED: dict[str, Callable[[Path], list[Tier]]] = {".eaf": read_elan, ".textgrid": read_textgrid}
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


def read_alignments(path: str | Path, tier: str | None = None, speakers: Collection[str] = ()) -> Words:
    """Read a .wrd, CTM, TextGrid, ELAN file, class file or table, or a folder of them."""
    path = Path(path)
    rows = [row for name, file in annotation_files(path).items() for row in rows_of(file, name, tier, speakers)]
    require(rows, f"{path}: found no words")
    return Words.of_rows(rows)


def read_words(
    path: str | Path, tier: str | None, utterances: list[Utterance], keep_others: bool = False
) -> Segmentation:
    """Read alignments, and assign each word to one of these utterances; see `placed`."""
    words = read_alignments(path, tier, {utterance.speaker for utterance in utterances})
    return placed(words, words.owners, utterances, path, keep_others)


def words_of_corpus(words: Segmentation, corpus: Corpus, source: object) -> Segmentation:
    """Assign words that are already read to the corpus's utterances; see `placed`."""
    return placed(words, getattr(words, "owners", [""] * len(words)), corpus.utterances, source)


def placed_rows(rows: list[Row], utterances: list[Utterance], source: object) -> Segmentation:
    return placed(own := Words.of_rows(rows), own.owners, utterances, source) if rows else Segmentation.of([])


def _is_silence(label: str) -> bool:
    return label.strip().lower() in _SILENCE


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


def rows_of(path: Path, name: str, wanted: str | None, speakers: Collection[str]) -> list[Row]:
    if has_tiers(path):
        tiers = word_tiers(read_tiers(path), wanted, speakers, path)
        return [row for tier in tiers for row in rows_of_tier(tier, name, path)]
    if (suffix := path.suffix.lower()) in (".class", ".classes"):
        return [(name, start, end, str(cluster), "") for name, start, end, cluster in read_classes(path)]
    rows = {".ctm": _ctm, ".tsv": rows_of_table, ".csv": rows_of_table}.get(suffix, _wrd)(path)
    return [row for row in rows if not _is_silence(row[3])]


def has_tiers(path: Path) -> bool:
    return path.suffix.lower() in _TIERED


def read_tiers(path: Path) -> list[Tier]:
    """A TextGrid's or an ELAN file's tiers, without their silences."""
    tiers = _TIERED[path.suffix.lower()](path)
    return [tier._replace(intervals=[own for own in tier.intervals if not _is_silence(own[2])]) for tier in tiers]


def rows_of_tier(tier: Tier, name: str, path: Path) -> Iterator[Row]:
    for start, end, word in tier.intervals:
        place = f"{path}, '{word.strip()[:30]}' on the tier '{tier.name}'"
        require(not math.isnan(start + end), f"{place}: it has no times of its own; choose an aligned tier")
        yield name, *_from_zero(start, end, place), word.strip(), tier.owner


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
        if not _is_silence(match[4]):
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
        if not _is_silence(word):
            owner = f"channel {channels[channel]}" if channel in channels else ""
            yield name, *_from_zero(first, first + seconds(duration, place), place), word, owner


def rows_of_table(path: Path, labels: str = "cluster") -> Iterator[Row]:
    """`labels` is the column of the words, which has some other usual names."""
    table = read_table(path, ["utterance", labels], lambda name: _COLUMNS.get(name, name))
    rows = {place: row for place, row in without_sums(table) if row[labels] or not is_total(row)}
    columns = TimeColumns(list(rows.values()), path, {"utterance", labels, "speaker", "channel"})

    def rate() -> int:
        raise TorchsegError(f"{path}: its start, end and duration must be in seconds or milliseconds, and agree")

    for place, row in rows.items():
        start, end = columns(row, place, rate)
        require(row["utterance"] and end < math.inf, f"{place}: the utterance or the end is missing")
        require("start" in columns.columns, f"{path}: there is no column `start`")
        owner = f"channel {whole(row['channel'])}" if row.get("channel") else row.get("speaker", "")
        yield row["utterance"], start, end, whole(row[labels]), owner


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
