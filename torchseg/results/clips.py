"""Cutting tokens from their recordings, as 16-bit mono WAV files."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import soundfile

from torchseg._support.files import write_bytes
from torchseg._support.outputs import protected
from torchseg.corpus import Utterance
from torchseg.results.recordings import as_segmented


def write_clips(clips: Mapping[Path, tuple[str, float, float]], utterances: Iterable[Utterance]) -> None:
    """Write each (utterance, start, end). Nothing is written if any of the recordings has moved or changed."""
    needed = {name for name, _, _ in clips.values()}
    sources = {own.id: own for own in as_segmented([own for own in utterances if own.id in needed], needed=True)}
    for target, (name, start, end) in clips.items():
        samples = sources[name].read(start, end, rate := sources[name].sample_rate).numpy()
        soundfile.write(buffer := io.BytesIO(), samples.clip(-1, 1), rate, "PCM_16", format="WAV")
        write_bytes(target, buffer.getvalue())  # libsndfile would swallow the error of a full disk


def write_matches(
    places: Sequence[tuple[str, float, float]], utterances: list[Utterance], folder: Path, overwrite: bool = False
) -> list[Path]:
    """Write a search's matches, with names that sort by rank and tell where each is from."""
    clips = {}
    for rank, (name, start, end) in enumerate(places, 1):
        portable = re.sub(r'[\x00-\x20<>:"/\\|?*]+', "_", name)[-50:]
        clips[folder / f"{rank:0{max(len(str(len(places))), 2)}}-{portable}-{start:.2f}s.wav"] = name, start, end
    with protected(folder, overwrite, flag="--clips"):
        write_clips(clips, utterances)
    return list(clips)
