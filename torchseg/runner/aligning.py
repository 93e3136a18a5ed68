"""Aligning the examples that are sentences, before any stage sees them."""

import logging
from pathlib import Path

import numpy as np

from torchseg._support.text import counted
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.combining import with_aligned
from torchseg.corpus.annotations.examples import Examples, read_examples
from torchseg.errors import require
from torchseg.features import MFCC, Normalisation, Speech, VoiceDetector
from torchseg.features.frontend import analyse
from torchseg.results.export.tables import write_sentences
from torchseg.runner.storage.folder import RunFolder
from torchseg.segmentation import Segmentation
from torchseg.stages.alignment import Aligner

log = logging.getLogger(__name__)


def aligned(
    examples: Examples, speech: Speech, aligner: Aligner, folder: RunFolder | None = None
) -> tuple[Examples, Segmentation]:
    """The examples with words in the place of their sentences, and the sentences that fit their audio.

    How well each one fits is written into the `folder`.
    """
    if not len(sentences := examples.sentences):
        return examples, sentences
    found = aligner(speech, sentences)
    if folder:
        with folder.writing():
            write_sentences(folder.path / "sentences.tsv", sentences, found.fits, found.left_out)
    for row, reason in found.left_out.items():
        name, start, _, text = next(iter(sentences[row : row + 1]))
        log.warning("Left out the sentence of '%s' at %.1f s, since %s: %.50s", name, start, reason, text)
    examples = with_aligned(examples, found.words)
    require(examples, "no sentence could be aligned; check that each text is that of its audio, and not a translation")
    log.info("Aligned %s of %s", f"{len(sentences) - len(found.left_out):,}", counted(len(sentences), "sentence"))
    if 0 < (minutes := (found.words.end - found.words.start).sum() / 60) < aligner.min_minutes:
        log.warning("The sentences hold only %.1f minutes of speech, so expect wrong word times", minutes)
    return examples, sentences[~np.isin(np.arange(len(sentences)), list(found.left_out))]


def word_times(audio: Path, text: Path) -> Segmentation:
    """Align a whole corpus with its transcripts, on MFCCs."""
    examples = read_examples(text, None, (corpus := Corpus.find(audio, strict=True)).utterances)
    speech, bad = analyse(corpus, MFCC(coefficients=20, bands=40), VoiceDetector(), corpus.sample_rate)
    return aligned(examples.without(corpus.without(bad).skipped), Normalisation().fit(speech), Aligner())[0].words
