"""How far a cluster can be trusted to be one whole word, judged without any labels."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from torchseg.embedders.slices import Slices
from torchseg.features import Speech
from torchseg.graph.merging import centres
from torchseg.spans import Spans


class Signs(NamedTuple):
    """Of each cluster."""

    cohesion: np.ndarray  # the mean cosine between its tokens
    support: np.ndarray  # rises from 0 towards 1 with its size
    duration: np.ndarray  # the mean of its tokens' log seconds
    freedom: np.ndarray  # from 0 to 2; a whole word can begin after a pause, and end before one


_WEIGHTS, _BIAS = (12.4, 4.9, 0.8, 0.4), -11.4  # a logistic regression; docs/method.md says on what


def cluster_confidence(speech: Speech, spans: Spans, clusters: np.ndarray) -> np.ndarray:
    """From 0 to 1 for each of the clusters, which are numbered from 0. A lone token has 0."""
    recurs = np.bincount(clusters) > 1
    if not recurs.any():
        return np.zeros(len(recurs))
    return recurs * expit(np.stack(signs_of(speech, spans, clusters), 1) @ _WEIGHTS + _BIAS).round(3)


def signs_of(speech: Speech, spans: Spans, clusters: np.ndarray) -> Signs:
    sizes, vectors = np.bincount(clusters), Slices(4, 128).fit(speech.frames, spans)(speech.frames, spans)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(clusters, values) / sizes

    cohesion = (centres(vectors, clusters).square().sum(1).numpy() * sizes - 1) / (sizes - 1).clip(1)
    duration = mean(np.log(spans.lengths / (speech.frame_rate * speech.pace)))
    first, last = np.isin(spans.start, speech.stretches.start), np.isin(spans.end, speech.stretches.end)
    return Signs(cohesion, 1 - sizes**-0.5, duration, np.sqrt(mean(first)) + np.sqrt(mean(last)))
