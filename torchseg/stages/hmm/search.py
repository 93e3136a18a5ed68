"""The search for a lexicon of frequent words: clusters to start from, then cycles of training and lexicon moves."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from torchseg._support.kmeans import k_means
from torchseg._support.noise import numpy_random
from torchseg._support.settings import Settings, finite, non_negative, positive, share
from torchseg.embedders.slices import Slices, SliceSettings
from torchseg.features import Speech
from torchseg.spans import Spans
from torchseg.stages.hmm.moves import Trainers
from torchseg.stages.hmm.sequences import unpredictability
from torchseg.stages.hmm.training import OnlySilence, Training
from torchseg.stages.hmm.variants import VariantMoves, VariantMoveSettings, in_fixed_sentences
from torchseg.stages.hmm.words import Word, average_score, in_order

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SeedSettings(Settings):
    """The first clusters come from spherical k-means, since the earlier stage's are too fine to train models on.

    Args:
        tokens: there is one cluster for so many tokens, up to `max_words`.
        min_clusters: with fewer clusters than this, the stage does nothing.
        duration: seconds, at the usual speaking rate; if the earlier tokens last longer, the speech is cut again at
            this size, since moves join pieces more surely than they split phrases.
        iterations: iterations of k-means.
        promise: the stage gives up if the seeds' models score under this share of `attestation` on average.
        slices: how tokens are embedded.
    """

    tokens: int = positive(25)
    min_clusters: int = positive(4)
    duration: float = positive(0.28)
    iterations: int = positive(14)
    promise: float = share(0.75)
    slices: SliceSettings = SliceSettings(count=4, dim=48, whitening=0.25)


@dataclass(frozen=True)
class ScheduleSettings(Settings):
    """Merges and drops begin cautiously, since pieces must be joined before they are merged. Cycles count from 0.

    Args:
        ramp_cycles: the cycle by which the threshold and the unigram's weight have risen to their final values.
        first_threshold: the distinctness under which clusters merge in the first cycle.
        lexicon_weight: the weight of the unigram model in joins and drops, as a share of an average token's score.
        first_weight_share: the share of that weight that drops start with.
        entry_share: the language weight in decoding is at most this share of that score, or short words would be lost.
        grammar_exponent: it is multiplied by this power of the share of a word's entropy that the word before leaves.
        join_share: two pieces are joined if this share of the rarer one's tokens stand beside the other.
        join_until: the first cycle without joins. If they went on, they would remake each phrase that is dropped.
        drop_from: the first cycle in which words are dropped and speakers are matched.
        split_from: the first cycle in which clusters are split. Until `ramp_cycles` they are also uncrossed.
    """

    ramp_cycles: int = positive(5)
    first_threshold: float = finite(-6.0)
    lexicon_weight: float = non_negative(0.12)
    first_weight_share: float = share(0.25)
    entry_share: float = non_negative(0.15)
    join_share: float = share(0.5)
    join_until: int = non_negative(6)
    drop_from: int = non_negative(2)
    split_from: int = non_negative(3)
    grammar_exponent: float = non_negative(2.0)


def seed_clusters(speech: Speech, tokens: Spans, count: int, settings: SeedSettings) -> np.ndarray:
    vectors = Slices(settings.slices).fit_transform(speech.frames, tokens).numpy()
    nearest = (vectors @ numpy_random().choice(vectors, count, replace=False).T).argmax(1)
    return k_means(vectors, nearest, count, settings.iterations, spherical=True).groups


@dataclass(frozen=True)
class LexiconSearch:
    cycles: int
    max_words: int
    threshold: float  # the final distinctness from which two clusters are two words
    schedule: ScheduleSettings
    moves: VariantMoveSettings

    def run(self, training: Training, tokens: Spans, seeds: np.ndarray) -> Iterator[None]:
        """Train in place, and yield before each change of the lexicon. No word is left if all the speech is silence."""
        training.train(tokens, seeds)
        highest = training.language_weight
        try:
            for cycle in range(self.cycles + 1):
                for _ in range(training.trainer.settings.passes):
                    training.language_weight = np.clip(self._language_weight(training.words), 1, highest)
                    training.retrain()
                yield
                if cycle == self.cycles:
                    break
                if not self._change_lexicon(training, cycle) and cycle >= self.schedule.ramp_cycles:
                    break
        except OnlySilence:
            training.words = []

    def _language_weight(self, words: list[Word]) -> float:
        """The decoder's unigram overcharges words that a grammar predicts, and would lose the short ones."""
        left = unpredictability(in_order(words)[1])
        return self.schedule.entry_share * average_score(words) * left**self.schedule.grammar_exponent

    def _change_lexicon(self, training: Training, cycle: int) -> bool:
        schedule, trainers = self.schedule, Trainers.of(training.trainer, self.moves)
        (words, average), progress = trainers.retrained(training.words), min(cycle / schedule.ramp_cycles, 1)
        threshold = schedule.first_threshold + progress * (self.threshold - schedule.first_threshold)
        # In fixed sentences, a word first has a variant for each neighbour, and so seems to be part of a phrase.
        fixed = in_fixed_sentences(words, training.regions, self.moves)
        settings = _without_context(self.moves) if fixed and progress == 1 else self.moves
        moves = VariantMoves(trainers, schedule.lexicon_weight * average, self.max_words, settings, threshold, words)
        if cycle < schedule.join_until and (progress == 1 or not fixed):
            words = moves.join(words, training.regions, schedule.join_share)
        moves.weight *= schedule.first_weight_share + (1 - schedule.first_weight_share) * progress
        if cycle >= schedule.drop_from:  # before the merges, which would take a phrase for a slow variant of its part
            words = moves.drop(words, training.loop)
        if cycle >= schedule.split_from:
            words = moves.split(words)
        if schedule.split_from <= cycle < schedule.ramp_cycles:  # not at the end, so that the lexicon settles
            words = moves.uncross(words)
        words = moves.merge(words)
        if cycle >= schedule.drop_from:
            words = moves.match_speakers(words, training.unrotated(), moves.distinctness, threshold)
        log.debug("%d words after %s", len(words), dict(Counter(move.kind for move in moves.made)))
        training.adopt(words)
        return bool(moves.made)


def _without_context(settings: VariantMoveSettings) -> VariantMoveSettings:
    """Where each word has its slot, the pauses and words beside it do not show that it is a piece or a variant."""
    signs = settings.distinctness
    return replace(settings, bound_pauses=0, distinctness=replace(signs, weights=replace(signs.weights, context=0)))
