"""From the letter network's output to tokens and their spellings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from torch import Tensor

from torchseg._support.settings import Settings, finite, non_negative, positive
from torchseg.features import Speech
from torchseg.lattice import Evidence
from torchseg.lattice.known import lattice_around
from torchseg.lexicon import DurationPrior
from torchseg.posterior import Cuts
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans
from torchseg.stages.spelling.alphabet import Spelled
from torchseg.stages.spelling.posterior import Decoder, Frequencies, FrequencySettings, Posterior
from torchseg.stages.spelling.search import Candidates, SearchSettings, search
from torchseg.stages.spelling.vocabulary import Vocabulary
from torchseg.stages.translated import Translated


@dataclass(frozen=True)
class CutSettings(Settings):
    """Where the speech may be cut again, and the log weight of a cut.

    Args:
        floor: log odds; the earlier cuts may be kept, and others made where the evidence is above this.
        evidence: multiplies those log odds.
        edges: multiplies the letter network's log odds of an edge.
        earlier: is added for each of the earlier cuts.
        duration: multiplies the log density of a gamma prior on the tokens' durations.
        min_duration: the shortest token, in seconds, which is also taken for the duration of a phone.
        max_duration: the longest token, in seconds.
        min_remainder: seconds; less speech than this beside an example is taken for its margin.
    """

    floor: float = finite(-12.0)
    evidence: float = non_negative(0.5)
    edges: float = non_negative(2.0)
    earlier: float = non_negative(2.0)
    duration: float = non_negative(1.0)
    min_duration: float = positive(0.06)
    max_duration: float = positive(2.0)
    min_remainder: float = non_negative(0.1)


class Decoded(NamedTuple):
    spans: Spans
    words: list[Spelled]
    chances: csr_array  # (span, word)
    counts: dict[Spelled, float]  # expected, of the words that recur
    bonus: float
    cuts: Cuts


class Decoding:
    """The ways to cut some speech, given the (frame, 1 + letter) output and a word's mean duration in seconds."""

    def __init__(
        self, speech: Speech, heard: Tensor, earlier: Spans, known: Spans, duration: float, settings: CutSettings
    ) -> None:
        evidence = np.full(len(heard), -np.inf) if speech.evidence is None else speech.evidence
        is_earlier = np.isin(np.arange(len(heard)), earlier.start)
        odds = settings.evidence * evidence.clip(settings.floor, -settings.floor) + settings.edges * heard[:, 0].numpy()
        odds = np.where(is_earlier | (evidence > settings.floor), odds + settings.earlier * is_earlier, -np.inf)
        candidates = Evidence(settings.min_duration, settings.max_duration, odds[np.isfinite(odds)].min(initial=0) - 1)
        self.lattice = lattice = lattice_around(
            candidates, replace(speech, evidence=odds), known, settings.min_remainder
        )[0]
        prior = DurationPrior(duration, duration / settings.min_duration, settings.duration)
        self.weights = prior(lattice.lengths / lattice.frame_rate) + lattice.priors[lattice.all_ends[1]]
        self.speech, self.letters, self.spans = speech, heard[:, 1:], lattice.spans(np.arange(len(lattice)))
        self.tokens = lattice.frames / lattice.frame_rate / duration

    def apply(self, vocabulary: Vocabulary, settings: SearchSettings, bonus: float) -> Decoded:
        """Under a vocabulary that stays as it is."""
        decoder = Decoder(self.lattice, self.weights, found := search(self.letters, self.spans, vocabulary, settings))
        return self._decoded(found, decoder.decode(found.priors / vocabulary.total, self.tokens, bonus))

    def learn(
        self, vocabulary: Vocabulary, known: Mapping[Spelled, float], translations: Segmentation,
        searching: SearchSettings, settings: FrequencySettings,
    ) -> Decoded:  # fmt: skip
        """Search under the vocabulary, and then estimate the frequencies anew. Only the `known` counts carry over."""
        decoder = Decoder(self.lattice, self.weights, found := search(self.letters, self.spans, vocabulary, searching))
        counts, seen = np.zeros(len(found.counts)), np.flatnonzero(found.counts)
        counts[seen] = [known.get(found.spelled(word), 0) for word in seen.tolist()]
        translated = Translated.of(self.speech, self.spans, translations, settings.common_share)
        frequencies = Frequencies(found, translated, counts, vocabulary.concentration + sum(known.values()), settings)
        posterior = decoder.decode(found.priors / vocabulary.total, self.tokens)
        for _ in range(settings.iterations):
            posterior = decoder.decode(frequencies.priors(posterior.expected), self.tokens)
        return self._decoded(found, posterior)

    def _decoded(self, found: Candidates, posterior: Posterior) -> Decoded:
        chances = csr_array((posterior.chances, (found.span, found.word)))[posterior.tokens]
        used, columns = np.unique(chances.indices, return_inverse=True)
        # One token is taken off each word, since a token that met its own count would only confirm itself.
        others = np.bincount(found.word, posterior.expected) - 1
        counts = {found.spelled(word): float(others[word]) for word in np.flatnonzero(others > 0).tolist()}
        chances = csr_array((chances.data, columns, chances.indptr))
        tokens, lattice = self.spans[posterior.tokens], self.lattice
        ending = np.bincount(lattice.all_ends[1][found.span], posterior.expected, len(lattice.nodes))
        ending[lattice.first_node[:-1]] = 1
        cuts = lattice.cuts(self.speech.stretches, ending, tokens)
        return Decoded(tokens, list(map(found.spelled, used)), chances, counts, posterior.bonus, cuts)
