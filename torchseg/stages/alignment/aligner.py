"""Forced alignment by letter HMMs that are trained on the sentences themselves."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from torchseg._support.part import Part
from torchseg._support.progress import progress
from torchseg.corpus.annotations.orthography import GAP, letters_of, words_of_sentences
from torchseg.errors import require, require_non_negative, require_positive, require_share
from torchseg.features import Speech
from torchseg.segmentation import Segment, Segmentation
from torchseg.stages.alignment.chain import Chain
from torchseg.stages.alignment.densities import Densities
from torchseg.stages.alignment.sentence import ScoringSettings, Sentence


class Alignment(NamedTuple):
    words: Segmentation
    fits: dict[int, float]  # by the sentences' rows: about 1 for the right text, and 0 for another
    left_out: dict[int, str]  # by the sentences' rows: why


class Aligner(Part):
    """Finds the word times of sentences, from a flat start and with no pronunciation dictionary.

    Args:
        states: states for each letter.
        passes: passes of forward-backward training.
        first_weight: the weight of the log densities in the second pass. The first has none.
        weight: their weight in the last pass. It is under 1, since neighbouring frames are not independent.
        prior: the weight, in frames, of the mean of all speech in each state's mean.
        min_fit: a sentence whose fit is under this share of the median is left out.
        min_median_fit: under this, all are, since models that were trained on wrong texts can judge none.
        later_passes: passes without those sentences.
        max_duration: seconds; a longer sentence is left out, since memory grows with the square of this.
        min_minutes: with less speech than this in the sentences, a run warns that the times are rough.
        scoring: how a sentence's frames are scored.
    """

    def __init__(
        self,
        *,
        states: int = 2,
        passes: int = 12,
        first_weight: float = 0.02,
        weight: float = 0.25,
        prior: float = 10.0,
        min_fit: float = 0.55,
        min_median_fit: float = 0.4,
        later_passes: int = 2,
        max_duration: float = 90.0,
        min_minutes: float = 1.0,
        scoring: ScoringSettings = ScoringSettings(),
    ) -> None:
        require_positive(states=states, passes=passes, first_weight=first_weight, weight=weight, prior=prior)
        require_positive(later_passes=later_passes, max_duration=max_duration)
        require_share(min_fit=min_fit, min_median_fit=min_median_fit)
        require_non_negative(min_minutes=min_minutes)
        require(passes > 1, "passes must be 2 or more")
        self.states, self.passes, self.later_passes = states, passes, later_passes
        self.first_weight, self.weight, self.prior = first_weight, weight, prior
        self.min_fit, self.min_median_fit = min_fit, min_median_fit
        self.max_duration, self.min_minutes, self.scoring = max_duration, min_minutes, scoring

    def __call__(self, speech: Speech, sentences: Segmentation) -> Alignment:
        """The sentences' `cluster` is their text, as it was written."""
        texts = words_of_sentences(sentences.cluster)
        everything = dict(enumerate(self._sentences(speech, sentences, texts)))
        left_out = {row: fault for row, own in everything.items() if (fault := self._fault(own))}
        if not (kept := {row: own for row, own in everything.items() if row not in left_out}):
            return Alignment(Segmentation.of([]), {}, left_out)
        count = 1 + max(own.chain.densities.max() for own in everything.values())
        flat = Densities.flat(next(iter(kept.values())).frames().shape[1], count)
        densities = self._trained(flat, kept, [0, *np.geomspace(self.first_weight, self.weight, self.passes - 1)])

        # Without the weight, since the sum over all paths would otherwise let any text fit.
        fits = {row: own.fit(self._scores(densities, own) / self.weight) for row, own in kept.items()}
        left_out |= self._misfits(fits)
        if kept := {row: own for row, own in kept.items() if row not in left_out}:
            densities = self._trained(densities, kept, [self.weight] * self.later_passes)
        words = (word for row, own in kept.items() for word in self._words(densities, own, texts[row]))
        return Alignment(Segmentation.of(words), fits, dict(sorted(left_out.items())))

    def _sentences(self, speech: Speech, sentences: Segmentation, texts: list[list[str]]) -> Iterator[Sentence]:
        spoken, numbers = np.zeros(len(speech.frames), bool), dict[str, int]()
        spoken[speech.stretches.rows()] = True

        def numbered(word: str) -> list[int] | None:
            return None if word == GAP else [numbers.setdefault(own, len(numbers)) for own in letters_of(word)]

        spellings = [list(map(numbered, words)) for words in texts]
        backwards = reversed([letter for words in spellings for word in words for letter in word or ()])
        for (start, end), words in zip(speech.spans(sentences), spellings, strict=True):
            wrong = [word and list(islice(backwards, len(word))) for word in words]
            chains = Chain.of(words, self.states), Chain.of(wrong, self.states)
            yield Sentence(speech, slice(start, end), spoken[start:end], *chains, self.scoring)

    def _fault(self, sentence: Sentence) -> str:
        """Why it cannot be aligned at all, or ""."""
        faults = {
            "the text has no words": not len(sentence.chain.words),
            "there is no speech": not sentence.spoken.any(),
            "the text is too long for the audio": len(sentence) < sentence.chain.min_frames,
            f"it lasts over {self.max_duration:g} s; give times to its parts": (
                len(sentence.spoken) > self.max_duration * sentence.speech.frame_rate
            ),
        }
        return next((fault for fault, found in faults.items() if found), "")

    def _misfits(self, fits: dict[int, float]) -> dict[int, str]:
        if (median := np.median(list(fits.values()))) < self.min_median_fit:
            return dict.fromkeys(fits, "most of the texts do not fit their audio")
        return {row: "the text does not fit the audio" for row, fit in fits.items() if fit < self.min_fit * median}

    def _trained(self, densities: Densities, sentences: dict[int, Sentence], weights: list[float]) -> Densities:
        def expected(sentence: Sentence, before: Densities, weight: float) -> tuple[np.ndarray, np.ndarray]:
            scores = sentence.with_penalties(weight * before(frames := sentence.frames()))
            return frames, sentence.chain.occupancy(scores)

        for weight in progress(weights, "Aligning", "pass"):
            densities = Densities.fit((expected(own, densities, weight) for own in sentences.values()), self.prior)
        return densities

    def _scores(self, densities: Densities, sentence: Sentence) -> np.ndarray:
        return sentence.with_penalties(self.weight * densities(sentence.frames()))

    def _words(self, densities: Densities, sentence: Sentence, text: list[str]) -> Iterator[Segment]:
        speech, frames = sentence.speech, sentence.chain.word_frames(self._scores(densities, sentence))
        utterance = int(speech.utterance_at(sentence.rows.start))
        first = sentence.rows.start - speech.utterances.start[utterance]
        for edges, word in zip(frames, (word for word in text if word != GAP), strict=True):
            times = speech.offsets[utterance] + (first + np.array(edges) / sentence.factor) / speech.frame_rate
            start, end = times.round(3).tolist()
            yield Segment(speech.ids[utterance], start, end, word)
