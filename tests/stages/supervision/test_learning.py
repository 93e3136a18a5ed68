from dataclasses import replace

import numpy as np
import pytest
import torch

from tests.helpers import planted, speech_of
from tests.stages.test_stages import saved
from torchseg.corpus.annotations.examples import Examples
from torchseg.results.metrics import Scorer
from torchseg.spans import Spans
from torchseg.stages.base import Analysis
from torchseg.stages.boundaries.paths import Paths, PathSettings, inner_frames, with_evidence
from torchseg.stages.context import Context
from torchseg.stages.supervision import Supervision
from torchseg.stages.supervision.classifier import ClassifierSettings, FrameClassifier
from torchseg.stages.supervision.targets import Targets, TargetSettings, spelled

SPEECH, WORDS = planted(900)
NAMES = np.array(["abc", "bd", "cafe", "de", "eb", "fad", "gab", "hi", "ig", "jah", "ki", "lej"], object)
WORDS = replace(WORDS, cluster=NAMES[WORDS.cluster])


def guessed(places):
    return with_evidence(SPEECH, places, np.full(len(places), 3.0))


def supervised(speech, words, steps=400):
    context, stage = Context(), Supervision(steps=steps, hidden=32)
    context.examples = Examples(words)
    return stage, stage.learn(Analysis(speech), context).speech


def token_f(speech):
    tokens = Paths(speech, 0.27, PathSettings(), bonus=0).best().tokens
    return Scorer(WORDS[300:])(speech.segmentation(tokens, np.zeros(len(tokens), int)))["token_f"]


def test_examples_correct_the_cuts_elsewhere_and_in_new_speech():
    speech = guessed(inner_frames(SPEECH)[::13])
    stage, found = supervised(speech, WORDS[:300])
    assert token_f(speech) < 30 and token_f(found) > 90
    assert found.frames.shape[1] == 12 + 12 and torch.equal(found.frames[:, :12], speech.frames)
    restored = Supervision(hidden=32)
    restored.restore(saved(stage.state_dict()))
    applied = restored.transform(Analysis(speech)).speech
    assert torch.equal(applied.frames, found.frames) and token_f(applied) > 90


def test_single_words_here_and_there_help_too():
    assert token_f(supervised(guessed(inner_frames(SPEECH)[::13]), WORDS[:300:2])[1]) > 70


def test_a_network_that_learned_nothing_leaves_the_cuts_and_the_frames():
    speech = guessed(np.intersect1d(SPEECH.spans(WORDS).start, inner_frames(SPEECH)))
    found = supervised(speech, WORDS[:300], steps=1)[1]
    assert token_f(found) > 95 and torch.equal(found.frames, speech.frames)


def test_few_examples_leave_the_speech_alone():
    speech = guessed(inner_frames(SPEECH)[::13])
    assert supervised(speech, WORDS[:60])[1] is speech


def test_targets_cover_the_examples_and_nothing_else():
    targets = Targets.of(
        speech_of([40], frame_rate=50),
        Spans(np.array([0, 8, 20]), np.array([8, 12, 24])),
        ["Ab", "b", "á"],
        TargetSettings(),
    )
    assert targets.rows.tolist() == [*range(2, 13), *range(20, 25)]  # the start of a stretch is no choice
    bells = np.exp(-0.5 * ((targets.rows[:, None] - [0, 8, 12, 20, 24]) / 1.25) ** 2).sum(1).clip(max=1)
    assert targets.edges.numpy()[2:] == pytest.approx(bells[2:], abs=1e-3)
    assert targets.letters.sum(1).tolist() == pytest.approx([1] * 10 + [0] + [1] * 4 + [0])
    assert targets.letters.argmax(1)[[0, 5, 8, 12]].tolist() == [0, 1, 1, 0]


def test_any_script_is_spelled_within_bounds():
    many = spelled([chr(0x4E00 + number) for number in range(500)], 48)
    assert max(map(max, many)) == 48 and list(map(len, spelled(["-", "한", "कि", "ŋá-ka"], 48))) == [1, 3, 2, 4]


def test_the_odds_of_scattered_rows_are_those_of_the_whole():
    classifier, frames, rows = (
        FrameClassifier(12, 8, 3, ClassifierSettings()).eval(),
        SPEECH.frames[:200],
        np.array([0, 1, 5, 90, 91, 150, 199]),
    )
    whole = classifier(
        torch.cat([frames[:1].expand(classifier.reach, -1), frames, frames[-1:].expand(classifier.reach, -1)])[None]
    )[0]
    torch.testing.assert_close(classifier.odds(frames, rows), whole[rows])


def test_only_words_in_a_row_set_the_duration():
    speech = with_evidence(speech_of([60_000]), np.arange(25, 60_000, 25), 1.0)
    in_a_row, picked = Spans.adjacent(np.full(270, 45)), Spans(np.arange(270) * 200, np.arange(270) * 200 + 45)
    assert [Supervision().word_duration(speech, own) for own in (in_a_row, picked)] == pytest.approx([0.43, 0.25])
