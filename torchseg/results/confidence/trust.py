"""How far a whole run can be trusted, in plain words, from the model alone."""

from dataclasses import dataclass

import numpy as np

# These choose only the wording of a run's advice.
_FEW_CLUSTERS, _LOW_CONSISTENCY = 200, 75  # so few clusters with so low a percentage cannot be the speech's words
_MOSTLY_ATTESTED = 80  # percent of the speech


@dataclass(frozen=True)
class Trust:
    confidence: np.ndarray  # (cluster,)
    attested_words: int
    attested_speech: float  # percent of the tokens' time
    halves_agree: float  # the tokens' mean split-half consistency, in percent

    @property
    def figures(self) -> dict[str, float]:
        return {name: round(value, 1) for name, value in vars(self).items() if name != "confidence"}

    @property
    def lumped(self) -> bool:
        """Whether the speech seems to have far more words than the run has clusters."""
        return len(self.confidence) <= _FEW_CLUSTERS and self.halves_agree < _LOW_CONSISTENCY

    def __str__(self) -> str:
        words = f"{self.attested_words} well-attested word{'s' * (self.attested_words != 1)}"
        advice = "Listen to the clusters from the top: the rest are often syllables, phrases or mixtures."
        if self.attested_speech >= _MOSTLY_ATTESTED:
            advice = "Most clusters should be words, though words that sound alike may share one."
        return (
            f"{self.attested_speech:.0f}% of the speech is in {words}, and the two halves of the speech agree on "
            f"{self.halves_agree:.0f}% of the tokens. {advice}"
        )
