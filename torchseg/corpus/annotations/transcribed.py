"""Reading transcribed speech: words that have times of their own, and sentences whose words have none."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from torchseg._support.text import counted, some_of
from torchseg.corpus.annotations import alignments
from torchseg.corpus.annotations.alignments import Project, Row, placed_rows
from torchseg.corpus.annotations.texts import read_texts
from torchseg.corpus.annotations.tiers import are_sentences, example_tiers
from torchseg.corpus.utterance import Utterance
from torchseg.errors import require
from torchseg.segmentation import Segmentation

log = logging.getLogger(__name__)
_TEXT_COLUMNS = "text", "sentence", "transcript", "transcription"


class Transcribed(NamedTuple):
    """Both have the corpus's ids, and times from the start of the audio file. The text is the `cluster`."""

    words: Segmentation
    sentences: Segmentation


def read_transcribed(path: Path, tier: str | None, utterances: list[Utterance]) -> Transcribed:
    """Read anything that `read_alignments` does, lines of an utterance and its text, or a table's column of texts."""
    if (sentences := read_texts(path, _TEXT_COLUMNS, utterances)) is not None:
        require(len(sentences), f"{path}: found no words")
        return Transcribed(Segmentation.of([]), sentences)
    project, words, longer = Project(utterances), list[Row](), list[Row]()
    empty, untimed = list[str](), list[str]()
    for name, file in alignments.annotation_files(path).items():
        for rows, as_sentences in (groups := list(_timed(file, name, tier, project))):
            (longer if as_sentences else words).extend(rows)
        empty += [file.name] * (not any(rows for rows, _ in groups))
        untimed += [file.name] * any(rows and as_sentences for rows, as_sentences in groups)
    words = alignments.as_words(words, path)
    require(words or longer, f"{path}: found no words")
    if empty:
        log.info("%s: found no words in %s: %s", path, counted(len(empty), "file"), some_of(empty))
    if untimed and words:
        log.info(
            "%s: the sentences without word times in %s will be aligned: %s",
            path,
            counted(len(untimed), "file"),
            some_of(untimed),
        )
    return Transcribed(placed_rows(words, utterances, path), placed_rows(longer, utterances, path))


def _timed(path: Path, name: str, wanted: str | None, project: Project) -> Iterator[tuple[list[Row], bool]]:
    """Groups of rows, and whether they are sentences. A sentence is skipped if the file has its words too."""
    if not alignments.has_tiers(path):
        rows = alignments.rows_of(path, name, wanted, project)
        yield rows, are_sentences([row[1:4] for row in rows])
        return
    taken, (tiers, name) = list[Row](), project.tiers_of(path, name)
    for tier in example_tiers(tiers, wanted, project.speakers, path):
        runs = [run for run in tier.runs if run[2].strip()]
        places = {run[:2] for run in runs}  # an only child has its parent's times, and is among the runs
        own = [word for word in tier.intervals if word[:2] not in places]
        timed = [word for word in own if not (runs and math.isnan(word[0] + word[1]))]
        for intervals, as_sentences in ((timed, are_sentences(timed)), (runs, True)):
            rows = list(alignments.rows_of_tier(tier._replace(intervals=intervals), name, path))
            if as_sentences:
                middles = [
                    (row[1] + row[2]) / 2 for row in taken if row[4] == tier.owner or not row[4] or not tier.owner
                ]
                rows = [row for row in rows if not any(row[1] < middle < row[2] for middle in middles)]
            taken += rows
            yield rows, as_sentences
