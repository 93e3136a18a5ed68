"""Measures of a segmentation or an embedder against alignments or transcripts."""

from torchseg.results.metrics.scores import Scorer
from torchseg.results.metrics.transcripts import TranscriptScorer

__all__ = ["Scorer", "TranscriptScorer"]
