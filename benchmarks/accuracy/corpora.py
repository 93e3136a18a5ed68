"""The corpora that the tables are measured on. Each is a folder of `audio/<speaker>/<utterance>` and `words.wrd`."""

import hashlib
import shlex
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from benchmarks.accuracy.provenance import digest
from benchmarks.copies import files_of
from torchseg import Segmentation
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.alignments import read_alignments, words_of_corpus
from torchseg.corpus.recipes import OPEN_CORPORA
from torchseg.errors import require
from torchseg.segmentation import Segment


def require_corpora(folder: Path, names: Iterable[str]) -> None:
    advice = []
    for name in dict.fromkeys(names):
        if (folder / name / "words.wrd").is_file() and files_of(folder / name):
            continue
        if name in OPEN_CORPORA:
            advice.append(f"  {name}: run `torchseg prepare {name} --out {shlex.quote(str(folder / name))}`")
        else:
            advice.append(f"  {name}: `torchseg prepare` has no recipe; see docs/results.md#measuring-the-tables")
    heading = f"{folder} lacks corpora. Name another folder with CORPORA=, choose tables with TABLE=, or make them:"
    require(not advice, "\n".join([heading, *advice]))


@cache
def corpus_digest(corpus: Path) -> str:
    """Of the names and contents of its files."""
    paths = corpus / "words.wrd", *files_of(corpus)
    return digest([(str(path.relative_to(corpus)), hashlib.sha256(path.read_bytes()).digest()) for path in paths])


@cache
def words_of(corpus: Path) -> Segmentation:
    """The true words, under the names that a run gives to the utterances."""
    return words_of_corpus(read_alignments(corpus / "words.wrd"), Corpus.find(corpus / "audio"), corpus)


@cache
def seconds_of(corpus: Path) -> dict[str, float]:
    """Each utterance's duration."""
    return {utterance.id: utterance.duration for utterance in Corpus.find(corpus / "audio").utterances}


def speakers_of(corpus: Path) -> list[str]:
    return sorted({path.parent.name for path in files_of(corpus)})


def files_by(corpus: Path, speakers: Iterable[str]) -> list[Path]:
    chosen = set(speakers)
    return [path for path in files_of(corpus) if path.parent.name in chosen]


def is_word_at(words: Iterable[Segment], name: int | str, time: float) -> bool:
    return any(word.cluster == name and word.start <= time < word.end for word in words)
