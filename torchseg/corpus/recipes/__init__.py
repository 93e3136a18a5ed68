"""Building the benchmark corpora from their public sources."""

import logging
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from torchseg.corpus.recipes import open_data, sentences, tidigits
from torchseg.corpus.recipes.download import obtain
from torchseg.corpus.recipes.sentences import Sentence, write_sentences
from torchseg.errors import require
from torchseg.segmentation import Segment, Segmentation

log = logging.getLogger(__name__)
Align = Callable[[Path, Path], Segmentation]  # the word times of a folder of audio, from a file of its transcripts


@dataclass(frozen=True)
class OpenCorpus:
    home: str
    archive: str  # the archive's URL, relative to `home`
    marker: str  # a folder at the top of the source, by which it is recognised
    build: Callable[[Path, Path], Iterator[Segment | Sentence]]
    credit: str


_AN4 = "https://github.com/cmusphinx/an4", "archive/b567d132f43304e70a2b2eca6077f22255311812.tar.gz", "etc"
_AN4_CREDIT = "CMU Census (AN4) database, training part. Transcripts by CMU; word times model-labelled by PocketSphinx."
_LIBRI = "https://www.openslr.org/resources/31", "train-clean-5.tar.gz", "LibriSpeech"
_LIBRI_CREDIT = "LibriSpeech (Panayotov et al., 2015), CC BY 4.0. Word times model-labelled by PocketSphinx."
OPEN_CORPORA = {
    "digits": OpenCorpus(
        "https://github.com/Jakobovski/free-spoken-digit-dataset",
        "archive/26eb9aaf76e81b692f806f9140c2d2777410d7a1.tar.gz",
        "recordings",
        open_data.digits,
        "Free Spoken Digit Dataset, CC BY-SA 4.0; trimmed, levelled and spliced, under the same licence.",
    ),
    "an4": OpenCorpus(*_AN4, open_data.an4, _AN4_CREDIT),
    "an4-digits": OpenCorpus(*_AN4, partial(open_data.an4, digits_only=True), _AN4_CREDIT),
    "librispeech": OpenCorpus(*_LIBRI, open_data.librispeech, _LIBRI_CREDIT),
    "libri": OpenCorpus(*_LIBRI, partial(open_data.librispeech, speakers=16), _LIBRI_CREDIT),
    "mboshi": OpenCorpus(
        "https://github.com/besacier/mboshi-french-parallel-corpus",
        "archive/83c5b428a8251881711fa45e4ea5bb5ea6bcdc9b.tar.gz",
        "full_corpus_newsplit",
        open_data.mboshi,
        "Mboshi corpus of Godard et al. (2018), training part, released for research. Transcripts by its linguists; "
        "word times are its authors' forced alignments, and are about 66 ms late.",
    ),
    "grid": OpenCorpus(
        "https://github.com/TVR28/LipNet",
        "archive/7cdd534e95aa989d9ce61c8739c64563bc496d01.tar.gz",
        "data",
        open_data.grid,
        "Speaker 1 of the GRID corpus (Cooke, Barker, Cunningham and Shao, 2006), released for research. "
        "Word times are the corpus's.",
    ),
    "kichwa": OpenCorpus(
        "https://github.com/ctaguchi/killkan",
        "archive/55ddc6743fdb7f0569a7fcdd65176fb1a3a9751f.tar.gz",
        "data",
        sentences.kichwa,
        "Chapters 1 to 10 of Killkan, from Jaboneropak Ayllullaktapi by Radialistas Apasionadas y Apasionados, "
        "CC BY 4.0. Transcripts and Spanish translations are the corpus's; word times model-labelled by torchseg.",
    ),
    "yoruba": OpenCorpus(
        "https://github.com/ogunlao/yoruba_speech_project",
        "archive/7000026c1a603bc9765ea95f46d29abfcd6cd3d1.tar.gz",
        "data",
        sentences.yoruba,
        "The Yoruba speech project, training and test parts, MIT licence. Transcripts are the corpus's; "
        "word times model-labelled by torchseg.",
    ),
}


def prepare(name: str, source: str | None, out: Path, align: Align) -> None:
    """Write `out/audio` and `out/words.wrd`; for TIDigits, manifests and transcripts."""
    require(not out.exists() or (out.is_dir() and not any(out.iterdir())), f"{out} is not empty; choose another --out")
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".prepare-") as scratch:
        built = Path(scratch, "corpus")
        built.mkdir()
        if name in OPEN_CORPORA:
            _build(OPEN_CORPORA[name], source, Path(scratch), built, align)
        else:
            is_folder = source and Path(source).is_dir()
            require(is_folder, "TIDigits is licensed by the LDC; give your copy's folder as --source")
            tidigits.prepare(Path(str(source)), built)
        built.replace(out)  # a corpus appears whole or not at all
    log.info("Wrote %s", out)


def _build(corpus: OpenCorpus, source: str | None, scratch: Path, out: Path, align: Align) -> None:
    root = obtain(source or f"{corpus.home}/{corpus.archive}", corpus.marker, scratch)
    labels = sorted(corpus.build(root, out / "audio"))
    require(labels, f"{source}: found no utterances")
    if not (words := [own for own in labels if isinstance(own, Segment)]):
        write_sentences(out, [own for own in labels if isinstance(own, Sentence)])
        found = align(out / "audio", out / "text.txt")
        words = [word._replace(utterance=word.utterance.rpartition("/")[2]) for word in found]
    lines = (f"{name} {start:.3f} {end:.3f} {word}\n" for name, start, end, word in words)
    (out / "words.wrd").write_text("".join(lines), "utf-8")
    (out / "CREDIT.txt").write_text(f"{corpus.credit}\n{corpus.home}\n", "utf-8")
    for licence in [*root.glob("LICENSE*"), *root.glob(f"{corpus.marker}/LICENSE*")]:
        shutil.copyfile(licence, out / licence.name)
