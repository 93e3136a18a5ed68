"""How far a cluster can be trusted to be one whole word, judged without any labels."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from torchseg.embedders.slices import Slices
from torchseg.features import Speech
from torchseg.spans import Spans
from torchseg.stages.clustering.merging import centres


class Signs(NamedTuple):
    """Of each cluster."""

    cohesion: np.ndarray  # the mean cosine between its tokens
    support: np.ndarray  # rises from 0 towards 1 with its size
    duration: np.ndarray  # the mean of its tokens' log seconds
    freedom: np.ndarray  # from 0 to 2; a whole word can begin after a pause, and end before one


_WEIGHTS, _BIAS = (12.4, 4.9, 0.8, 0.4), -11.4  # a logistic regression; docs/method.md says on what
_AGREEING = 0.95, 0.8  # the chance that an example has its cluster's name, if that is a sound entry and if not
_MOST_CHECKS, _SHIFT = 6, 0.3  # more say little, since examples never test the edges; the prior's deviation


def cluster_confidence(speech: Speech, spans: Spans, clusters: np.ndarray) -> np.ndarray:
    """From 0 to 1 for each of the clusters, which are numbered from 0. A lone token has 0."""
    recurs = np.bincount(clusters) > 1
    if not recurs.any():
        return np.zeros(len(recurs))
    return recurs * expit(np.stack(signs_of(speech, spans, clusters), 1) @ _WEIGHTS + _BIAS).round(3)


def calibrated(confidence: np.ndarray, checks: np.ndarray) -> np.ndarray:
    """By Bayes's rule, given how many examples in each cluster bear its name out, and how many do not: (cluster, 2).

    All the odds are first shifted as far as best explains the checks, so clusters without examples gain from them too.
    """
    counts = checks * np.minimum(1, _MOST_CHECKS / checks.sum(1, keepdims=True).clip(1))
    ratios = counts @ np.log([_AGREEING[0] / _AGREEING[1], (1 - _AGREEING[0]) / (1 - _AGREEING[1])])
    odds, checked = logit(confidence.clip(1e-3, 1 - 1e-3)), (checks.sum(1) > 0) & (confidence > 0)
    shifts = np.linspace(-3, 3, 61)
    shifted = odds[checked] + shifts[:, None]
    fits = (np.logaddexp(0, shifted + ratios[checked]) - np.logaddexp(0, shifted)).sum(1) - (shifts / _SHIFT) ** 2 / 2
    return (confidence > 0) * expit(odds + shifts[fits.argmax()] + ratios).round(3)


def signs_of(speech: Speech, spans: Spans, clusters: np.ndarray) -> Signs:
    sizes, vectors = np.bincount(clusters), Slices(4, 128).fit(speech.frames, spans)(speech.frames, spans)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(clusters, values) / sizes

    cohesion = (centres(vectors, clusters).square().sum(1).numpy() * sizes - 1) / (sizes - 1).clip(1)
    duration = mean(np.log(spans.lengths / (speech.frame_rate * speech.pace)))
    first, last = np.isin(spans.start, speech.stretches.start), np.isin(spans.end, speech.stretches.end)
    return Signs(cohesion, 1 - sizes**-0.5, duration, np.sqrt(mean(first)) + np.sqrt(mean(last)))
