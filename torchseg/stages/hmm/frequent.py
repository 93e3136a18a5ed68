"""Whole-word HMMs for the words that earn one, beside a background model for the rest of the speech."""

import logging
from collections import deque
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchseg._support.settings import Settings, non_negative, positive
from torchseg._support.text import counted
from torchseg._support.threads import thread_map
from torchseg.errors import require, require_finite, require_non_negative, require_positive, require_share
from torchseg.features import Speech
from torchseg.features.excerpts import Excerpt
from torchseg.features.speaking_rate import SpeakingRateSettings, measure_pace
from torchseg.lattice.known import disjoint
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans
from torchseg.stages.base import Analysis
from torchseg.stages.boundaries.paths import Paths, PathSettings
from torchseg.stages.clustering.consistency import ConsistencySettings
from torchseg.stages.context import Context, State
from torchseg.stages.hmm.background import BackgroundSettings, fit_background, share_held
from torchseg.stages.hmm.base import WordModels
from torchseg.stages.hmm.checking import CheckSettings, consistency_of, contradicts, independence
from torchseg.stages.hmm.consensus import agreements
from torchseg.stages.hmm.loop import BACKGROUND, SILENCE, Background, Decoding
from torchseg.stages.hmm.mixture import mixture_scores
from torchseg.stages.hmm.observations import Folds, principal_basis
from torchseg.stages.hmm.overlay import overlaid
from torchseg.stages.hmm.search import LexiconSearch, ScheduleSettings, SeedSettings, seed_clusters
from torchseg.stages.hmm.settings import HMMSettings
from torchseg.stages.hmm.training import Training
from torchseg.stages.hmm.variants import VariantMoveSettings, in_fixed_sentences
from torchseg.stages.hmm.words import Word, in_order
from torchseg.stages.refinement import Cycle
from torchseg.stages.reporting import CostEstimate

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DecodingSettings(Settings):
    """These have the same meaning as the arguments of `HMMRefinement`.

    Args:
        state_duration: seconds of a word's median duration for each of its states, at the usual speaking rate.
        language_weight: the highest weight of a word's log probability against its frames' log likelihood.
        adaptation: the weight of a speaker's own tokens in a word's means, beside 1 for all other speakers.
        rotate_speakers: turn each speaker's frames towards the models.
        min_pause: seconds; a shorter silence between two words is shared between them.
    """

    state_duration: float = positive(0.035)
    language_weight: float = positive(50.0)
    adaptation: float = positive(2.0)
    rotate_speakers: bool = True
    min_pause: float = non_negative(0.15)


class _Outcome(NamedTuple):
    state: State
    decoding: Decoding


class _Known(NamedTuple):
    """What the word models are checked against."""

    replaced: Spans
    examples: Spans


class FrequentWords(WordModels):
    """Trains whole-word HMMs, and keeps each one that beats a background model on speech that it was not trained on.

    Both compete in one decoding. Where the background model wins, the earlier stage's tokens stay.

    Args:
        max_words: upper bound on the words with a model of their own.
        cycles: the most cycles of training and lexicon moves; it stops once no move is left.
        distinctness: the log odds from which two clusters count as two words; lower keeps more words apart.
        attestation: the least that a word must score: its split-half consistency, times the share of its tokens
            that it holds against the background model, times the independence of all the models' tokens.
        minutes: the most speech that the models are trained on.
        chains: searches from different seeds, of which the one most like the others is kept.
        min_remainder: seconds; a shorter piece of an earlier token is dropped when the words take the rest.
        decoding: the size of the models, and how they decode speech.
        hmm: the word models, and their Viterbi training.
        seeds: the clusters that a search starts from.
        schedule: which lexicon moves are made in each cycle, and how readily.
        lexicon_moves: how changes to the lexicon are proposed and judged.
        background: the model of any speech.
        consistency: how split-half consistency is measured.
        checks: how the models are checked against the earlier tokens and the examples.
        speaking_rate: how fast speech is recognised, which gets shorter states and seeds.
    """

    mixture: Tensor  # (component, feature) the background model
    entry_cost: Tensor  # the log weight that entering it costs
    examples = Segmentation.of([])

    def __init__(
        self,
        max_words: int = 150,
        cycles: int = 10,
        distinctness: float = -1.0,
        attestation: float = 0.6,
        minutes: float = 45.0,
        chains: int = 3,
        *,
        min_remainder: float = 0.1,
        decoding: DecodingSettings = DecodingSettings(),
        hmm: HMMSettings = HMMSettings(features=36, pause_share=0.5),
        seeds: SeedSettings = SeedSettings(),
        schedule: ScheduleSettings = ScheduleSettings(),
        lexicon_moves: VariantMoveSettings = VariantMoveSettings(),
        background: BackgroundSettings = BackgroundSettings(),
        consistency: ConsistencySettings = ConsistencySettings(),
        checks: CheckSettings = CheckSettings(),
        speaking_rate: SpeakingRateSettings = SpeakingRateSettings(
            usual_lag=0.044, coefficients=64, min_pace=0.75, max_pace=1.0
        ),
    ) -> None:
        super().__init__(**vars(decoding), hmm=hmm)
        require_positive(max_words=max_words, cycles=cycles, minutes=minutes, chains=chains)
        require_share(attestation=attestation)
        require_finite(distinctness=distinctness)
        require_non_negative(min_remainder=min_remainder)
        self.max_words, self.cycles, self.distinctness = max_words, cycles, distinctness
        self.attestation, self.minutes, self.chains = attestation, minutes, chains
        self.min_remainder, self.seeds, self.background = min_remainder, seeds, background
        self.consistency, self.speaking_rate = consistency, speaking_rate
        self.schedule, self.lexicon_moves, self.checks = schedule, lexicon_moves, checks

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        """The time is that of finding no frequent word, as on most speech."""
        used = min(hours, self.minutes / 60)
        return CostEstimate(0.2 * used + 0.006 * hours, 1.2 + 2.2 * used + 0.06 * hours)

    def learn(self, given: Analysis, context: Context) -> Analysis:
        self.examples = context.examples.words
        return super().learn(given, context)

    def fit(self, speech: Speech, previous: Segmentation) -> Iterator[Cycle]:
        require(previous.cluster.dtype.kind == "i", "FrequentWords must follow a stage that numbers its clusters")
        excerpt, examples = Excerpt.of(speech, self.minutes, self.hmm.margin), speech.spans(self.examples)
        given = self._first_tokens(speech, previous), speech.spans(previous), examples[disjoint(examples)]
        tokens, *rest = (excerpt.inward(spans[excerpt.holds(spans)]) for spans in given)
        sample, known = excerpt.speech, _Known(*rest)
        tokens = tokens[np.isin((tokens.start + tokens.end) // 2, sample.stretches.rows())]
        count = min(self.max_words, len(tokens) // self.seeds.tokens)
        if count < min(self.seeds.min_clusters, self.max_words):
            yield Cycle(previous)
            return
        basis, untrained = principal_basis(sample, self.hmm.features, standardise=True), deepcopy(self)
        first, *others = (seed_clusters(sample, tokens, count, self.seeds) for _ in range(self.chains))
        hopeless = False
        for cycle, _ in enumerate(self.search(training := self.begin(sample, basis), tokens, first)):
            found, labels, scores = in_order(training.words)
            claimed = excerpt.outward(training.regions)
            yield Cycle(self._combined(speech, previous, excerpt.outward(found), labels, scores, claimed))
            if hopeless := self._is_hopeless(sample, training, known, cycle):
                break
        if hopeless or not (outcome := self._outcome(sample, training, basis, known)):
            log.info("No word earned a model of its own")
            yield Cycle(previous)
            return
        del training  # to make room for the other chains

        def chain(seeds: np.ndarray) -> _Outcome | None:
            own = deepcopy(untrained)
            deque(own.search(training := own.begin(sample, basis), tokens, seeds), maxlen=0)
            return own._outcome(sample, training, basis, known)

        if len(outcomes := [outcome, *filter(None, thread_map(chain, others))]) > 1:
            agreed = agreements([own.decoding for own in outcomes])
            outcome = outcomes[agreed.argmax()]
            log.info("The other chains agree with the chosen one on %.0f%% of the speech", 100 * agreed.max())
        self.restore(outcome.state)
        log.info("Kept whole-word models of %s", counted(len(self.loop.sizes), "frequent word"))
        yield Cycle(self._result(speech, previous, outcome.decoding if excerpt.is_whole else self._decode(speech)))

    def forward(self, speech: Speech, previous: Segmentation) -> Segmentation:
        return self._result(speech, previous, self._decode(speech)) if len(self.basis) else previous

    def search(self, training: Training, tokens: Spans, seeds: np.ndarray) -> Iterator[None]:
        search = LexiconSearch(self.cycles, self.max_words, self.distinctness, self.schedule, self.lexicon_moves)
        return search.run(training, tokens, seeds)

    def _first_tokens(self, speech: Speech, previous: Segmentation) -> Spans:
        tokens, seconds = speech.spans(previous), self.seeds.duration * self._pace(speech)
        if speech.evidence is None or tokens.lengths.mean() <= seconds * speech.frame_rate:
            return tokens
        return Paths(speech, seconds / speech.pace, PathSettings()).best().tokens

    def _pace(self, speech: Speech) -> float:
        """The front end may already have undone some of the speaking rate."""
        evened = replace(speech, frame_rate=speech.frame_rate * speech.pace)
        return speech.pace * measure_pace(evened, self.speaking_rate)

    def _is_hopeless(self, speech: Speech, training: Training, known: _Known, cycle: int) -> bool:
        """Whether the seeds already lose to the background model, or the pieces have ceased to grow into words."""
        if cycle == 0 and self._promise(speech, training) < self.seeds.promise * self.attestation:
            return True
        return cycle == self.schedule.join_until and self._independence(speech, training, known) < self.attestation

    def _promise(self, speech: Speech, training: Training) -> float:
        """The seeds' mean score. Their independence is left out, since they may still be pieces of words."""
        words, trainer = training.words, training.trainer
        background, _ = fit_background(speech, training, self.background)
        decoding = training.loop(words)(trainer.observations, trainer.folds, training.regions, background)
        sizes = np.array([len(word) for word in words])
        scores = consistency_of(speech, words, self.consistency) * share_held(decoding, training.regions, sizes)
        log.debug("Promise: %.2f", promise := np.average(scores, weights=sizes))
        return float(promise)

    def _outcome(self, speech: Speech, training: Training, basis: np.ndarray, known: _Known) -> _Outcome | None:
        """The result of one search, or None if no word is kept."""
        if not training.words:
            return None
        words, decoding = self._kept_words(speech, training, known)
        if not words:
            return None
        self._keep(training, basis, words)
        return _Outcome(self.state_dict(), decoding)

    def _independence(self, speech: Speech, training: Training, known: _Known) -> float:
        """In fixed sentences, whole words predict each other too, so the measure says nothing."""
        if in_fixed_sentences(training.words, training.regions, self.lexicon_moves):
            return 1.0
        tokens = self._without_brief_pauses(speech, in_order(training.words)[0])
        log.debug("Independence: %.2f", value := independence(speech, tokens, known.replaced, self.checks))
        return value

    def _kept_words(self, speech: Speech, training: Training, known: _Known) -> tuple[list[Word], Decoding]:
        """The words that score `attestation` or more and agree with the examples, and the decoding with them.

        Each word that is removed leaves its neighbours beside background speech, so the rest are judged again.
        """
        words, trainer = sorted(training.words, key=len, reverse=True), training.trainer
        tokens, labels, _ = in_order(words)
        sizes = np.bincount(labels)
        consistency = consistency_of(speech, words, self.consistency) * self._independence(speech, training, known)
        agrees = ~contradicts(tokens, labels, known.examples, self.checks)
        background, mixture = fit_background(speech, training, self.background)
        self.register_buffer("entry_cost", torch.tensor(-background.entry))
        self.register_buffer("mixture", torch.from_numpy(mixture))
        while True:
            decoding = training.loop(words)(trainer.observations, trainer.folds, training.regions, background)
            attestation = consistency * share_held(decoding, training.regions, sizes)
            log.debug("Attestation: %s", attestation.round(2).tolist())
            kept = (attestation >= self.attestation) & agrees
            words = list(compress(words, kept))
            consistency, sizes, agrees = consistency[kept], sizes[kept], agrees[kept]
            if kept.all() or not words:
                break
        if words:  # the background model's prior falls with its share of the speech
            spoken = decoding.labels != SILENCE
            self.entry_cost *= 1 + np.average(decoding.labels[spoken] >= 0, weights=decoding.pieces.lengths[spoken])
            background = background._replace(entry=-self.entry_cost.item())
            decoding = training.loop(words)(trainer.observations, trainer.folds, training.regions, background)
        return words, decoding

    def _best_path(self, observations: np.ndarray, folds: Folds, regions: Spans) -> Decoding:
        scores = self.background.weight * mixture_scores(observations, self.mixture.numpy())
        background = Background(scores, -self.entry_cost.item())
        return self.loop(observations, folds, regions, background)

    def _result(self, speech: Speech, previous: Segmentation, decoding: Decoding) -> Segmentation:
        pieces, labels, scores, _ = decoding
        words, background = labels >= 0, labels == BACKGROUND
        beside = np.isin(pieces.start, pieces.end[background]) | np.isin(pieces.end, pieces.start[background])
        # Beside background speech, the earlier stage also decides what is silence.
        claimed = pieces[words | ~(background | beside)]
        return self._combined(speech, previous, pieces[words], labels[words], (scores / pieces.lengths)[words], claimed)

    def _combined(
        self,
        speech: Speech,
        previous: Segmentation,
        tokens: Spans,
        labels: np.ndarray,
        scores: np.ndarray,
        claimed: Spans,
    ) -> Segmentation:
        tokens = self._without_brief_pauses(speech, tokens)
        return overlaid(speech, previous, tokens, labels, scores, claimed, self.max_words, self.min_remainder)
