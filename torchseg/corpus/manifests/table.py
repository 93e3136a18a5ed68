"""A table of audio files, or of parts of them."""

import logging
import math
import os
from collections import Counter
from contextlib import suppress
from pathlib import Path, PurePosixPath

from torchseg._support.table import is_total, read_table
from torchseg._support.text import canonical
from torchseg.corpus import audio
from torchseg.corpus.channels import channel_number, counted_from_zero
from torchseg.corpus.paths import locate
from torchseg.corpus.times import TimeColumns
from torchseg.corpus.utterance import Utterance
from torchseg.errors import AudioError, require

log = logging.getLogger(__name__)
_PATHS = {
    "file",
    "filename",
    "filepath",
    "wav",
    "wavpath",
    "audio",
    "audiofile",
    "audiopath",
    "audiofilepath",
    "beginpath",
}
_NO_TIMES = {"path", "utterance", "id", "speaker", "channel", "recording", "file_duration"}


def read_manifest(path: Path) -> list[Utterance]:
    return [utterance for utterance, _ in manifest_rows(path)]


def manifest_rows(path: Path) -> list[tuple[Utterance, dict[str, str]]]:
    """Each utterance, with all the cells of its row."""
    rows = {place: row for place, row in read_table(path, ["path"], column_name) if not _sums_up(row, place, path)}
    columns, found = TimeColumns(list(rows.values()), path, _NO_TIMES), list[Utterance]()
    channels = {row["channel"]: channel_number(row["channel"]) for row in rows.values() if row.get("channel")}
    if strange := [text for text, channel in channels.items() if channel is None]:
        message = f"{path}: '{strange[0]}' is no channel of an audio file"
        require(len(strange) == len(channels), f"{message}; give a number from 0, or A or B")
        log.warning("%s, so that column is not read", message)
    uses = Counter((row["path"], row.get("channel")) for row in rows.values())
    if columns.unread and "start" not in columns.columns and max(uses.values()) > 1:
        require(False, f"{path}: a file has several rows, so name their times `start` and `end`, in seconds")
    files = Counter(row["path"] for row in rows.values())
    for place, row in rows.items():
        require(row["path"], f"{place}: the path is missing")
        require(row.get("speaker") != "", f"{place}: the speaker is missing")
        file, written = locate(row["path"], path), PurePosixPath(row["path"].replace("\\", "/"))
        start, end = columns(row, place, lambda file=file: audio.probe(file).rate)  # type: ignore[misc]
        if set(columns.columns) == {"duration"} and _is_length_of(file, end):
            end = math.inf
        channel, name = channels.get(row.get("channel", "")), str(written.parent / written.stem).lstrip("/")
        name += f"-ch{channel}" * (uses[row["path"], row.get("channel")] < files[row["path"]])
        name += f"-{start:09.3f}" * (uses[row["path"], row.get("channel")] > 1)
        speaker = row.get("speaker") or str(written.parent) + f"-ch{channel}" * (channel is not None)
        name = canonical(row.get("utterance") or row.get("id") or name)
        found.append(Utterance(name, canonical(speaker), file, start, end, channel))
    numbered = all(text[0].isdecimal() for text in channels)
    return list(zip(counted_from_zero(found) if numbered else found, rows.values(), strict=True))


def column_name(name: str) -> str:
    return "path" if "".join(filter(str.isalpha, name)) in _PATHS else name


def _sums_up(row: dict[str, str], place: str, manifest: Path) -> bool:
    if total := is_total(row) and not os.path.isfile(locate(row["path"], manifest)):  # noqa: PTH113
        total = PurePosixPath(row["path"]).suffix.lower() not in audio.SUFFIXES
    if total:
        log.info("%s: taken for a row of totals", place)
    return total


def _is_length_of(file: Path, duration: float) -> bool:
    """Whether `duration` is the file's length, perhaps rounded down, so that the whole file should be read."""
    with suppress(AudioError):
        source = audio.probe(file)
        return source.samples / source.rate - duration < (1 if duration.is_integer() else 0.1)
    return True
