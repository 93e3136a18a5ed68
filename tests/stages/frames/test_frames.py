import itertools
from dataclasses import replace

import numpy as np
import pytest

from tests.helpers import speech_of
from torchseg import TorchsegError
from torchseg.results.metrics.same_different import same_different
from torchseg.spans import slice_means
from torchseg.stages.base import Analysis
from torchseg.stages.boundaries.paths import with_evidence
from torchseg.stages.context import Context
from torchseg.stages.frames import LearnedFrames
from torchseg.stages.frames.pairs import align


@pytest.mark.parametrize("seed", range(3))
def test_alignment_equals_enumeration(seed):
    unit = np.random.default_rng(seed).standard_normal((30, 4), np.float32)
    options = []
    for other, first, *steps in itertools.product((10, 20), range(2), *[range(3)] * 4):
        path = np.cumsum([first, *steps])
        if path[-1] < 5 and abs(path - np.arange(5)).max() <= 1:
            total = (unit[:5] * unit[other + path]).sum() - 0.2 * (np.array(steps) != 1).sum()
            options.append((total / 5, (other + path).tolist()))
    partners, similarity = align(unit, np.array([0]), np.array([[10, 20]]), 5, step_penalty=0.2)
    assert partners[0].tolist() == max(options)[1] and similarity[0] == pytest.approx(max(options)[0], abs=1e-5)


def test_learned_frames_match_words_across_speakers_better(demo):
    def across_speakers(speech):
        spans = speech.spans(demo.words)
        vectors = slice_means(speech.frames, spans, 5).flatten(1)
        return same_different(vectors, demo.words.cluster, speech.speaker_at(spans.start))["across_speakers"]

    learned = LearnedFrames(rounds=1, steps=150, hidden=64).learn(Analysis(demo.speech), Context()).speech
    assert across_speakers(learned) > across_speakers(demo.speech) + 3


def test_times_and_evidence_survive_the_lower_frame_rate():
    speech = with_evidence(replace(speech_of([301, 400], 13), cepstral=True), np.array([49, 361]), np.array([1, 2]))
    learned = LearnedFrames(rounds=1, steps=1).learn(Analysis(speech), Context()).speech
    assert (learned.frame_rate, learned.pace, learned.utterances.lengths.tolist()) == (50, 1, [150, 200])
    assert np.flatnonzero(np.isfinite(learned.evidence)).tolist() == [25, 180]


def test_other_features_are_passed_on_and_too_little_speech_is_refused():
    speech = speech_of([30], 13)
    assert LearnedFrames().learn(Analysis(speech), Context()).speech is speech
    with pytest.raises(TorchsegError, match="too little speech"):
        LearnedFrames().learn(Analysis(replace(speech, cepstral=True)), Context())
