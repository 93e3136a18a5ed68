"""Laying the tokens of some words over an earlier segmentation."""

import numpy as np

from torchseg.features import Speech
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans


def overlaid(
    speech: Speech,
    previous: Segmentation,
    tokens: Spans,
    labels: np.ndarray,
    scores: np.ndarray,
    claimed: Spans,
    words: int,
    min_remainder: float,
) -> Segmentation:
    """The tokens, and what is left of the earlier ones outside the `claimed` frames.

    The earlier clusters are numbered from `words` on. Pieces of under `min_remainder` seconds are dropped.
    """
    rests, rows = speech.spans(previous).outside(claimed + tokens, min_remainder * speech.frame_rate * speech.pace)
    kept, spans = previous[rows], tokens + rests
    labels = np.r_[labels, kept.cluster + words]
    scores = np.r_[scores, np.zeros(len(kept)) if kept.score is None else kept.score]
    order = np.argsort(spans.start)
    return speech.segmentation(spans[order], labels[order], scores[order])
