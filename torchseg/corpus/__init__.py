"""Finding and reading audio, speakers and alignments."""

from torchseg.corpus.corpus import Corpus
from torchseg.corpus.utterance import Block, Utterance

__all__ = ["Block", "Corpus", "Utterance"]
