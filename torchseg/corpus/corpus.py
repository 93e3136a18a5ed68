"""A corpus: the readable utterances that a path leads to."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

from torchseg._support.text import counted, some_of
from torchseg.corpus.manifests.sources import list_together, list_utterances
from torchseg.corpus.probing import Remember, probe_all
from torchseg.corpus.utterance import Utterance
from torchseg.errors import require

log = logging.getLogger(__name__)
MAX_HOURS = 1_000
MAX_UTTERANCES = 2_000_000
_HIGHEST_RATE = 16_000


@dataclass(frozen=True)
class Corpus:
    utterances: list[Utterance]
    skipped: dict[str, str]  # id -> why it cannot be read
    strict: bool = False

    @classmethod
    def find(
        cls,
        path: str | Path | list[Path],
        strict: bool = False,
        speaker_per_file: bool = False,
        speaker_per_channel: bool = False,
        *,
        remember: Remember | None = None,
    ) -> "Corpus":
        """Check every file. Bad files are listed and skipped, or are an error if `strict`.

        `remember` keeps what was found for a later call on the same files.
        """
        listed = list_together(path) if isinstance(path, list) else list_utterances(Path(path))
        path = some_of(list(map(str, path))) if isinstance(path, list) else path
        require(len(listed) <= MAX_UTTERANCES, f"{path}: {len(listed):,} utterances; the limit is {MAX_UTTERANCES:,}")
        utterances, skipped = [], {}
        listed = [replace(own, speaker=own.id) for own in listed] if speaker_per_file else listed
        for utterance, found in zip(listed, probe_all(listed, speaker_per_channel, remember), strict=True):
            if isinstance(found, str):
                skipped[utterance.id] = found
            else:
                utterances += found
        hours = sum(utterance.duration for utterance in utterances) / 3600
        require(hours <= MAX_HOURS, f"{path}: {hours:,.0f} hours of audio; the limit is {MAX_HOURS:,}")
        corpus = cls(utterances, {}, strict).without(skipped)
        require(len(corpus.by_id()) == len(utterances), f"{path}: a channel gets another file's id; rename that file")
        for fault in corpus.faults:
            log.warning("%s", fault)
        return corpus

    def without(self, bad: dict[str, str]) -> "Corpus":
        """Leave out the utterances in `bad`, which maps ids to reasons, and log the reasons."""
        for reason in dict.fromkeys(bad.values()):
            log.warning("%s %s", "Unreadable:" if self.strict else "Skipping", reason)
        first = next(iter(bad.values()), "")
        require(
            not (bad and self.strict),
            f"{counted(len(bad), 'unreadable utterance')} in strict mode; the first is {first}",
        )
        kept = [utterance for utterance in self.utterances if utterance.id not in bad]
        require(kept, f"no audio file could be read; the first is {first}")
        return Corpus(kept, self.skipped | bad, self.strict)

    @property
    def sample_rate(self) -> int:
        """The lowest rate of any file, so that all have one bandwidth, and 16 kHz at most."""
        return min(_HIGHEST_RATE, *(utterance.sample_rate for utterance in self.utterances))

    @property
    def faults(self) -> list[str]:
        """The defects of the files that could be read nevertheless."""
        return list(dict.fromkeys(f"{own.path}: {own.fault}" for own in self.utterances if own.fault))

    def files_below(self, rate: int) -> str:
        """Name the files with a sample rate below `rate`, the lowest first. Return "" if there are none."""
        low = sorted({(own.sample_rate, own.path) for own in self.utterances if own.sample_rate < rate})
        return some_of([f"{path} ({own} Hz)" for own, path in low])

    def describe(self) -> None:
        speakers, minutes = {own.speaker for own in self.utterances}, sum(own.duration for own in self.utterances) / 60
        counts = counted(len(self.utterances), "utterance"), counted(len(speakers), "speaker")
        log.info("%s of %s, %.1f minutes, analysed at %d Hz", *counts, minutes, self.sample_rate)
        if low := self.files_below(min(_HIGHEST_RATE, max(own.sample_rate for own in self.utterances))):
            log.warning("All the audio is narrowed to %d Hz, because of %s", self.sample_rate, low)

    def by_id(self) -> dict[str, Utterance]:
        return {utterance.id: utterance for utterance in self.utterances}
