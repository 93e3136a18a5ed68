"""How far a whole run can be trusted, in plain words, from the model alone."""

from dataclasses import dataclass

import numpy as np

from torchseg.features import Speech
from torchseg.results.confidence.clusters import calibrated, cluster_confidence
from torchseg.spans import Spans
from torchseg.stages.clustering.consistency import agreement

_SURE = 0.5  # the confidence of a well-attested word
_AGREED, _FREQUENT = (0.75, 0.95), 10  # of agreement, over which a cluster of so many tokens becomes sure
_FEW_CLUSTERS, _LUMPED = 200, 0.75  # so few that agree less than this cannot be the words of the speech


@dataclass(frozen=True)
class Trust:
    confidence: np.ndarray  # (cluster,)
    attested_words: int
    attested_speech: float  # percent of the tokens' time
    halves_agree: float  # percent

    @classmethod
    def of(cls, speech: Speech, tokens: Spans, clusters: np.ndarray, checks: np.ndarray | None = None) -> "Trust":
        """A frequent word varies too much to be cohesive, so it is also trusted if the halves agree on it.

        They must agree on the tokens around it too, or it may be a common syllable of many rarer words.
        `checks` are the examples', as `calibrated` takes them.
        """
        agreed, sizes = agreement(speech, tokens, clusters), np.bincount(clusters)
        order = clusters[np.argsort(tokens.start)]
        around = np.bincount(order, np.roll(agreed[order], 1) + np.roll(agreed[order], -1)) / (2 * sizes)
        as_frequent = np.interp(np.minimum(agreed, around), _AGREED, (0, 1)) * (sizes >= _FREQUENT) * (1 - 1 / sizes)
        confidence = np.maximum(cluster_confidence(speech, tokens, clusters), as_frequent.round(3))
        confidence = confidence if checks is None else calibrated(confidence, checks)
        attested = np.average(confidence[clusters] >= _SURE, weights=tokens.lengths)
        return cls(
            confidence, int((confidence >= _SURE).sum()), 100 * float(attested), 100 * float(agreed[clusters].mean())
        )

    @property
    def figures(self) -> dict[str, float]:
        return {name: round(value, 1) for name, value in vars(self).items() if name != "confidence"}

    @property
    def lumped(self) -> bool:
        """Whether the speech seems to have far more words than the run has clusters."""
        return len(self.confidence) <= _FEW_CLUSTERS and self.halves_agree < 100 * _LUMPED

    def __str__(self) -> str:
        words = f"{self.attested_words} well-attested word{'s' * (self.attested_words != 1)}"
        advice = "Listen to the clusters from the top: the rest are often syllables, phrases or mixtures."
        if self.attested_speech >= 80:
            advice = "Most clusters should be words, though words that sound alike may share one."
        return (
            f"{self.attested_speech:.0f}% of the speech is in {words}, and the two halves of the speech agree on "
            f"{self.halves_agree:.0f}% of the tokens. {advice}"
        )
