"""The tiers of a TextGrid or an ELAN file, and which of them hold the words."""

import logging
import re
from collections.abc import Collection, Sequence
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchseg._support.text import canonical, nearest
from torchseg.errors import TorchsegError, require

log = logging.getLogger(__name__)
_WORDS = "words?|wrd|mots?|ort-mau"
_PHONES = "phones?|phonemes?|phn|mau"
_NO_WORDS = (
    f"{_PHONES}|syllables?|notes?|comments?|gloss(?:es)?|glos[ae]s?|gls|translations?|pos|msa|lemmas?|morph(?:eme)?s?"
)
# The usual names in ELAN, and in the files that Toolbox, FieldWorks and SayMore make for it.
_SENTENCES = "tx|txt|text|trs|transcript(?:ion)?s?|sentences?|phrases?|utterances?|orth(?:ography)?"
_TRANSLATIONS = "(?i:translations?|traductions?|traducci[oó]n|tradu[cç][aã]o|phrase-gls)|^ft[a-z]?"
_NO_SPEECH = f"{_TRANSLATIONS}|(?i:{_NO_WORDS}|lit|segnum|title)|^(?:ref|mb|ge|ps)$"
_GUESSES = "guesses", "guessed glosses"  # an export's tiers, from which a run must not learn
PROBABILITIES = "boundary probability"  # an export's tier, which holds no words
_MAX_WORD_SECONDS = 1.5  # annotations with a longer median duration are sentences
_MAX_SPEAKER_OVERLAP = 0.3  # tiers that overlap by a larger share are layers of annotation, not speakers' turns


class Tier(NamedTuple):
    name: str
    intervals: list[tuple[float, float, str]]
    participant: str = ""
    runs: tuple[
        tuple[float, float, str], ...
    ] = ()  # words without times of their own, joined between the nearest times

    @property
    def owner(self) -> str:
        """The tier's speaker: its participant, or else its name without a part such as "words"."""
        return canonical(
            self.participant or _part(f"{_WORDS}|{_SENTENCES}|phones|ft(?=@)").sub("", self.name).strip(" -_@:.+")
        )


def word_tiers(tiers: list[Tier], wanted: str | None, speakers: Collection[str], path: Path) -> list[Tier]:
    """Choose the tiers that hold the words.

    These are the tiers named `wanted`, or else those named "words", alone or with a speaker. Failing that, each tier is
    taken for one speaker's words.
    """
    tiers = [tier for tier in tiers if not tier.name.startswith(PROBABILITIES)]
    names, filled = [tier.name for tier in tiers], [tier for tier in tiers if tier.intervals]
    advice = f"{path}: choose the word tier with the `tier` setting from {names}"
    if wanted:
        require(chosen := _named(tiers, wanted), advice + nearest(wanted, names))
        return chosen
    filled = [tier for tier in filled if not names_other_labels(tier.name)] or filled
    named = [tier for tier in tiers if names_words(tier.name)]
    plain = [tier for tier in named if not tier.owner]
    if chosen := plain or named or filled * (len(filled) < 2):
        known = all(tier.owner.partition(", channel ")[0] in speakers for tier in chosen)
        require(plain or known or len({tier.owner for tier in chosen}) == len(chosen), advice)
        require(plain or known or not _are_layers(chosen), advice)
        return chosen
    if all(tier.owner.partition(", channel ")[0] in speakers for tier in filled):
        return filled
    if _overlap(filled) > _MAX_SPEAKER_OVERLAP:
        raise TorchsegError(advice)
    log.warning("%s: the tiers %s are taken for the words of as many speakers", path, [tier.name for tier in filled])
    return filled


def names_words(name: str) -> bool:
    return bool(_part(_WORDS).search(name)) and not names_other_labels(name)


def names_other_labels(name: str) -> bool:
    return bool(_part(_NO_WORDS).search(name))


def names_phones(name: str) -> bool:
    return bool(_part(_PHONES).search(name)) and not _part(_WORDS).search(name)


def example_tiers(tiers: list[Tier], wanted: str | None, speakers: Collection[str], path: Path) -> list[Tier]:
    """Choose the tiers of words and of sentences to learn from. A file that has only translations gives none."""
    if wanted:
        return word_tiers(tiers, wanted, speakers, path)
    tiers = [tier for tier in tiers if not tier.name.startswith((*_GUESSES, PROBABILITIES))]
    filled = [tier for tier in tiers if tier.intervals]
    spoken = [tier for tier in filled if tier.name in speakers or not _is_kind(tier, _NO_SPEECH)]
    words = [tier for tier in spoken if _part(_WORDS).search(tier.name)]
    sentences = [tier for tier in spoken if tier not in words and _part(_SENTENCES).search(tier.name)]
    apart = _are_turns(sentences, speakers)
    if words:
        return word_tiers(words, None, speakers, path) + [
            own for own in sentences if apart and are_sentences(own.intervals)
        ]
    if sentences:
        names = [tier.name for tier in tiers]
        require(apart, f"{path}: choose the tier of sentences with the `tier` setting from {names}")
        return sentences
    return word_tiers(spoken or [tier for tier in filled if not are_sentences(tier.intervals)], None, speakers, path)


def translation_tiers(tiers: list[Tier], wanted: str | None, speakers: Collection[str], path: Path) -> list[Tier]:
    """Choose the tiers of free translations, which must all be in one language. A file need not have any."""
    if wanted:
        return _named(tiers, wanted)
    chosen = [tier for tier in tiers if tier.intervals and _is_kind(tier, _TRANSLATIONS)]
    advice = f"choose the translations with the `translation_tier` setting from {[tier.name for tier in chosen]}"
    require(_are_turns(chosen, speakers), f"{path}: {advice}")
    return chosen


def are_sentences(intervals: Sequence[tuple[float, float, str]]) -> bool:
    """Whether these annotations are too long for words, in time or in text. A name may hold a space or two."""
    durations = [end - start for start, end, _ in intervals if end >= start]
    wordy = sum(len(label.split()) > 2 for *_, label in intervals)
    return bool(durations) and bool(np.median(durations) > _MAX_WORD_SECONDS or wordy > len(intervals) / 2)


def _named(tiers: list[Tier], wanted: str) -> list[Tier]:
    chosen = [tier for tier in tiers if wanted.lower() == tier.name.lower()]
    chosen = chosen or [tier for tier in tiers if _part(re.escape(wanted)).search(tier.name)]
    return chosen or [tier for tier in tiers if tier.name in map(str.strip, wanted.split(","))]


def _is_kind(tier: Tier, pattern: str) -> bool:
    """Case counts, and what follows "@" does not, since a speaker's initials may look like a kind of tier."""
    return bool(re.search(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", tier.name.partition("@")[0]))


def _are_turns(tiers: list[Tier], speakers: Collection[str]) -> bool:
    """Whether the tiers are those of different speakers, and not layers of annotation."""
    owners = {tier.owner for tier in tiers}
    return len(owners) == len(tiers) and (owners <= set(speakers) or _overlap(tiers) <= _MAX_SPEAKER_OVERLAP)


def _are_layers(tiers: list[Tier]) -> bool:
    """Whether one tier mostly repeats another's times, as its glosses would."""
    times = [{own[:2] for own in tier.intervals} for tier in tiers]
    return any(2 * len(own & other) > len(own) for own, other in permutations(times, 2))


def _part(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", re.IGNORECASE)


def _overlap(tiers: list[Tier]) -> float:
    """The largest share of a tier's intervals whose middle another tier covers."""
    times, largest = [np.array(sorted(own[:2] for own in tier.intervals)) for tier in tiers], 0.0
    for own, other in permutations(times, 2):
        middles = own.mean(1)
        start, end = other[np.searchsorted(other[:, 0], middles) - 1].T
        largest = max(largest, 1 - np.mean((middles < start) | (end < middles)))  # so that NaN counts as covered
    return largest
