"""Reading texts that are listed by utterance: lines, a table's column, or a file for each."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from torchseg._support.table import read_table
from torchseg._support.text import canonical, number, read_lines, read_text
from torchseg.corpus.annotations import alignments
from torchseg.corpus.annotations.alignments import Row, placed_rows
from torchseg.corpus.annotations.names import file_names, match_recordings, warn_of_unmatched
from torchseg.corpus.manifests.lines import is_json
from torchseg.corpus.manifests.table import column_name, manifest_rows
from torchseg.corpus.paths import locate, normal, visible_files
from torchseg.corpus.times import is_start
from torchseg.corpus.utterance import Utterance
from torchseg.errors import require
from torchseg.segmentation import Segmentation

_ID_COLUMNS = "utterance", "id", "utt_id", "recording"


def read_texts(path: Path, columns: Sequence[str], utterances: list[Utterance]) -> Segmentation | None:
    """Each text with its utterance's times, or None if the path holds tiers or alignments instead.

    A table's texts are in the first of these columns that it has.
    """
    if path.is_dir():
        if alignments.annotation_files(path):
            return None
        if (path / "text").is_file():  # a Kaldi data folder
            return read_texts(path / "text", columns, utterances)
        files = [file for file in visible_files(path) if file.suffix.lower() in (".lab", ".txt")]
        texts = {canonical(file.relative_to(path).with_suffix("").as_posix()): read_text(file) for file in files}
        return _whole(texts, utterances, path)
    if is_json(path):
        first = next((row for _, row in manifest_rows(path)), {})
        column = next((name for name in columns if name in first), "")
        require(column, f"{path}: its items have no `{columns[0]}`")
        return _of_manifest(path, column, utterances)
    if alignments.has_tiers(path) or path.suffix.lower() in (".wrd", ".ctm", ".class", ".classes"):
        return None
    lines = [line for _, line in read_lines(path)]
    for line in lines[:20]:
        header = {cell.strip(' "').lower() for cell in re.split(r"[\t;,|]", line)}
        column = next((name for name in columns if name in header), "")
        is_header = header & set(_ID_COLUMNS) or "path" in map(column_name, header)
        if is_header and (column or path.suffix.lower() in (".tsv", ".csv")):
            return _of_table(path, column, utterances) if column else None
    if 2 * sum(map(alignments.is_timed, lines)) >= len(lines):
        return None
    texts = {name: " ".join(words) for name, words in alignments.read_transcripts(path).items()}
    return _whole(texts, utterances, path)


def _of_table(path: Path, column: str, utterances: list[Utterance]) -> Segmentation | None:
    if not (rows := read_table(path, [column], column_name)):
        return Segmentation.of([])
    first, texts = rows[0][1], dict[str, str]()
    has_times = any(is_start(name) and math.isfinite(number(cell)) for name, cell in first.items())
    if "path" in first and (not has_times or os.path.isfile(locate(first["path"], path))):  # noqa: PTH113
        return _of_manifest(path, column, utterances)
    if has_times:
        return None
    key = next(name for name in _ID_COLUMNS if name in first)
    for place, row in rows:
        require(name := canonical(row[key]), f"{place}: the utterance is missing")
        require(name not in texts, f"{place}: '{name}' is listed twice")
        texts[name] = row[column]
    return _whole(texts, utterances, path)


def _of_manifest(path: Path, column: str, utterances: list[Utterance]) -> Segmentation:
    """A row is found by its audio file and its times, or else by its id."""
    names, by_file = file_names(utterances), defaultdict(list)
    for utterance in utterances:
        by_file[normal(utterance.path)].append(utterance)
    rows, others = list[Row](), dict[str, str]()
    for own, row in manifest_rows(path):
        if not (same := by_file.get(normal(own.path))):
            others[own.id] = row[column]
        elif row[column]:
            owner = own.speaker + f", channel {own.channel}" * (own.channel is not None)
            rows.append((names[same[0].id], own.start, min(own.end, same[0].file_duration), row[column], owner))
    if not rows:
        return _whole(others, utterances, path)
    warn_of_unmatched({name for name, text in others.items() if text}, path)
    return placed_rows(rows, utterances, path)


def _whole(texts: dict[str, str], utterances: list[Utterance], path: Path) -> Segmentation:
    """Each text as a sentence that fills its utterance. An empty one is not transcribed."""
    if not (texts := {name: " ".join(canonical(text).split()) for name, text in texts.items() if text.strip()}):
        return Segmentation.of([])
    matches, by_id = match_recordings(texts, utterances, path), {own.id: own for own in utterances}
    warn_of_unmatched(set(texts) - set(matches), path)
    for name, (_, ids) in matches.items():
        require(len(ids) == 1, f"{path}: '{name}' holds several utterances; give each its text, as for '{ids[0]}'")
    chosen = {name: by_id[ids[0]] for name, (_, ids) in matches.items()}
    return Segmentation.of((own.id, own.start, own.end, texts[name]) for name, own in chosen.items())
