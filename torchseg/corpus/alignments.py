"""Reading word times, transcripts and discovered terms, and matching their names to utterances."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from torchseg.corpus.corpus import Corpus
from torchseg.corpus.sources import visible_files
from torchseg.corpus.textgrid import interval_tiers
from torchseg.errors import TorchsegError, require
from torchseg.segmentation import Segment, Segmentation
from torchseg.text import canonical, interval, read_lines, seconds

log = logging.getLogger(__name__)
_SILENCE = {"", "SIL", "!SIL", "<sil>", "<SIL>", "<eps>"}
_TIME = r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?"
# Names may hold spaces and digits, so a one-word label is tried first.
_WRD = [re.compile(rf"(.*\S)\s+({_TIME})\s+({_TIME})\s+({label})") for label in (r"\S+", ".+")]


def read_alignments(path: str | Path, tier: str | None = None) -> Segmentation:
    """Read a .wrd, CTM, TextGrid or table, or a folder of TextGrids. Each segment's cluster is its word."""
    path = Path(path)
    if path.is_dir():
        grids = (file for file in visible_files(path) if file.suffix.lower() == ".textgrid")
        names = {file: file.relative_to(path).with_suffix("").as_posix() for file in grids}
        rows = [row for file, name in names.items() for row in _textgrid(file, name, tier)]
    elif path.suffix.lower() == ".textgrid":
        rows = list(_textgrid(path, path.stem, tier))
    elif path.suffix.lower() in (".tsv", ".csv"):
        rows = list(Segmentation.read(path))
    else:
        rows = list(_ctm(path) if path.suffix.lower() == ".ctm" else _wrd(path))
    spoken = (row for row in rows if row.cluster not in _SILENCE)
    words = [(canonical(name), start, end, canonical(str(word))) for name, start, end, word in spoken]
    require(words, f"{path}: found no words")
    return Segmentation.of(words)


def read_transcripts(path: str | Path) -> dict[str, list[str]]:
    """Lines of an utterance and its words, as in Kaldi's `text`. A tab after the name lets it hold spaces."""
    transcripts: dict[str, list[str]] = {}
    for place, line in read_lines(Path(path)):
        name, *words = canonical(line).split("\t" if "\t" in line else None)
        require(name.strip() not in transcripts, f"{place}: '{name}' is listed twice")
        transcripts[name.strip()] = " ".join(words).split()
    require(any(transcripts.values()), f"{path}: found no words")
    return transcripts


def _wrd(path: Path) -> Iterator[Segment]:
    for place, line in read_lines(path):
        match = _WRD[0].fullmatch(line) or _WRD[1].fullmatch(line)
        if not match:
            raise TorchsegError(f"{place}: expected 'utterance start end word', found '{line[:60]}'")
        yield Segment(match[1], *interval(match[2], match[3], place), match[4])


def _ctm(path: Path) -> Iterator[Segment]:
    for place, line in read_lines(path):
        if not line.startswith(";;"):
            fields = line.split()
            require(len(fields) >= 5, f"{place}: expected 'utterance channel start duration word', found '{line[:60]}'")
            start = seconds(fields[2], place)
            yield Segment(fields[0], start, start + seconds(fields[3], place), fields[4])


def _textgrid(path: Path, name: str, wanted: str | None) -> Iterator[Segment]:
    tiers, names = interval_tiers(path), [wanted.lower()] if wanted else ["word", "words"]
    chosen = [tier for tier in tiers if tier[0].lower() in names] or ([] if wanted else tiers)
    require(len(chosen) == 1, f"{path}: choose the word tier with the `tier` setting from {list(dict(tiers))}")
    return (Segment(name, start, end, label.strip()) for start, end, label in chosen[0][1])


def match_names(names: Iterable[str], ids: Iterable[str], source: object) -> dict[str, str]:
    """Map the names in a file to utterance ids: by full id, or else by the end of the id where that is unique."""
    names, known, endings = list(dict.fromkeys(names)), dict.fromkeys(ids), defaultdict(list)
    for utterance in known:
        parts = utterance.split("/")
        for first in range(1, len(parts)):
            endings["/".join(parts[first:])].append(utterance)
    matches = {}
    for name in names:
        parts = name.split("/")
        shorter = [ending for first in range(len(parts)) if (ending := "/".join(parts[first:])) in known]
        found = shorter[:1] if name in known else endings.get(name) or shorter[:1]
        require(len(found) < 2, f"{source}: '{name}' could mean {' or '.join(found[:3])}; use full ids")
        if found:
            matches[name] = found[0]
    twice = len(set(matches.values())) < len(matches)
    require(not twice, f"{source}: several of its names end in the same utterance id; use the same ids on both sides")
    example = f"it has '{names[0]}', and they are named like '{next(iter(known), '')}'"
    require(matches, f"{source} matches none of the utterances: {example}")
    return matches


def words_of_corpus(words: Segmentation, corpus: Corpus, source: object) -> Segmentation:
    """Rename alignments to the corpus's ids. Words given for a whole file go to the utterance that holds them."""
    targets = defaultdict(list)
    for utterance in corpus.utterances:
        targets[utterance.id].append(utterance)
    for utterance in corpus.utterances:
        stem = canonical(utterance.path.stem)
        if utterance.id.rpartition("/")[2] != stem and all(other.path == utterance.path for other in targets[stem]):
            targets[stem].append(utterance)
    matches = match_names(words.utterance, [name for name, found in targets.items() if found], source)
    warn_of_unmatched(set(words.utterance) - set(matches), source)
    rows = []
    for name, start, end, word in words:
        if target := matches.get(name):
            holders = [u for u in targets[target] if u.start <= (start + end) / 2 <= u.end or u.id == target]
            rows += [(utterance.id, start, end, word) for utterance in holders[:1]]
    by_id, advice = corpus.by_id(), "give seconds from the file's start"
    inside = sum(by_id[name].start - 0.1 <= (start + end) / 2 <= by_id[name].end + 0.1 for name, start, end, _ in rows)
    require(inside > len(rows) / 2, f"{source}: most words lie outside their audio; {advice}")
    return Segmentation.of(rows)


def warn_of_unmatched(names: set[str], source: object) -> None:
    if names:
        log.warning("%s: %d utterance(s) have no audio and are left out, such as '%s'", source, len(names), min(names))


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
