"""A recording's tokens as tiers, for TextGrids and ELAN files alike."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchseg._support.text import counted
from torchseg.corpus import Utterance
from torchseg.corpus.annotations.tiers import PROBABILITIES
from torchseg.corpus.paths import normal
from torchseg.errors import require
from torchseg.posterior import Boundaries, Boundary
from torchseg.results.export.words import Glossary, Word, printable

log = logging.getLogger(__name__)
_POINT_REACH = 0.01  # seconds on either side of a point, since ELAN has only intervals


class Interval(NamedTuple):
    start: float
    end: float
    label: str
    gloss: str = ""


@dataclass(frozen=True)
class Tier:
    name: str
    intervals: list[Interval]
    gloss_name: str = ""  # of a second tier, which is written if any interval has a gloss
    speaker: str = ""
    points: bool = False  # each interval stands for its middle, where the format has points

    @property
    def has_glosses(self) -> bool:
        return any(own.gloss for own in self.intervals)


class Recording(NamedTuple):
    audio: Path
    duration: float
    tiers: list[Tier]


def recordings(
    words: list[Word], utterances: list[Utterance], glossary: Glossary | None, boundaries: Boundaries | None = None
) -> list[Recording]:
    """With a glossary, checked words and guesses are on separate tiers. Without one, each speaker has a single tier."""
    by_file, by_utterance, found = defaultdict(list), defaultdict(list), []
    for utterance in utterances:
        by_file[normal(utterance.path)].append(utterance)
    for word in sorted(words, key=lambda own: own[:3]):
        by_utterance[word.utterance].append(word)
    candidates = defaultdict[str, list[Boundary]](list)
    for boundary in boundaries or ():
        candidates[boundary.utterance].append(boundary)
    for path, parts in by_file.items():
        tiers = list[Tier]()
        for (speaker, overlaps), own in _turns(parts, by_utterance).items():
            if glossary is None:
                tiers.append(Tier((speaker or "words") + overlaps, [_interval(word) for word in own]))
                continue
            ending = f"@{speaker}" * bool(speaker) + overlaps
            for checked, names in (
                (True, ("checked words", "checked glosses")),
                (False, ("guesses", "guessed glosses")),
            ):
                intervals = [_interval(word, glossary(word)) for word in own if word.checked == checked]
                tiers.append(Tier(names[0] + ending, intervals, names[1] + ending, speaker))
        tiers += _probabilities(parts, candidates)
        ends = [interval.end for tier in tiers for interval in tier.intervals[-1:]]
        found.append(Recording(path, max([parts[0].file_duration, *ends]), tiers))
    return found


def _turns(parts: list[Utterance], words: dict[str, list[Word]]) -> dict[tuple[str, str], list[Word]]:
    """The words of one file by speaker, who is "" if alone, and by a "+" for each utterance that they overlap."""
    turns, several = defaultdict[tuple[str, str], list[Word]](list), len({part.speaker for part in parts}) > 1
    for part in sorted(parts, key=lambda part: part.start):
        speaker, overlaps, own = printable(part.speaker + part.side) if several or part.side else "", "", words[part.id]
        for first, second in pairwise(own):
            require(first.end <= second.start, f"segments.tsv: two tokens of '{part.id}' overlap at {second.start} s")
        while own and (before := turns[speaker, overlaps]) and before[-1].end > own[0].start:
            overlaps += "+"
        turns[speaker, overlaps] += own
    return turns


def _probabilities(parts: list[Utterance], candidates: dict[str, list[Boundary]]) -> Iterator[Tier]:
    """A tier for each speaker of one file. Where utterances overlap, the higher probability counts."""
    turns, several = defaultdict[str, dict[float, float]](dict), len({part.speaker for part in parts}) > 1
    for part in parts:
        for _, time, probability in candidates[part.id]:
            own = turns[printable(part.speaker + part.side) if several or part.side else ""]
            own[time] = max(probability, own.get(time, 0))
    for speaker, own in turns.items():
        gaps = np.diff(times := sorted(own), prepend=-times[0], append=np.inf)
        reach = (np.minimum(gaps[:-1], gaps[1:]) / 2).clip(max=_POINT_REACH).tolist()
        intervals = [Interval(time - r, time + r, f"{own[time]:.2f}") for time, r in zip(times, reach, strict=True)]
        yield Tier(PROBABILITIES + f"@{speaker}" * bool(speaker), intervals, speaker=speaker, points=True)


def _interval(word: Word, gloss: str = "") -> Interval:
    return Interval(word.start, word.end, printable(word.written or str(word.cluster)), printable(gloss))


def renamed(tiers: list[Tier], is_taken: Callable[[str], bool]) -> list[Tier]:
    """If any name is taken, all get the same number, so that the tiers of one export are known together."""
    names = [name for tier in tiers for name in (tier.name, tier.gloss_name) if name]
    endings = (f" {number}" * (number > 1) for number in count(1))
    ending = next(own for own in endings if not any(is_taken(name + own) for name in names))
    return [replace(tier, name=tier.name + ending, gloss_name=tier.gloss_name + ending) for tier in tiers]


def clipped(tiers: list[Tier], start: float, end: float, source: Path) -> list[Tier]:
    """Cut the tiers to the times that a file can hold, with a warning if tokens are lost."""
    kept = []
    for tier in tiers:
        cut = (own._replace(start=max(own.start, start), end=min(own.end, end)) for own in tier.intervals)
        kept.append(replace(tier, intervals=[own for own in cut if round(own.end - own.start, 6) >= 0.001]))
    pairs = zip(tiers, kept, strict=True)
    if lost := sum(len(whole.intervals) - len(cut.intervals) for whole, cut in pairs if not whole.points):
        log.warning("%s does not cover the whole recording, so its copy lacks %s", source, counted(lost, "token"))
    return kept
