"""Formats that list a whole corpus in one file."""

from pathlib import Path

from torchseg._support.files import write_text
from torchseg._support.table import format_table
from torchseg._support.text import without_spaces
from torchseg.corpus import Utterance
from torchseg.corpus.annotations.names import recording_names
from torchseg.errors import require
from torchseg.results.export.words import printable
from torchseg.segmentation import Segment, Segmentation


def write_ctm(tokens: Segmentation, utterances: list[Utterance], out: Path) -> None:
    """Write segments.ctm. Lines name the recording and the channel (from 1), since times count from its start."""
    names, channels = _spaceless(recording_names(utterances)), {u.id: (u.own_channel or 0) + 1 for u in utterances}
    rows = sorted((names[own], channels[own], start, end, without_spaces(label)) for own, start, end, label in tokens)
    lines = (f"{name} {channel} {start:.3f} {end - start:.3f} {word}\n" for name, channel, start, end, word in rows)
    write_text(out / "segments.ctm", "".join(lines))


def write_classes(tokens: Segmentation, utterances: list[Utterance], out: Path) -> None:
    """Write a ZeroSpeech class file. Like the gold files, it names recordings by their stems, if those are unique."""
    files = {utterance.path for utterance in utterances}
    by_stem = len({without_spaces(file.stem) for file in files}) == len(files) and not _channels(utterances)
    ids = (
        {u.id: without_spaces(u.path.stem) for u in utterances}
        if by_stem
        else _spaceless({u.id: u.id for u in utterances})
    )
    lines = []
    for number, (cluster, rows) in enumerate(tokens.by_cluster().items()):
        lines.append(f"Class {cluster if tokens.cluster.dtype != object else number}")
        lines += [f"{ids[name]} {start:.3f} {end:.3f}" for name, start, end, _ in sorted(tokens[rows])]
        lines.append("")  # the official reader ends a class only at a blank line, the last one too
    write_text(out / "segments.class", "".join(f"{line}\n" for line in lines))


def write_csv(tokens: Segmentation, utterances: list[Utterance], out: Path) -> None:
    """Write segments.csv, with a byte-order mark so that Excel reads it as UTF-8."""
    rows: list[tuple] = [Segment._fields, *tokens]
    if channels := _channels(utterances):
        rows = [(*rows[0], "channel"), *((*row, channels.get(row[0])) for row in rows[1:])]
    write_text(out / "segments.csv", "\ufeff" + format_table(rows, ",", for_spreadsheets=True))


def write_transcription(tokens: Segmentation, utterances: list[Utterance], out: Path) -> None:
    segments = tokens.by_utterance()
    words = {u.id: " ".join(without_spaces(own.cluster) for own in segments.get(u.id, [])) for u in utterances}
    lines = (f"{printable(name)}\t{text}\n" for name, text in words.items())
    write_text(out / "transcription.txt", "".join(lines))


def _channels(utterances: list[Utterance]) -> dict[str, int]:
    return {u.id: u.own_channel for u in utterances if u.own_channel is not None}


def _spaceless(names: dict[str, str]) -> dict[str, str]:
    safe = {key: without_spaces(name) for key, name in names.items()}
    distinct = len(set(safe.values())) == len(set(names.values()))
    require(distinct, "two names differ only by spaces and underscores; rename one")
    return safe
