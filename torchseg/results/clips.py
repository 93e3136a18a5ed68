"""Cutting tokens from their recordings, as 16-bit mono WAV files."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import soundfile

from torchseg._support.files import replacing
from torchseg.corpus import Utterance
from torchseg.errors import require


def write_clips(clips: Mapping[Path, tuple[str, float, float]], utterances: Iterable[Utterance]) -> None:
    """Write each (utterance, start, end). Nothing is written if any of the recordings has moved or changed."""
    needed = {name for name, _, _ in clips.values()}
    sources = {own.id: _source(own) for own in utterances if own.id in needed}
    for target, (name, start, end) in clips.items():
        samples = sources[name].read(start, end, rate := sources[name].sample_rate).numpy()
        with replacing(target) as file:
            soundfile.write(file, samples.clip(-1, 1), rate, "PCM_16", format="WAV")


def write_matches(places: Sequence[tuple[str, float, float]], utterances: list[Utterance], folder: Path) -> list[Path]:
    """Write a search's matches, with names that sort by rank and tell where each is from."""
    clips = {}
    for rank, (name, start, end) in enumerate(places, 1):
        portable = re.sub(r'[\x00-\x20<>:"/\\|?*]+', "_", name)[-50:]
        clips[folder / f"{rank:0{max(len(str(len(places))), 2)}}-{portable}-{start:.2f}s.wav"] = name, start, end
    require_new(clips, "--clips")
    write_clips(clips, utterances)
    return list(clips)


def require_new(targets: Iterable[Path], flag: str = "--out") -> None:
    for target in targets:
        require(not target.exists(), f"{target} exists, and may hold your edits; choose another {flag}")


def _source(utterance: Utterance) -> Utterance:
    advice = "put it back, or correct its path in utterances.tsv"
    require(utterance.path.is_file(), f"{utterance.path} has moved, and the clips are cut from it; {advice}")
    found = utterance.probed()
    unchanged = abs(found.file_duration - utterance.file_duration) < 0.1
    require(unchanged, f"{utterance.path} is not as long as the recording that was segmented; {advice}")
    return found
