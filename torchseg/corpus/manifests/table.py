"""A table of audio files, or of parts of them."""

import logging
import math
import os
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path, PurePosixPath

from torchseg._support.table import NoHeader, Rows, is_total, read_table, standard_names
from torchseg._support.text import canonical, read_lines
from torchseg.corpus import audio
from torchseg.corpus.channels import channel_number, counted_from_zero
from torchseg.corpus.manifests.lines import as_cells, is_json, read_items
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
    "audiofilename",
    "wavfilename",
    "wavfile",
}
_SPEAKERS = re.compile(
    r"(speaker|spkr?|talker|participant|consultant|informant|reader|locuteur|hablante|falante|sprecher)(id|name|code)?|clientid"
)
_NO_TIMES = {"path", "utterance", "id", "speaker", "channel", "recording", "file_duration"}


def read_manifest(path: Path) -> list[Utterance]:
    return [utterance for utterance, _ in manifest_rows(path)]


def manifest_rows(path: Path) -> list[tuple[Utterance, dict[str, str]]]:
    """Each utterance, with all the cells of its row."""
    rows = {place: row for place, row in _rows(path) if not _sums_up(row, place, path)}
    _warn_of_speakers(list(rows.values()), path)
    has_ids = len({row.get("id") for row in rows.values()}) == len(rows)  # FLEURS numbers sentences, not recordings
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
        name = canonical(row.get("utterance") or row.get("id", "") * has_ids or name)
        found.append(Utterance(name, canonical(speaker), file, start, end, channel))
    numbered = all(text[0].isdecimal() for text in channels)
    return list(zip(counted_from_zero(found) if numbered else found, rows.values(), strict=True))


def column_name(name: str) -> str:
    if audio.SUFFIXES.intersection(re.findall(r"\.\w+", name.lower())):
        return name  # a cell of the first row, in a table without a header
    letters = "".join(filter(str.isalpha, name))
    return "path" if letters in _PATHS else "speaker" if _SPEAKERS.fullmatch(letters) else name


def lists_audio(path: Path) -> bool:
    """Whether JSON lines each name an audio file, which Lhotse's do not."""
    return any("path" in map(column_name, as_cells(item)) for item in read_items(path)[:1])


def _rows(path: Path) -> Rows:
    if is_json(path):
        items = list(map(as_cells, read_items(path)))
        names = standard_names(list(dict.fromkeys(key for item in items for key in item)), column_name)
        cells = ({own: item.get(key, "") for key, own in names.items()} for item in items)
        return [(f"{path}, item {number}", row) for number, row in enumerate(cells, 1)]
    try:
        return read_table(path, ["path"], column_name)
    except NoHeader:
        if not (rows := _without_header(path)):
            raise
        return rows


def _without_header(path: Path) -> Rows:
    """Each line must name one audio file, and another one, since nothing tells what any other cell means."""
    lines = {
        place: [cell.strip(' "') for cell in re.split("\t" if "\t" in line else "[;,|]", line)]
        for place, line in read_lines(path)
    }
    files = {place: list(filter(_is_audio_name, cells))[:1] for place, cells in lines.items()}
    if not all(files.values()) or len({own[0] for own in files.values()}) < len(files):
        return []
    if any(len(cells) > 1 for cells in lines.values()):
        log.warning("%s has no header row, so only its files are read; add one to give speakers or times", path)
    return [(place, {"path": own[0]}) for place, own in files.items()]


def _is_audio_name(cell: str) -> bool:
    return PurePosixPath(cell).suffix.lower() in audio.SUFFIXES


def _warn_of_speakers(rows: list[dict[str, str]], path: Path) -> None:
    if rows and "speaker" not in rows[0] and (unread := [own for own in rows[0] if re.search("speaker|spk", own)]):
        log.warning(
            "%s: the column '%s' is not read; call it `speaker` if it tells the speakers apart", path, unread[0]
        )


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
