"""One TextGrid or ELAN file for each audio file."""

import mimetypes
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath

from praatio import textgrid
from pympi import Eaf

from torchseg.corpus import Utterance
from torchseg.corpus.paths import normal, relative_link, short_names
from torchseg.errors import require
from torchseg.segmentation import Segmentation

Interval = tuple[float, float, str]


@dataclass
class _Recording:
    target: Path
    audio: Path
    duration: float
    tiers: dict[str, list[Interval]]


def write_textgrids(tokens: Segmentation, utterances: list[Utterance], out: Path) -> None:
    for recording in _recordings(tokens, utterances, out, ".TextGrid"):
        grid = textgrid.Textgrid(0, recording.duration)
        for name, intervals in recording.tiers.items():
            grid.addTier(textgrid.IntervalTier(name, intervals, 0, recording.duration))
        grid.save(str(recording.target), "long_textgrid", includeBlankSpaces=True)


def write_elan(tokens: Segmentation, utterances: list[Utterance], out: Path) -> None:
    for recording in _recordings(tokens, utterances, out, ".eaf"):
        document = Eaf(author="torchseg")
        document.remove_tier("default")
        kind = mimetypes.guess_type(recording.audio)[0] or "audio/*"
        relative = relative_link(recording.audio, normal(recording.target.parent))
        document.add_linked_file(media_link(recording.audio), relative, kind)
        for name, intervals in recording.tiers.items():
            document.add_tier(name)
            for start, end, label in intervals:
                document.add_annotation(name, round(start * 1000), round(end * 1000), label)
        document.to_file(str(recording.target))


def media_link(audio: PurePath) -> str:
    """Return the audio's file URL, without percent escapes, since ELAN does not decode them."""
    return "file:" + "/" * (2 if audio.as_posix().startswith("//") else 3) + audio.as_posix().lstrip("/")


def _recordings(tokens: Segmentation, utterances: list[Utterance], out: Path, suffix: str) -> Iterator[_Recording]:
    """Yield the tiers and the output path for each audio file. The output mirrors the audio's folders.

    If any output file exists, nothing is written, since it may hold the user's edits.
    """
    by_file, segments = defaultdict(list), tokens.by_utterance()
    for utterance in utterances:
        by_file[normal(utterance.path)].append(utterance)
    targets = {path: out / f"{name}{suffix}" for path, name in short_names(by_file).items()}
    require(len(set(targets.values())) == len(targets), "two audio files differ only in their suffix; rename one")
    for target in targets.values():
        require(not target.exists(), f"{target} exists, and may hold your edits; choose another --out")
    for path, parts in by_file.items():
        tiers: dict[str, list[Interval]] = {}
        several = len({part.speaker for part in parts}) > 1
        for part in sorted(parts, key=lambda part: part.start):
            name = printable(part.speaker + part.side) if several or part.side else "words"
            intervals = [(start, end, printable(str(label))) for _, start, end, label in segments.get(part.id, [])]
            while intervals and tiers.get(name) and tiers[name][-1][1] > intervals[0][0]:
                name += "+"  # a tier cannot hold overlapping utterances
            tiers.setdefault(name, []).extend(intervals)
        duration = max([parts[0].file_duration, *(tier[-1][1] for tier in tiers.values() if tier)])
        targets[path].parent.mkdir(parents=True, exist_ok=True)
        yield _Recording(targets[path], path, duration, tiers)


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", text)  # XML cannot hold control characters
