"""Averaging adjacent frames before DTW, whose work grows with the square of the frame rate."""

import numpy as np
import torch
from torch import Tensor

from torchseg.spans import Spans


def merged(frames: Tensor, spans: Spans, count: int) -> tuple[Tensor, Spans]:
    """Average every `count` frames from each span's start. Return the new frames, and the spans within them.

    Frames left over at a span's end are dropped, and a span shorter than `count` stays as it is. Spans whose starts
    are a multiple of `count` apart still overlap, and so share their work.
    """
    if count == 1 or len(spans) == 0 or spans.lengths.max() < count:
        return frames, spans
    first = int(spans.start.min())
    frames, spans = frames[first : int(spans.end.max())], spans.shifted(-first)
    means = frames.unfold(0, count, 1).mean(-1)
    phases = [means[phase::count] for phase in range(count)]
    offsets, short = np.cumsum([0, *map(len, phases)]), spans.lengths < count
    start = np.where(short, offsets[-1] + spans.start, offsets[spans.start % count] + spans.start // count)
    return torch.cat([*phases, frames]), Spans(start, start + np.where(short, spans.lengths, spans.lengths // count))
