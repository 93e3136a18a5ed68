"""How far a cluster can be trusted to be one whole word, judged without any labels."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import expit, logit
from torch import Tensor

from torchseg._support.settings import Settings, finite, positive, read_weights, share
from torchseg._support.threads import thread_map
from torchseg.errors import require
from torchseg.features import Speech
from torchseg.spans import Spans, batches, slice_means
from torchseg.stages.clustering.merging import centres
from torchseg.stages.clustering.space import TokenSpace

WEIGHTS_FILE = Path(__file__).with_name("weights.yaml")
_FITTED = read_weights(WEIGHTS_FILE)


class Signs(NamedTuple):
    """What is measured of each cluster; `ConfidenceWeights` describes them."""

    cohesion: np.ndarray
    support: np.ndarray
    duration: np.ndarray
    freedom: np.ndarray
    change: np.ndarray
    variety: np.ndarray
    clarity: np.ndarray


@dataclass(frozen=True)
class SignSettings(Settings):
    """How the signs are measured. The weights are fitted with these values.

    Args:
        slices: the equal parts of a token between which its change is measured.
        least_change: the log of a change that counts as none at all.
        least_clarity: lower clarity counts as this, since the weights are fitted on no poorer run.
        most_clarity: higher clarity counts as this.
    """

    slices: int = positive(4)
    least_change: float = finite(-3.0)
    least_clarity: float = share(0.45)
    most_clarity: float = share(0.6)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.slices > 1, "slices must be 2 or more")
        require(self.least_change <= 0, f"least_change must be 0 at most, not {self.least_change}")
        require(self.least_clarity <= self.most_clarity, "least_clarity exceeds most_clarity")


@dataclass(frozen=True)
class ConfidenceWeights(Settings):
    """The weights of the signs that a cluster is a sound entry. They are fitted, and read from weights.yaml.

    Args:
        cohesion: the mean cosine between its tokens.
        support: 1 - 1 / sqrt(size), which rises from 0 towards 1.
        duration: the mean of its tokens' log seconds, less that of all tokens.
        freedom: from 0 to 2, how often its tokens begin after a pause and end before one, as whole words can.
        change: 0 if its tokens' sound changes as much as is usual, and down to -3 if it is steady, as in a hesitation.
        variety: 1 less the cohesion of the tokens before or after its own; it is low for a part of a longer word.
        clarity: the mean cohesion of all clusters of three tokens or more. Poor frames give poor cuts as well.
        bias: the constant term.
    """

    cohesion: float = finite(_FITTED["cohesion"])
    support: float = finite(_FITTED["support"])
    duration: float = finite(_FITTED["duration"])
    freedom: float = finite(_FITTED["freedom"])
    change: float = finite(_FITTED["change"])
    variety: float = finite(_FITTED["variety"])
    clarity: float = finite(_FITTED["clarity"])
    bias: float = finite(_FITTED["bias"])


@dataclass(frozen=True)
class CalibrationSettings(Settings):
    """How the examples in a cluster change its confidence.

    Args:
        agreeing_if_sound: the chance that an example has its cluster's name, if the cluster is a sound entry.
        agreeing_otherwise: that chance if it is not.
        max_examples: the most examples that count in a cluster. More say little, since they never test its edges.
        shift_deviation: the standard deviation of the prior on a shift of all clusters' log odds.
    """

    agreeing_if_sound: float = 0.95
    agreeing_otherwise: float = 0.8
    max_examples: int = positive(6)
    shift_deviation: float = positive(0.3)

    def __post_init__(self) -> None:
        super().__post_init__()
        in_order = 0 < self.agreeing_otherwise <= self.agreeing_if_sound < 1
        require(in_order, "agreeing_otherwise and agreeing_if_sound must lie between 0 and 1, in that order")


def cluster_confidence(signs: Signs, weights: ConfidenceWeights) -> np.ndarray:
    """Each cluster's confidence, from 0 to 1. A cluster of one token has 0."""
    odds = np.stack(signs, 1) @ [getattr(weights, name) for name in Signs._fields] + weights.bias
    return (signs.support > 0) * expit(odds).round(3)


def calibrated(confidence: np.ndarray, checks: np.ndarray, settings: CalibrationSettings) -> np.ndarray:
    """Update by Bayes's rule. `checks` is (cluster, 2): how many of its examples have its name, and how many do not.

    All the odds are first shifted as far as best explains the checks, so clusters without examples gain from them too.
    """
    counts = checks * np.minimum(1, settings.max_examples / checks.sum(1, keepdims=True).clip(1))
    sound, otherwise = settings.agreeing_if_sound, settings.agreeing_otherwise
    ratios = counts @ np.log([sound / otherwise, (1 - sound) / (1 - otherwise)])
    odds, checked = logit(confidence.clip(1e-3, 1 - 1e-3)), (checks.sum(1) > 0) & (confidence > 0)
    shifts = np.linspace(-3, 3, 61)
    shifted = odds[checked] + shifts[:, None]
    fits = (np.logaddexp(0, shifted + ratios[checked]) - np.logaddexp(0, shifted)).sum(1)
    fits -= (shifts / settings.shift_deviation) ** 2 / 2
    return (confidence > 0) * expit(odds + shifts[fits.argmax()] + ratios).round(3)


def signs_of(
    speech: Speech, spans: Spans, clusters: np.ndarray, space: TokenSpace, settings: SignSettings = SignSettings()
) -> Signs:
    """The clusters are numbered from 0."""
    sizes = np.bincount(clusters)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(clusters, values) / sizes

    def cohesion(vectors: Tensor) -> np.ndarray:
        """The mean product of two different tokens' vectors."""
        squares = mean(vectors.square().sum(1).numpy())
        return (centres(vectors, clusters).square().sum(1).numpy() * sizes - squares) / (sizes - 1).clip(1)

    duration = mean(np.log(spans.lengths / (speech.frame_rate * speech.pace)))
    first, last = np.isin(spans.start, speech.stretches.start), np.isin(spans.end, speech.stretches.end)
    order = np.argsort(spans.start)
    before, after = (torch.from_numpy(np.roll(order, step)[np.argsort(order)]) for step in (1, -1))
    own = 1 - space.scale * (1 - cohesion(space.vectors))
    clarity = np.average(own, weights=sizes * (sizes > 2) + 1e-9)
    return Signs(
        cohesion=own,
        support=1 - sizes**-0.5,
        duration=duration - np.average(duration, weights=sizes),
        freedom=np.sqrt(mean(first)) + np.sqrt(mean(last)),
        change=mean(_change(speech, spans, settings.slices).clip(settings.least_change, 0)),
        variety=1 - np.maximum(cohesion(space.vectors[before]), cohesion(space.vectors[after])),
        clarity=np.full(len(sizes), np.clip(clarity, settings.least_clarity, settings.most_clarity)),
    )


def _change(speech: Speech, spans: Spans, slices: int) -> np.ndarray:
    """(token,) the log of the variance between each token's slices, relative to that of the usual token."""

    def within(rows: slice) -> Tensor:
        means = slice_means(speech.frames, spans[rows], slices)
        return (means - means.mean(1, keepdim=True)).square_().sum((1, 2)) / (slices - 1)

    variances = torch.cat(thread_map(within, batches(len(spans), 2048))).numpy() + 1e-9
    return np.log(variances / np.median(variances))
