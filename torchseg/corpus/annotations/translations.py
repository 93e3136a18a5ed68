"""Reading free translations of sentences."""

import logging
import unicodedata
from collections.abc import Collection, Iterator
from itertools import groupby
from pathlib import Path

from torchseg._support.text import counted, some_of
from torchseg.corpus.annotations import alignments
from torchseg.corpus.annotations.alignments import Row, placed_rows
from torchseg.corpus.annotations.texts import read_texts
from torchseg.corpus.annotations.tiers import translation_tiers
from torchseg.corpus.utterance import Utterance
from torchseg.errors import require
from torchseg.segmentation import Segmentation

log = logging.getLogger(__name__)


def read_translations(path: str | Path, tier: str | None, utterances: list[Utterance]) -> Segmentation:
    """The times of each translated sentence, with the translation as its `cluster`."""
    if (found := read_texts(path := Path(path), ["translation"], utterances)) is None:
        speakers, files = {utterance.speaker for utterance in utterances}, alignments.annotation_files(path)
        rows = [row for name, file in files.items() for row in _timed(file, name, tier, speakers) if row[3]]
        found, translated = placed_rows(rows, utterances, path), {row[0] for row in rows}
        empty = [file.name for name, file in files.items() if alignments.has_tiers(file) and name not in translated]
        if rows and empty:
            log.info("%s: found no translations in %s: %s", path, counted(len(empty), "file"), some_of(empty))
    advice = "give a table with the columns utterance and translation, or name a tier with `translation_tier`"
    require(len(found), f"{path}: found no translations; {advice}")
    return found


def words_of_translation(text: str) -> tuple[str, ...]:
    pieces = groupby(text.lower(), lambda character: unicodedata.category(character)[0] in "LMN")
    return tuple("".join(characters) for is_word, characters in pieces if is_word)


def _timed(path: Path, name: str, wanted: str | None, speakers: Collection[str]) -> Iterator[Row]:
    if not alignments.has_tiers(path):
        yield from alignments.rows_of_table(path, "translation")
        return
    for tier in translation_tiers(alignments.read_tiers(path), wanted, speakers, path):
        yield from alignments.rows_of_tier(tier, name, path)
