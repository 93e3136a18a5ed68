from dataclasses import replace

import numpy as np
import pytest
import torch

from torchseg.features.excerpts import Excerpt, in_excerpts, regions_of
from torchseg.spans import Spans


def minutes(speech):
    return speech.stretches.lengths.sum() / speech.frame_rate / 60


def test_an_excerpt_has_the_frames_times_and_speakers_of_the_whole(demo):
    whole, excerpt = demo.speech, Excerpt.of(demo.speech, minutes(demo.speech) / 3, 0.2)
    assert minutes(excerpt.speech) == pytest.approx(minutes(whole) / 3, rel=0.15)
    assert set(excerpt.speech.speakers) == set(whole.speakers)
    words = whole.spans(demo.words)
    own = excerpt.inward(words[excerpt.holds(words)])
    back, labels = excerpt.outward(own), np.zeros(len(own), int)
    assert len(own) == pytest.approx(len(words) / 3, rel=0.15)
    assert torch.equal(excerpt.speech.frames[own.rows()], whole.frames[back.rows()])
    assert list(excerpt.speech.segmentation(own, labels)) == list(whole.segmentation(back, labels))


def test_short_speech_is_its_own_excerpt_unless_it_is_mostly_silence(demo):
    assert Excerpt.of(demo.speech, 60, 0.2).speech is demo.speech
    sparse = replace(demo.speech, stretches=demo.speech.stretches[::20])
    own = Excerpt.of(sparse, 1.1 * minutes(sparse), 0.2).speech
    assert minutes(own) == minutes(sparse) and len(own.frames) < len(sparse.frames) / 5


@pytest.mark.parametrize(("size", "divided"), [(0.1, True), (1.0, False)])
def test_excerpts_tile_the_regions_and_keep_speakers_together(demo, size, divided):
    excerpts = list(in_excerpts(demo.speech, size, 0.2))
    rows = Spans.joined([own.outward(own.speech.utterances) for own in excerpts]).rows()
    assert len(excerpts) > 1 and np.array_equal(np.sort(rows), regions_of(demo.speech, 0.2).rows())
    assert max(len(own.speech.frames) for own in excerpts) < 2.5 * size * 60 * demo.speech.frame_rate
    assert (sum(len(set(own.speech.speakers)) for own in excerpts) > len(set(demo.speech.speakers))) == divided
