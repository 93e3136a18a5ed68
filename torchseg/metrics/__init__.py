"""Measures of a segmentation or an embedder against alignments or transcripts."""

from torchseg.metrics.scores import Scorer
from torchseg.metrics.transcripts import TranscriptScorer

__all__ = ["Scorer", "TranscriptScorer"]
