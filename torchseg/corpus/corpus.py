"""A corpus: the readable utterances that a path leads to."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

from torchseg.corpus.audio import AudioError
from torchseg.corpus.sources import list_utterances
from torchseg.corpus.utterance import Utterance
from torchseg.errors import require

log = logging.getLogger(__name__)
MAX_HOURS, MAX_UTTERANCES = 1_000, 2_000_000
_HIGHEST_RATE = 16_000


@dataclass(frozen=True)
class Corpus:
    utterances: list[Utterance]
    skipped: dict[str, str]  # id -> why it cannot be read
    strict: bool = False

    @classmethod
    def find(cls, path: str | Path, strict: bool = False, speaker_per_file: bool = False) -> "Corpus":
        """Check every file's header. Bad files are listed and skipped, or are an error if `strict`."""
        listed = list_utterances(Path(path))
        require(len(listed) <= MAX_UTTERANCES, f"{path}: {len(listed):,} utterances; the limit is {MAX_UTTERANCES:,}")
        utterances, skipped = [], {}
        for utterance in listed:
            try:
                speaker = utterance.id if speaker_per_file else utterance.speaker
                utterances.append(replace(utterance.probed(), speaker=speaker))
            except AudioError as error:
                skipped[utterance.id] = str(error)
        hours = sum(utterance.duration for utterance in utterances) / 3600
        require(hours <= MAX_HOURS, f"{path}: {hours:,.0f} hours of audio; the limit is {MAX_HOURS:,}")
        return cls(utterances, {}, strict).without(skipped)

    def without(self, bad: dict[str, str]) -> "Corpus":
        """Leave out these utterances, saying why."""
        for reason in dict.fromkeys(bad.values()):
            log.warning("%s %s", "Unreadable:" if self.strict else "Skipping", reason)
        first = next(iter(bad.values()), "")
        require(not (bad and self.strict), f"{len(bad)} unreadable audio file(s) in strict mode; the first is {first}")
        kept = [utterance for utterance in self.utterances if utterance.id not in bad]
        require(kept, f"no audio file could be read; the first is {first}")
        return Corpus(kept, self.skipped | bad, self.strict)

    @property
    def sample_rate(self) -> int:
        """The lowest rate of any file, so that all have one bandwidth, and 16 kHz at most."""
        return min(_HIGHEST_RATE, *(utterance.sample_rate for utterance in self.utterances))

    def by_id(self) -> dict[str, Utterance]:
        return {utterance.id: utterance for utterance in self.utterances}
