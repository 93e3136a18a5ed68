"""Recipes for the open corpora that have sentences but no word times."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from torchseg._support.progress import progress
from torchseg._support.table import format_table
from torchseg._support.text import canonical, read_lines, read_text
from torchseg.corpus.recipes.sound import read_sound, write_opus
from torchseg.errors import require

log = logging.getLogger(__name__)
_KICHWA_CHAPTERS = 10
_KICHWA_HEADER = re.compile(r"^# sent_id = (\d+)_(\d+)\n# sent = (.*)\n# trans = (.*)", re.MULTILINE)


class Sentence(NamedTuple):
    utterance: str
    text: str
    translation: str = ""


def write_sentences(out: Path, sentences: list[Sentence]) -> None:
    """Write text.txt, in lower case and without punctuation, and translations.tsv if there are any."""
    lines = ([name, *re.findall(r"[\w\u0300-\u036f]+", canonical(text.lower()))] for name, text, _ in sentences)
    (out / "text.txt").write_text("".join(" ".join(line) + "\n" for line in lines), "utf-8")
    if rows := [(name, " ".join(translation.split())) for name, _, translation in sentences if translation]:
        (out / "translations.tsv").write_text(format_table([("utterance", "translation"), *rows]), "utf-8")


def kichwa(source: Path, audio: Path) -> Iterator[Sentence]:
    """The first chapters of Killkan. It names no speakers, so each chapter gets a folder."""
    headers = _KICHWA_HEADER.findall(read_text(source / "kc_killkan-ud-test.conllu"))
    chosen = [header for header in headers if int(header[0]) <= _KICHWA_CHAPTERS]
    for chapter, index, text, translation in progress(chosen, "Encoding", "utterance"):
        clip = str(int(index) + 1)  # the table counts from 0, and the folders from 1
        video = source / "data" / f"Chapter{chapter}" / clip / f"{clip}.mp4"
        folder = f"ch{int(chapter):02d}"
        name = f"{folder}_{int(index):03d}"
        if not video.is_file():
            log.warning("Leaving out %s, since %s is missing", name, video.relative_to(source))
        elif _unspaced(text) not in _unspaced(read_text(video.with_suffix(".eaf"))):
            log.warning("Leaving out %s, whose ELAN file has another transcript", name)
        elif _is_spelled_out(name, text):
            write_opus(audio / folder / f"{name}.opus", *read_sound(video))
            yield Sentence(name, text, translation)


def yoruba(source: Path, audio: Path) -> Iterator[Sentence]:
    """The training and test parts, renamed. One speaker reads them all."""
    texts, count = dict[str, str](), 0
    for place, line in read_lines(source / "data" / "raw_text_file.txt"):
        recording, colon, text = line.partition(":")
        require(colon, f"{place}: expected a recording's name, a colon and its text")
        texts[recording] = text
    paths = [path for part in ("train", "test") for path in (source / "data" / "records" / part).glob("*.wav")]
    for path in progress(sorted(paths), "Encoding", "utterance"):
        if _is_spelled_out(path.stem, text := texts.get(path.stem, "")):
            name, count = f"yor_{count:04d}", count + 1
            write_opus(audio / "one" / f"{name}.opus", *read_sound(path))
            yield Sentence(name, text)


def _is_spelled_out(name: str, text: str) -> bool:
    """Digits do not say which words were spoken."""
    if not (usable := bool(text.strip()) and not re.search(r"\d", text)):
        log.warning("Leaving out %s, whose transcript is empty or has digits", name)
    return usable


def _unspaced(text: str) -> str:
    return "".join(text.split())
