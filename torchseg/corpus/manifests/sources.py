"""Listing the utterances of a folder tree, a table, a Kaldi data folder or Lhotse manifests."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from torchseg._support.text import RETURN_SIGN, canonical
from torchseg.corpus.audio import PLAIN_SUFFIXES, is_audio
from torchseg.corpus.manifests.kaldi import read_kaldi
from torchseg.corpus.manifests.lhotse import read_lhotse
from torchseg.corpus.manifests.lines import is_json
from torchseg.corpus.manifests.table import lists_audio, read_manifest
from torchseg.corpus.paths import normal, short_names, stem, visible_files
from torchseg.corpus.utterance import Utterance
from torchseg.errors import require

log = logging.getLogger(__name__)
_METADATA = "metadata.csv", "metadata.jsonl", "validated.tsv"


def list_utterances(path: Path) -> list[Utterance]:
    """Tell the kind of corpus from the path, and list it in order of id."""
    require(path.exists(), f"{path}: no such file or folder")
    if (path / "wav.scp").is_file():
        found = read_kaldi(path)
    elif path.is_dir():
        found = list(_folder(path))
    elif path.name == "wav.scp":
        found = read_kaldi(path.parent)
    elif is_audio(path):
        found = [Utterance(_name(Path(path.name), path), path.absolute().parent.name, path)]
    else:
        advice = "save its audio as files, and give their folder or a table of them"
        require(path.suffix.lower() not in (".parquet", ".arrow"), f"{path}: Parquet and Arrow are not read; {advice}")
        found = read_lhotse(path) if is_json(path) and not lists_audio(path) else read_manifest(path)
    require(found, f"{path}: found no audio")
    return _in_order(found)


def list_together(paths: list[Path]) -> list[Utterance]:
    """Several files, folders or manifests. Their ids and speakers are as if their common folder had been given."""
    if len(paths) == 1:
        return list_utterances(paths[0])
    names, found = short_names(map(normal, paths)), list[Utterance]()
    for path in paths:
        listed, name = list_utterances(path), canonical(names[normal(path)])
        if is_audio(path):
            found.append(replace(listed[0], id=name, speaker=name.rpartition("/")[0] or listed[0].speaker))
        else:
            found += [replace(own, id=f"{name}/{own.id}", speaker=f"{name}/{own.speaker}") for own in listed]
    return _in_order(found)


def _in_order(found: list[Utterance]) -> list[Utterance]:
    found = [replace(own, id=own.id.replace("\r", RETURN_SIGN)) if "\r" in own.id else own for own in found]
    utterances = sorted(found, key=lambda utterance: utterance.id)
    name, count = Counter(utterance.id for utterance in utterances).most_common(1)[0]
    twins = " and ".join(str(utterance.path) for utterance in utterances if utterance.id == name)
    require(count == 1, f"{twins} have the same utterance id, '{name}'; rename or remove one")
    return utterances


def _name(relative: Path, path: Path) -> str:
    text = relative.with_name(stem(relative)).as_posix()
    require(not any("\ud800" <= letter <= "\udfff" for letter in text), f"{str(path)!r}: the name is not UTF-8")
    return canonical(text)


def _folder(root: Path) -> Iterator[Utterance]:
    files, others = list(visible_files(root)), Counter[str]()
    plain = {path.with_suffix(""): path for path in files if path.suffix.lower() in PLAIN_SUFFIXES}
    for path in files:
        if not is_audio(path):
            others[path.suffix.lower() or path.name] += 1
        elif path.suffix.lower() not in PLAIN_SUFFIXES and (twin := plain.get(path.with_suffix(""))):
            log.warning("Skipping %s, since %s seems to be its sound", path, twin.name)
        else:
            name = _name(path.relative_to(root), path)
            yield Utterance(name, name.rpartition("/")[0] or root.resolve().name, path)
    for table in [path for path in files if path.name.lower() in _METADATA][:1]:
        log.warning(
            "Speakers are taken from the folders; to use a column such as speaker_id or client_id, give %s as the path",
            table,
        )
    if others:
        log.info("Not read as audio: %s", ", ".join(f"{count} {suffix}" for suffix, count in others.most_common(8)))
