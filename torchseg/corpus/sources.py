"""Listing the utterances of a folder tree, a table, a Kaldi data folder or Lhotse manifests."""

import json
import logging
import math
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from torchseg.corpus.audio import SUFFIXES
from torchseg.corpus.utterance import Utterance
from torchseg.errors import TorchsegError, require
from torchseg.text import canonical, interval, read_lines, read_table, read_text, seconds

log = logging.getLogger(__name__)
_LHOTSE = (".jsonl", ".jsonl.gz", ".json", ".json.gz")


def list_utterances(path: Path) -> list[Utterance]:
    """Tell the kind of corpus from the path, and list it in order of id."""
    require(path.exists(), f"{path}: no such file or folder")
    if (path / "wav.scp").is_file():
        found = _kaldi(path)
    elif path.is_dir():
        found = _folder(path)
    elif path.name == "wav.scp":
        found = _kaldi(path.parent)
    elif path.suffix.lower() in SUFFIXES:
        found = iter([Utterance(_name(path.stem, path), path.absolute().parent.name, path)])
    else:
        found = _lhotse(path) if path.name.lower().endswith(_LHOTSE) else _table(path)
    utterances = sorted(found, key=lambda utterance: utterance.id)
    require(utterances, f"{path}: found no audio ({', '.join(sorted(SUFFIXES))})")
    name, count = Counter(utterance.id for utterance in utterances).most_common(1)[0]
    twins = " and ".join(str(utterance.path) for utterance in utterances if utterance.id == name)
    require(count == 1, f"{twins} have the same utterance id, '{name}'; rename or remove one")
    return utterances


def visible_files(root: Path) -> Iterator[Path]:
    """All files below a folder but hidden ones. Links are followed, and each folder is visited once."""

    def fail(error: OSError) -> None:
        raise error

    seen = {root.resolve()}
    for folder, subfolders, files in os.walk(root, onerror=fail, followlinks=True):
        for name in sorted(subfolders):
            target = Path(folder, name).resolve()
            subfolders.remove(name)
            if not name.startswith(".") and name != "__MACOSX" and target not in seen:
                subfolders.append(name)
                seen.add(target)
        yield from (Path(folder, name) for name in sorted(files) if not name.startswith("."))


def _name(text: str, path: Path) -> str:
    require(not any("\ud800" <= letter <= "\udfff" for letter in text), f"{str(path)!r}: the name is not UTF-8")
    return canonical(text)


def _folder(root: Path) -> Iterator[Utterance]:
    others: Counter[str] = Counter()
    for path in visible_files(root):
        if path.suffix.lower() in SUFFIXES:
            name = _name(path.relative_to(root).with_suffix("").as_posix(), path)
            yield Utterance(name, name.rpartition("/")[0] or root.resolve().name, path)
        else:
            others[path.suffix.lower() or path.name] += 1
    if others:
        log.info("Not read as audio: %s", ", ".join(f"{count} {suffix}" for suffix, count in others.most_common(8)))


def _locate(name: str, manifest: Path) -> Path:
    """A relative path starts at the manifest's folder or, as in Kaldi recipes, at the current folder."""
    spellings = [Path(name), Path(name.replace("\\", "/")), Path(canonical(name))]
    places = [root / path for root in (manifest.parent, Path()) for path in spellings]
    return next((place for place in places if place.exists()), places[0])


def _table(path: Path) -> Iterator[Utterance]:
    for place, row in read_table(path, ["path"]):
        require(row["path"], f"{place}: the path is missing")
        require(row.get("start") != "" or not row.get("end"), f"{place}: there is an end but no start")
        require(row.get("speaker") != "", f"{place}: the speaker is missing")
        file, start = _locate(row["path"], path), row.get("start") or "0"
        times = interval(start, row["end"], place) if row.get("end") else (seconds(start, place), math.inf)
        written = Path(row["path"].replace("\\", "/"))
        name = row.get("utterance") or row.get("id") or written.with_suffix("").as_posix().lstrip("/")
        yield Utterance(canonical(name), canonical(row.get("speaker") or str(written.parent)), file, *times)


def _kaldi(folder: Path) -> Iterator[Utterance]:
    def entries(name: str) -> dict[str, tuple[str, str]]:
        found: dict[str, tuple[str, str]] = {}
        for place, line in read_lines(folder / name) if (folder / name).is_file() else ():
            key, *rest = line.split(maxsplit=1)
            require(rest, f"{place}: expected an id and a value")
            require(key not in found, f"{place}: '{key}' is listed twice")
            found[key] = place, rest[0]
        require(found or not (folder / name).exists(), f"{folder / name}: the file is empty")
        return found

    files, speakers = {}, entries("utt2spk")
    for key, (place, value) in entries("wav.scp").items():
        require(not value.endswith("|"), f"{place}: this is a command, and torchseg runs none; give the file's path")
        files[key] = _locate(value, folder / "wav.scp")
    for key, (place, value) in (entries("segments") or {key: ("", f"{key} 0 -1") for key in files}).items():
        fields = value.split()
        require(len(fields) == 3, f"{place}: expected an utterance, a recording, a start and an end")
        recording, start, end = fields
        require(recording in files, f"{place}: the recording '{recording}' is not in wav.scp")
        require(not speakers or key in speakers, f"{folder / 'utt2spk'}: no speaker for '{key}'")
        times = (seconds(start, place), math.inf) if end in ("-1", "-1.0") else interval(start, end, place)
        yield Utterance(canonical(key), speakers[key][1] if speakers else recording, files[recording], *times)


def _lhotse(path: Path) -> Iterator[Utterance]:
    """Cuts, or recordings and supervisions in two files whose names differ by that word."""
    recordings = path.with_name(path.name.replace("supervisions", "recordings"))
    supervisions = path.with_name(path.name.replace("recordings", "supervisions"))
    try:
        items = _json_items(recordings)
        parts = _json_items(supervisions) if supervisions != recordings and supervisions.exists() else []
        files = {item["id"]: item for item in items}
        for part in parts:
            yield _lhotse_part(files[part["recording_id"]], part, 0, path)
        for item in [] if parts else items:
            offset = item.get("start", 0)
            whole = {"id": item["id"], "start": 0, "duration": item["duration"], "channel": item.get("channel")}
            for part in item.get("supervisions") or [whole]:
                yield _lhotse_part(item.get("recording", item), part, offset, path)
    except (KeyError, TypeError, AttributeError, IndexError, StopIteration) as error:
        raise TorchsegError(f"{path}: not Lhotse recordings, supervisions or plain cuts (at {error})") from error


def _json_items(path: Path) -> list[dict[str, Any]]:
    text = read_text(path)
    lines = [(str(path), text)] if text.lstrip().startswith("[") else list(read_lines(path))
    items = []
    for place, line in lines:
        try:
            value = json.loads(line)
        except json.JSONDecodeError as error:
            raise TorchsegError(f"{place}: not valid JSON ({error.msg})") from error
        items += value if isinstance(value, list) else [value]
    return items


def _lhotse_part(recording: dict[str, Any], part: dict[str, Any], offset: float, manifest: Path) -> Utterance:
    place, channel = f"{manifest}, '{part['id']}'", part.get("channel")
    require(not recording.get("transforms"), f"{place}: transforms are not applied; save the audio with Lhotse first")
    single = isinstance(channel, int)
    source = next(source for source in recording["sources"] if not single or channel in source["channels"])
    require(source["type"] == "file", f"{place}: only sources of type 'file' are read, not '{source['type']}'")
    start = offset + part["start"]
    times = interval(str(max(start, 0)), str(start + part["duration"]), place)
    speaker, file = str(part.get("speaker") or recording["id"]), _locate(source["source"], manifest)
    own_channel = source["channels"].index(channel) if single else None
    return Utterance(canonical(str(part["id"])), speaker, file, *times, own_channel)
