"""The part that gives each cluster its confidence, and a run its trust."""

from dataclasses import dataclass

import numpy as np

from torchseg._support.part import Part
from torchseg._support.settings import Settings, positive, share
from torchseg.embedders.slices import Slices, SliceSettings
from torchseg.errors import require_non_negative, require_share
from torchseg.features import Speech
from torchseg.results.confidence.clusters import (
    CalibrationSettings,
    ConfidenceWeights,
    SignSettings,
    calibrated,
    cluster_confidence,
    signs_of,
)
from torchseg.results.confidence.trust import Trust
from torchseg.spans import Spans
from torchseg.stages.base import Embed
from torchseg.stages.clustering.consistency import ConsistencySettings, split_half_consistency
from torchseg.stages.clustering.space import TokenSpace


@dataclass(frozen=True)
class FrequentSettings(Settings):
    """A frequent word varies too much to be cohesive, so high split-half consistency also makes a cluster confident.

    The clusters of the tokens around it must be as consistent, or it may be a common syllable of many rarer words.

    Args:
        min_size: the fewest tokens of such a cluster.
        min_consistency: the consistency at which this confidence begins to rise from 0.
        full_consistency: the consistency at which it reaches its top.
    """

    min_size: int = positive(10)
    min_consistency: float = share(0.75)
    full_consistency: float = share(0.95)


class Confidence(Part):
    """Estimates the chance that each cluster is one whole word. It changes no segment.

    Args:
        well_attested: the confidence from which a cluster counts as a well-attested word.
        min_duration: seconds; a cluster of shorter tokens is not well attested, unless examples bear it out.
        weights: the weights of the logistic regression on a cluster's signs.
        signs: how those signs are measured.
        slices: how tokens are embedded, to measure cohesion, unless the rounds share their embedder.
        frequent: when a frequent word is confident, however little cohesion it has.
        consistency: how split-half consistency is measured.
        calibration: how examples change the confidence.
    """

    def __init__(
        self,
        *,
        well_attested: float = 0.5,
        min_duration: float = 0.1,
        weights: ConfidenceWeights = ConfidenceWeights(),
        signs: SignSettings = SignSettings(),
        slices: SliceSettings = SliceSettings(count=4, dim=128, whitening=0.5),
        frequent: FrequentSettings = FrequentSettings(),
        consistency: ConsistencySettings = ConsistencySettings(),
        calibration: CalibrationSettings = CalibrationSettings(),
    ) -> None:
        require_share(well_attested=well_attested)
        require_non_negative(min_duration=min_duration)
        self.well_attested, self.min_duration, self.weights, self.slices = well_attested, min_duration, weights, slices
        self.signs, self.frequent, self.consistency, self.calibration = signs, frequent, consistency, calibration

    def __call__(
        self,
        speech: Speech,
        tokens: Spans,
        clusters: np.ndarray,
        checks: np.ndarray | None = None,
        embed: Embed | None = None,
    ) -> Trust:
        """The clusters are numbered from 0. `checks` come from the examples, as `calibrated` takes them."""
        space = self.space(speech, tokens, embed)
        consistency = split_half_consistency(
            speech, tokens, clusters, self.consistency, space.vectors if embed else None
        )
        by_signs = cluster_confidence(signs_of(speech, tokens, clusters, space, self.signs), self.weights)
        confidence = np.maximum(by_signs, self._as_frequent(consistency, clusters[np.argsort(tokens.start)]))
        seconds = np.bincount(clusters, tokens.lengths) / np.bincount(clusters) / (speech.frame_rate * speech.pace)
        confidence = np.where(seconds < self.min_duration, confidence * self.well_attested / 2, confidence).round(3)
        if checks is not None:
            confidence = calibrated(confidence, checks, self.calibration)
        attested = confidence >= self.well_attested
        share = float(np.average(attested[clusters], weights=tokens.lengths))
        return Trust(confidence, int(attested.sum()), 100 * share, 100 * float(consistency[clusters].mean()))

    def space(self, speech: Speech, tokens: Spans, embed: Embed | None = None) -> TokenSpace:
        return TokenSpace.of(speech.frames, tokens, Slices(self.slices), embed)

    def _as_frequent(self, consistency: np.ndarray, clusters: np.ndarray) -> np.ndarray:
        """`clusters` are those of the tokens in order of time."""
        sizes, own, settings = np.bincount(clusters), consistency[clusters], self.frequent
        around = np.bincount(clusters, np.roll(own, 1) + np.roll(own, -1)) / (2 * sizes)
        limits = settings.min_consistency, settings.full_consistency
        rising = np.interp(np.minimum(consistency, around), limits, (0, 1))
        return (rising * (sizes >= settings.min_size) * (1 - 1 / sizes)).round(3)
