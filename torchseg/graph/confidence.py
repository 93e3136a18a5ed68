"""How far a cluster can be trusted to be one whole word, judged without any labels."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit
from torch import Tensor
from torch.nn.functional import normalize

from torchseg.embedders.slices import Slices
from torchseg.features import Speech
from torchseg.graph.clustering import centres
from torchseg.neighbours import NeighbourIndex
from torchseg.spans import Spans

_SURROUNDINGS, _GAP = 0.14, 0.02  # seconds beside a token; the nearest belong to its own first or last sound


class Signs(NamedTuple):
    """Of each cluster."""

    cohesion: np.ndarray  # the mean cosine between its tokens
    rival: np.ndarray  # the cosine between its centre and the nearest other
    support: np.ndarray  # rises from 0 towards 1 with its size
    duration: np.ndarray  # the mean of its tokens' log seconds
    spread: np.ndarray  # their standard deviation
    company: np.ndarray  # the cohesion of what comes before or after; a piece of a word always has the same neighbour


WEIGHTS, BIAS = (8.0, -2.0, 2.0, 1.0, -2.0, -4.0), -3.0


def cluster_confidence(speech: Speech, spans: Spans, clusters: np.ndarray) -> np.ndarray:
    """From 0 to 1 for each of the clusters, which are numbered from 0. A lone token has 0."""
    recurs = np.bincount(clusters) > 1
    if not recurs.any():
        return np.zeros(len(recurs))
    return recurs * expit(np.stack(signs_of(speech, spans, clusters), 1) @ WEIGHTS + BIAS).round(3)


def signs_of(speech: Speech, spans: Spans, clusters: np.ndarray) -> Signs:
    sizes, frames, rate = np.bincount(clusters), speech.frames, speech.frame_rate * speech.pace

    def centres_of(spans: Spans, slices: int, dim: int) -> Tensor:
        spans = Spans(spans.start.clip(0, len(frames) - 1), spans.end.clip(1, len(frames)))
        return centres(Slices(slices, dim).fit(frames, spans)(frames, spans), clusters)

    def cohesion(centres: Tensor) -> np.ndarray:
        return (centres.square().sum(1).numpy() * sizes - 1) / (sizes - 1).clip(1)

    own, rival = centres_of(spans, 4, 128), np.zeros(len(sizes))
    if (sizes > 1).sum() > 1:
        rival[sizes > 1] = NeighbourIndex(normalize(own[sizes > 1])).others(1).similarity[:, 0]
    logs = np.log(spans.lengths / rate)
    duration = np.bincount(clusters, logs) / sizes
    spread = np.sqrt(np.bincount(clusters, (logs - duration[clusters]) ** 2) / (sizes - 1).clip(1))
    near, far = round(_GAP * rate), max(1, round(_SURROUNDINGS * rate))
    beside = Spans(spans.start - far, spans.start - near), Spans(spans.end + near, spans.end + far)
    company = np.maximum(*(cohesion(centres_of(side, 2, 48)) for side in beside))
    return Signs(cohesion(own), rival, 1 - sizes**-0.5, duration, spread, company)
