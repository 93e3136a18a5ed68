import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch

from tests.helpers import speech_of
from torchseg.spans import Spans
from torchseg.stages.base import Analysis
from torchseg.stages.boundaries import StretchEdges
from torchseg.stages.boundaries.edges import best_states
from torchseg.stages.context import Context


@pytest.mark.parametrize("seed", range(4))
def test_the_best_states_equal_enumeration(seed):
    odds = np.random.default_rng(seed).normal(0, 2, 9)
    expected = max(itertools.product([0, 1], repeat=9), key=lambda own: odds @ own - abs(np.diff([0, *own, 0])).sum())
    assert best_states(odds, 1.0).tolist() == list(map(bool, expected))


def with_late_ends():
    """Each utterance has speech from frame 30 to 130. The first has a pause within that, and the second is silent."""
    frames = torch.randn(100, 180, 3, generator=torch.Generator().manual_seed(0))
    frames[0, 30:60] += 4
    frames[0, 80:130] += 4
    frames[2:, 30:130] += 4
    speech = speech_of([180] * 100, frames=frames.flatten(0, 1))
    return replace(speech, stretches=Spans(speech.utterances.start + 28, speech.utterances.start + 137))


def test_margins_are_trimmed_missed_pauses_divide_and_no_stretch_is_lost():
    found = StretchEdges().learn(Analysis(with_late_ends()), Context()).speech.stretches
    assert list(found[:3]) == [(30, 60), (80, 130), (208, 317)]
    assert len(found) == 101 and np.mean((found.start % 180 == 30) & (found.end % 180 == 130)) > 0.9


def test_without_enough_pauses_nothing_changes():
    speech = with_late_ends()
    assert StretchEdges(min_pauses=100).learn(Analysis(speech), Context()).speech is speech
