"""Formats that list a whole corpus in one file."""

import re
from pathlib import Path

from torchseg.corpus import Utterance
from torchseg.errors import require
from torchseg.files import write_text
from torchseg.segmentation import Segment, Segmentation
from torchseg.text import format_table


def write_ctm(tokens: Segmentation, utterances: list[Utterance], out: Path) -> None:
    ids, rows = _without_spaces(utterances), sorted(tokens)
    lines = (f"{ids[name]} 1 {start:.3f} {end - start:.3f} {_word(label)}\n" for name, start, end, label in rows)
    write_text(out / "segments.ctm", "".join(lines))


def write_classes(tokens: Segmentation, utterances: list[Utterance], out: Path) -> None:
    """A ZeroSpeech class file. Its gold files name recordings by their stems, so stems are used where unique."""
    files = {utterance.path for utterance in utterances}
    by_stem = len({_word(file.stem) for file in files}) == len(files)
    ids = {u.id: _word(u.path.stem) for u in utterances} if by_stem else _without_spaces(utterances)
    lines = []
    for number, (cluster, rows) in enumerate(tokens.by_cluster().items()):
        lines.append(f"Class {cluster if tokens.cluster.dtype != object else number}")
        lines += [f"{ids[name]} {start:.3f} {end:.3f}" for name, start, end, _ in sorted(tokens[rows])]
        lines.append("")  # the official reader ends a class only at a blank line, the last one too
    write_text(out / "segments.class", "".join(f"{line}\n" for line in lines))


def write_csv(tokens: Segmentation, utterances: list[Utterance], out: Path) -> None:
    """With a byte-order mark, by which Excel knows UTF-8."""
    write_text(out / "segments.csv", "\ufeff" + format_table([Segment._fields, *tokens], ",", for_spreadsheets=True))


def write_transcription(tokens: Segmentation, utterances: list[Utterance], out: Path) -> None:
    segments = tokens.by_utterance()
    lines = (f"{u.id}\t{' '.join(_word(segment.cluster) for segment in segments.get(u.id, []))}\n" for u in utterances)
    write_text(out / "transcription.txt", "".join(lines))


def _word(label: object) -> str:
    return re.sub(r"\s", "_", str(label))


def _without_spaces(utterances: list[Utterance]) -> dict[str, str]:
    safe = {utterance.id: _word(utterance.id) for utterance in utterances}
    require(len(set(safe.values())) == len(safe), "two utterance ids differ only by spaces and underscores; rename one")
    return safe
