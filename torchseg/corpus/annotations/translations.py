"""Reading free translations of sentences."""

import logging
import unicodedata
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from torchseg._support.text import counted, some_of
from torchseg.corpus.annotations import alignments
from torchseg.corpus.annotations.alignments import Project, Row, placed_rows
from torchseg.corpus.annotations.texts import read_texts
from torchseg.corpus.annotations.tiers import translation_tiers
from torchseg.corpus.utterance import Utterance
from torchseg.errors import require
from torchseg.segmentation import Segmentation

log = logging.getLogger(__name__)


def read_translations(path: str | Path, tier: str | None, utterances: list[Utterance]) -> Segmentation:
    """The times of each translated sentence, with the translation as its `cluster`."""
    if (found := read_texts(path := Path(path), ["translation"], utterances)) is None:
        project, files = Project(utterances), alignments.annotation_files(path)
        read = {file: [row for row in _timed(file, name, tier, project) if row[3]] for name, file in files.items()}
        found = placed_rows(rows := [row for own in read.values() for row in own], utterances, path)
        empty = [file.name for file, own in read.items() if alignments.has_tiers(file) and not own]
        if rows and empty:
            log.info("%s: found no translations in %s: %s", path, counted(len(empty), "file"), some_of(empty))
    advice = "give a table with the columns utterance and translation, or name a tier with `translation_tier`"
    require(len(found), f"{path}: found no translations; {advice}")
    return found


def words_of_translation(text: str) -> tuple[str, ...]:
    pieces = groupby(text.lower(), lambda character: unicodedata.category(character)[0] in "LMN")
    return tuple("".join(characters) for is_word, characters in pieces if is_word)


def _timed(path: Path, name: str, wanted: str | None, project: Project) -> Iterator[Row]:
    if not alignments.has_tiers(path):
        yield from alignments.rows_of_table(path, "translation")
        return
    tiers, name = project.tiers_of(path, name)
    for tier in translation_tiers(tiers, wanted, project.speakers, path):
        yield from alignments.rows_of_tier(tier, name, path)
