"""Whole-word HMMs, trained from a segmentation, that also decide how many words there are."""

import logging
from collections import Counter
from collections.abc import Iterator

import numpy as np

from torchseg.errors import require_finite, require_non_negative, require_positive, require_share
from torchseg.features import Speech
from torchseg.features.excerpts import Excerpt
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans
from torchseg.stages.base import Stage
from torchseg.stages.context import State
from torchseg.stages.hmm.base import WordModels
from torchseg.stages.hmm.distinctness import Distinctness
from torchseg.stages.hmm.likelihood_moves import LikelihoodMoves, LikelihoodMoveSettings
from torchseg.stages.hmm.loop import SILENCE
from torchseg.stages.hmm.moves import Trainers
from torchseg.stages.hmm.observations import principal_basis
from torchseg.stages.hmm.settings import HMMSettings
from torchseg.stages.hmm.training import Training
from torchseg.stages.hmm.words import in_order
from torchseg.stages.refinement import Cycle
from torchseg.stages.reporting import CostEstimate

log = logging.getLogger(__name__)


class HMMRefinement(WordModels):
    """Viterbi training of one left-to-right HMM per cluster, with a tied covariance and a silence model.

    Args:
        cycles: the most cycles of training and lexicon moves; it stops once no move is left.
        moves: merge, split, join and drop words, and match them across voices. Without, only unused words are lost.
        max_words: upper bound on the vocabulary; training starts from this many of the largest clusters.
        state_duration: seconds of a word's median duration for each of its states.
        language_weight: the weight of a word's log probability against its frames' log likelihood, in decoding.
        lexicon_weight: the same in judging moves, as a share of an average token's score; more gives fewer words.
        adaptation: the weight of a speaker's own tokens in a word's means, beside 1 for all other speakers.
        rotate_speakers: turn each speaker's frames towards the models.
        min_pause: seconds; a shorter silence between two words goes to the first.
        join_share: two pieces are joined if this share of the rarer one's tokens stand beside the other.
        min_fit: give up, and keep the sampler's result, if after the first cycle the word models gain less per
            frame than this many times what a plain mixture of Gaussians gains. So few words then cannot
            describe the speech.
        min_share: give up at once if the `max_words` largest clusters hold less than this share of the tokens.
        minutes: the most speech that the models are trained on.
        distinctness: the log odds from which one speaker's tokens of a word count as two words, in matching speakers.
        hmm: the word models, and their Viterbi training.
        lexicon_moves: how changes to the lexicon are proposed and judged.
    """

    def __init__(
        self,
        cycles: int = 8,
        moves: bool = True,
        max_words: int = 100,
        state_duration: float = 0.025,
        language_weight: float = 25.0,
        lexicon_weight: float = 0.12,
        adaptation: float = 6.0,
        rotate_speakers: bool = True,
        min_pause: float = 0.15,
        join_share: float = 0.8,
        min_fit: float = 0.0,
        min_share: float = 0.0,
        minutes: float = 120.0,
        *,
        distinctness: float = -1.0,
        hmm: HMMSettings = HMMSettings(),
        lexicon_moves: LikelihoodMoveSettings = LikelihoodMoveSettings(),
    ) -> None:
        super().__init__(state_duration, language_weight, adaptation, rotate_speakers, min_pause, hmm)
        require_positive(cycles=cycles, max_words=max_words, state_duration=state_duration, minutes=minutes)
        require_positive(language_weight=language_weight, lexicon_weight=lexicon_weight, adaptation=adaptation)
        require_non_negative(min_pause=min_pause, min_fit=min_fit)
        require_share(join_share=join_share, min_share=min_share)
        require_finite(distinctness=distinctness)
        self.cycles, self.moves, self.max_words, self.lexicon_weight = cycles, moves, max_words, lexicon_weight
        self.join_share, self.min_fit, self.min_share, self.minutes = join_share, min_fit, min_share, minutes
        self.distinctness, self.lexicon_moves = distinctness, lexicon_moves

    def replaces(self, previous: Stage) -> bool:
        return len(self.basis) > 0  # unless it gave up

    def restore(self, state: State) -> None:
        if "means" in state:  # format 1 held the loop's buffers here, and means without folds
            loop = {f"loop.{name}": state[name] for name in ("sizes", "entry", "silence")}
            state = loop | {"loop.means": state["means"][None, None], **{key: state[key] for key in self._buffers}}
        super().restore(state)

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        used = min(hours, self.minutes / 60)
        return CostEstimate(2 * used + 0.2 * hours, 1.2 + 0.7 * used + 0.06 * hours)

    def fit(self, speech: Speech, start: Segmentation) -> Iterator[Cycle]:
        common = start[np.sort(np.concatenate(list(start.by_cluster().values())[: self.max_words]))]
        if len(common) < self.min_share * len(start):
            log.info("The %d largest clusters hold too few tokens for whole-word models (min_share)", self.max_words)
            return
        excerpt, tokens = Excerpt.of(speech, self.minutes, self.hmm.margin), speech.spans(common)
        training = self.begin(excerpt.speech, basis := principal_basis(excerpt.speech, self.hmm.features))
        training.train(excerpt.inward(tokens[held := excerpt.holds(tokens)]), common.cluster[held])
        for cycle in range(self.cycles + 1):
            for _ in range(self.hmm.passes):
                training.retrain()
            if cycle == 0 and self.min_fit and (fit := training.word_fit()) < self.min_fit:
                log.info("Whole-word models fit %.2f times as well as a mixture; min_fit is %.2f", fit, self.min_fit)
                return
            words = sorted(training.words, key=len, reverse=True)
            self._keep(training, basis, words)
            tokens, labels, scores = in_order(words)
            yield Cycle(self._segmentation(speech, excerpt.outward(tokens), labels, scores), training.log_probability)
            if self.moves and cycle < self.cycles and not self._change_lexicon(training):
                break
        if not excerpt.is_whole:
            yield Cycle(self(speech), training.log_probability)

    def forward(self, speech: Speech, previous: Segmentation | None = None) -> Segmentation:
        """Decode new speech."""
        if previous is not None and len(self.basis) == 0:
            return previous
        pieces, labels, scores, _ = self._decode(speech)
        spoken = labels != SILENCE
        return self._segmentation(speech, pieces[spoken], labels[spoken], (scores / pieces.lengths)[spoken])

    def _change_lexicon(self, training: Training) -> bool:
        trainers = Trainers.of(training.trainer, self.lexicon_moves)
        words, average = trainers.retrained(training.words)
        weight = self.lexicon_weight * average  # relative to the scores, so that it suits any level of noise
        moves = LikelihoodMoves(trainers, weight, self.max_words, self.lexicon_moves)
        words = moves.join(words, training.regions, self.join_share)
        words = moves.drop(moves.transfer(moves.merge(moves.split(words))), training.loop)
        distinctness = Distinctness(trainers.adapted, words, self.lexicon_moves.distinctness)
        training.adopt(moves.match_speakers(words, training.unrotated(), distinctness, self.distinctness))
        made = Counter(move.kind for move in moves.made)
        log.debug("Moves: %s", dict(made))
        return bool(made)

    def _segmentation(self, speech: Speech, tokens: Spans, labels: np.ndarray, scores: np.ndarray) -> Segmentation:
        return speech.segmentation(self._without_brief_pauses(speech, tokens), labels, scores)
