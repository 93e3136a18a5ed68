"""A TextGrid or an ELAN file for each recording: a new one, or a copy of the user's with more tiers."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from torchseg._support.files import write_bytes
from torchseg._support.text import counted, read_bytes
from torchseg.corpus.annotations.links import linked_paths, time_origin
from torchseg.corpus.paths import short_names
from torchseg.errors import require
from torchseg.results.export.elan import Document, new_elan
from torchseg.results.export.media import relink
from torchseg.results.export.pairing import own_files, paired
from torchseg.results.export.textgrid import new_textgrid, textgrid_with_tiers
from torchseg.results.export.tiers import Recording

log = logging.getLogger(__name__)
_Files = list[tuple[Path, bytes]]


def write_textgrids(recordings: list[Recording], out: Path, onto: Path | None) -> None:
    by_audio, copies, done = {own.audio: own for own in recordings}, _Files(), set[Path]()
    if onto:
        targets = own_files(onto, ".TextGrid", out)
        for file, (pair,) in paired({file: [] for file in targets}, by_audio, onto).items():
            copies.append((targets[file], textgrid_with_tiers(file, by_audio[pair.audio].tiers)))
            done.add(pair.audio)
    _write(copies, done, recordings, out, ".TextGrid", new_textgrid)


def write_elan(recordings: list[Recording], out: Path, onto: Path | None) -> None:
    by_audio, copies, done = {own.audio: own for own in recordings}, _Files(), set[Path]()
    if onto:
        targets = own_files(onto, ".eaf", out)
        documents = {file: Document.read(file) for file in targets}
        media = {file: own.root.findall("HEADER/MEDIA_DESCRIPTOR") for file, own in documents.items()}
        links = {file: [linked_paths(link, file) for link in own] for file, own in media.items()}
        for file, pairs in paired(links, by_audio, onto).items():
            document, sounds = documents[file], [own for own in media[file] if "audio" in own.get("MIME_TYPE", "")]
            for audio, link in pairs:
                # A recording that was renamed is taken for the first linked sound.
                own = (sounds or media[file]) if link is None else [media[file][link]]
                tiers = by_audio[audio].tiers
                if len(pairs) > 1:  # such as a microphone for each speaker
                    ending = f"@{audio.stem}"
                    tiers = [replace(t, name=t.name + ending, gloss_name=t.gloss_name + ending) for t in tiers]
                document.add(tiers, time_origin(own[0], file) if own else 0)
                done.add(audio)
            linked = {media[file][link]: audio for audio, link in pairs if link is not None}
            relink(document.root, file, targets[file], linked)
            copies.append((targets[file], document.saved()))
            if (preferences := file.with_suffix(".pfsx")).is_file():  # the fonts, colours and order of their tiers
                copies.append((targets[file].with_suffix(".pfsx"), read_bytes(preferences)))
    _write(copies, done, recordings, out, ".eaf", new_elan)


def _write(
    copies: _Files,
    done: set[Path],
    recordings: list[Recording],
    out: Path,
    suffix: str,
    new: Callable[[Recording, Path], bytes],
) -> None:
    """Write the copies, and new files for the other recordings, in folders like the audio's."""
    names = short_names(own.audio for own in recordings)
    others = [(out / f"{names[own.audio]}{suffix}", own) for own in recordings if own.audio not in done]
    require(len(dict(others)) == len(others), "two audio files differ only in their suffix; rename one")
    files = copies + [(target, new(own, target)) for target, own in others]
    for target, times in Counter(target for target, _ in files).items():
        require(times == 1, f"{target} would be both a copy and the file of another recording; rename your file")
    for target, content in files:
        write_bytes(target, content)
    if done:
        counts = counted(len(done), "recording"), counted(len(others), "other")
        log.info("Added tiers to copies of your files for %s, and made new files for %s", *counts)
