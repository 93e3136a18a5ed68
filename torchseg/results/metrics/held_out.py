"""The speech that is not scored, because a run had examples of it."""

import math

import numpy as np

from torchseg.corpus import Utterance
from torchseg.segmentation import Segmentation

_LONG_SECONDS = 60.0  # a longer utterance is taken for a recording of many sentences


def time_of_examples(examples: Segmentation, utterances: list[Utterance]) -> Segmentation:
    """All of each utterance that holds examples, but only their own time in a long recording."""
    long = {utterance.id for utterance in utterances if utterance.duration > _LONG_SECONDS}
    spans = (own[:3] if own.utterance in long else (own.utterance, 0.0, math.inf) for own in examples)
    return Segmentation.of((*span, 0) for span in sorted(set(spans)))


def outside(tokens: Segmentation, time: Segmentation) -> Segmentation:
    """The tokens whose middle lies in none of these spans."""
    spans = {name: np.array([own[1:3] for own in segments]).T for name, segments in time.by_utterance().items()}
    kept = np.ones(len(tokens), bool)
    for row, name in enumerate(tokens.utterance if spans else ()):
        if name in spans:
            (start, end), middle = spans[name], (tokens.start[row] + tokens.end[row]) / 2
            kept[row] = not ((start <= middle) & (middle <= end)).any()
    return tokens[kept]
