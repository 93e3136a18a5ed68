"""Whole-word HMMs for the words that earn one, beside a general model for the rest of the speech."""

import logging
import math
from collections import Counter, deque
from collections.abc import Iterator
from copy import deepcopy
from itertools import compress
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchseg._support.compiled import thread_map
from torchseg._support.kmeans import k_means
from torchseg._support.text import counted
from torchseg.embedders.base import numpy_random
from torchseg.embedders.slices import Slices
from torchseg.errors import require, require_positive, require_share
from torchseg.features import Speech
from torchseg.features.excerpts import Excerpt
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans
from torchseg.stages.clustering.consistency import agreement
from torchseg.stages.context import State
from torchseg.stages.hmm.background import general_scores, held_out_mixture, share_held
from torchseg.stages.hmm.base import PASSES, WordModels
from torchseg.stages.hmm.consensus import agreements
from torchseg.stages.hmm.loop import GENERAL, SILENCE, Decoding, General
from torchseg.stages.hmm.moves import in_order
from torchseg.stages.hmm.observations import Folds, principal_basis
from torchseg.stages.hmm.overlay import overlaid
from torchseg.stages.hmm.training import OnlySilence, Training
from torchseg.stages.hmm.variants import DISTINCT, VariantMoves
from torchseg.stages.hmm.words import Word, average_score
from torchseg.stages.refinement import Cycle
from torchseg.stages.reporting import CostEstimate

log = logging.getLogger(__name__)
_SEED_TOKENS, _LEAST_SEEDS = 25, 4  # tokens for each first model; fewer models are not worth training
_RAMP = 5  # cycles over which the moves grow bold; pieces must be joined before they are merged
_ENTRY_SHARE = 0.15  # of an average token's score; a higher language weight would join short or faint words
_TIMID = -6.0  # the distinctness under which clusters merge in the first cycle
_LEXICON_WEIGHT = 0.12  # of a word's log probability in joins and drops, as a share of an average token's score
_JOIN_SHARE, _JOINING = 0.5, 6  # joins end after so many cycles, or they would remake each phrase that is dropped
_FEATURES = 36
_SWITCH = 0.5  # the cost of leaving the word models, as a share of an average token's score
_LONG_TOKEN = 0.6  # seconds that count at most in that score, or models of whole utterances would shut it out


class _Outcome(NamedTuple):
    state: State
    decoding: Decoding


class FrequentWords(WordModels):
    """Trains whole-word HMMs, and keeps each one that beats a general model on speech that it was not trained on.

    Both compete in one decoding. Where the general model wins, the earlier stage's tokens stay.

    Args:
        max_words: upper bound on the words with a model of their own.
        cycles: of training followed by lexicon moves, at most; it stops once no move is left.
        distinctness: the log odds from which two clusters count as two words; lower keeps more words apart.
        attestation: that a word needs: the share of its tokens that it holds against the general model, times the
            share of their nearest neighbours in the other half of the speech that are the same word.
        minutes: of speech that the models are trained on, at most.
        chains: searches from different seeds, of which the one most like the others is kept.
    """

    mixture: Tensor  # (component, feature)
    switch: Tensor
    _onward = 0.5

    def __init__(
        self,
        max_words: int = 150,
        cycles: int = 10,
        distinctness: float = DISTINCT,
        attestation: float = 0.6,
        minutes: float = 45.0,
        chains: int = 3,
    ) -> None:
        super().__init__(state_duration=0.035, language_weight=50, adaptation=2, rotate_speakers=True, min_pause=0.15)
        require_positive(max_words=max_words, cycles=cycles, minutes=minutes, chains=chains)
        require_share(attestation=attestation)
        require(math.isfinite(distinctness), f"distinctness must be finite, not {distinctness}")
        self.max_words, self.cycles, self.distinctness = max_words, cycles, distinctness
        self.attestation, self.minutes, self.chains = attestation, minutes, chains

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        used = min(hours, self.minutes / 60)
        return CostEstimate(0.38 * self.chains * self.cycles * used + 0.2 * hours, 1.2 + 2.2 * used + 0.06 * hours)

    def fit(self, speech: Speech, previous: Segmentation) -> Iterator[Cycle]:
        require(previous.cluster.dtype.kind == "i", "FrequentWords must follow a stage that numbers its clusters")
        excerpt, tokens = Excerpt.of(speech, self.minutes), speech.spans(previous)
        sample, tokens = excerpt.speech, excerpt.inward(tokens[excerpt.holds(tokens)])
        tokens = tokens[np.isin((tokens.start + tokens.end) // 2, sample.stretches.rows())]
        if (count := min(self.max_words, len(tokens) // _SEED_TOKENS)) < min(_LEAST_SEEDS, self.max_words):
            yield Cycle(previous)
            return
        basis, untrained = principal_basis(sample, _FEATURES, standardise=True), deepcopy(self)
        first, *others = (_coarse_clusters(sample, tokens, count) for _ in range(self.chains))
        for _ in self._cycles(training := self._begin(sample, basis), tokens, first):
            found, labels, scores = in_order(training.words)
            claimed = excerpt.outward(training.regions)
            yield Cycle(self._combined(speech, previous, excerpt.outward(found), labels, scores, claimed))
        if not (outcome := self._outcome(sample, training, basis)):
            log.info("No word earned a model of its own")
            yield Cycle(previous)
            return
        del training  # to make room for the other chains

        def chain(seeds: np.ndarray) -> _Outcome | None:
            own = deepcopy(untrained)
            deque(own._cycles(training := own._begin(sample, basis), tokens, seeds), maxlen=0)
            return own._outcome(sample, training, basis)

        if len(outcomes := [outcome, *filter(None, thread_map(chain, others))]) > 1:
            agreed = agreements([own.decoding for own in outcomes])
            outcome = outcomes[agreed.argmax()]
            log.info("The other chains agree with the chosen one on %.0f%% of the speech", 100 * agreed.max())
        self.restore(outcome.state)
        log.info("Kept whole-word models of %s", counted(len(self.loop.sizes), "frequent word"))
        yield Cycle(self._result(speech, previous, outcome.decoding if excerpt.is_whole else self._decode(speech)))

    def forward(self, speech: Speech, previous: Segmentation) -> Segmentation:
        return self._result(speech, previous, self._decode(speech)) if len(self.basis) else previous

    def _cycles(self, training: Training, tokens: Spans, seeds: np.ndarray) -> Iterator[None]:
        """Train in place, and pause before each change of the lexicon."""
        training.train(tokens, seeds)
        try:
            for cycle in range(self.cycles + 1):
                for _ in range(PASSES):
                    average = average_score(training.words)
                    training.language_weight = np.clip(_ENTRY_SHARE * average, 1, self.language_weight)
                    training.retrain()
                yield
                if cycle == self.cycles or (not self._change_lexicon(training, cycle) and cycle >= _RAMP):
                    break
        except OnlySilence:
            training.words = []

    def _outcome(self, speech: Speech, training: Training, basis: np.ndarray) -> _Outcome | None:
        """None if no word earns a model."""
        if not training.words:
            return None
        words, decoding = self._attested(speech, training)
        if not words:
            return None
        self._keep(training, basis, words)
        return _Outcome(self.state_dict(), decoding)

    def _change_lexicon(self, training: Training, cycle: int) -> bool:
        general, adapted, words, average = training.judges()
        boldness = min(cycle / _RAMP, 1)
        threshold = _TIMID + boldness * (self.distinctness - _TIMID)
        moves = VariantMoves(general, adapted, _LEXICON_WEIGHT * average, self.max_words, threshold, words)
        if cycle < _JOINING:
            words = moves.join(words, training.regions, _JOIN_SHARE)
        moves.weight *= 0.25 + 0.75 * boldness
        if boldness > 0.25:  # before the merges, which would take a phrase for a slow variant of its part
            words = moves.drop(words, training.loop)
        if boldness > 0.5:
            words = moves.split(words)
        if 0.5 < boldness < 1:  # not at the end, so that the lexicon settles
            words = moves.uncross(words)
        words = moves.merge(words)
        if boldness > 0.25:
            words = moves.match_voices(words, training.unrotated())
        log.debug("%d words after %s", len(words), dict(Counter(move.kind for move in moves.made)))
        training.adopt(words)
        return bool(moves.made)

    def _attested(self, speech: Speech, training: Training) -> tuple[list[Word], Decoding]:
        """Each word that goes leaves its neighbours beside general speech, so this repeats until none goes."""
        words, trainer = sorted(training.words, key=len, reverse=True), training.trainer
        tokens, labels, _ = in_order(words)
        sizes = np.bincount(labels)
        chance = sizes / (len(labels) + 1)
        agreed = (agreement(speech, tokens, labels) - chance) / (1 - chance) * (len(words) > 1)
        per_frame = sum(word.scores.sum() for word in words) / tokens.lengths.sum()
        frames = min(tokens.lengths.mean(), _LONG_TOKEN * speech.frame_rate * speech.pace)
        self.register_buffer("switch", torch.tensor(_SWITCH * max(per_frame, 0) * frames))
        scores, mixture = held_out_mixture(trainer.observations, trainer.folds, training.regions)
        self.register_buffer("mixture", torch.from_numpy(mixture))
        general = General(scores, -self.switch.item())
        while True:
            decoding = training.loop(words)(trainer.observations, trainer.folds, training.regions, general)
            attestation = agreed * share_held(decoding, training.regions, sizes)
            log.debug("Attestation: %s", attestation.round(2).tolist())
            kept = attestation >= self.attestation
            words, agreed, sizes = list(compress(words, kept)), agreed[kept], sizes[kept]
            if kept.all() or not words:
                break
        if words:  # the general model's prior falls with its share of the speech
            spoken = decoding.labels != SILENCE
            self.switch *= 1 + np.average(decoding.labels[spoken] >= 0, weights=decoding.pieces.lengths[spoken])
            general = general._replace(entry=-self.switch.item())
            decoding = training.loop(words)(trainer.observations, trainer.folds, training.regions, general)
        return words, decoding

    def _best_path(self, observations: np.ndarray, folds: Folds, regions: Spans) -> Decoding:
        general = General(general_scores(observations, self.mixture.numpy()), -self.switch.item())
        return self.loop(observations, folds, regions, general)

    def _result(self, speech: Speech, previous: Segmentation, decoding: Decoding) -> Segmentation:
        pieces, labels, scores, _ = decoding
        words, general = labels >= 0, labels == GENERAL
        beside_general = np.isin(pieces.start, pieces.end[general]) | np.isin(pieces.end, pieces.start[general])
        claimed = pieces[words | ~(general | beside_general)]  # there the earlier stage also says what is silence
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
        return overlaid(speech, previous, tokens, labels, scores, claimed, self.max_words)


def _coarse_clusters(speech: Speech, tokens: Spans, count: int) -> np.ndarray:
    """By spherical k-means. The earlier clusters are too fine to train models on."""
    vectors = Slices(4, 48, whitening=0.25).fit(speech.frames, tokens)(speech.frames, tokens).numpy()
    centres = numpy_random().choice(vectors, count, replace=False)
    return k_means(vectors, (vectors @ centres.T).argmax(1), count, 14, spherical=True).groups
