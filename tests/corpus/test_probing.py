from functools import partial

import numpy as np
import pytest

from tests.helpers import write_audio
from torchseg.corpus import Corpus, Utterance
from torchseg.errors import AudioError
from torchseg.runner.storage.cache import Cache


@pytest.fixture
def find(tmp_path):
    write_audio(tmp_path / "audio" / "one.wav")
    write_audio(tmp_path / "audio" / "twö.flac", np.random.default_rng(0).uniform(-0.3, 0.3, (9000, 2)), rate=8000)
    return partial(Corpus.find, tmp_path / "audio", remember=partial(Cache(tmp_path / "cache", 1).remember, "corpus"))


def test_unchanged_files_are_not_checked_again(find, monkeypatch):
    expected = [find(remember=None, speaker_per_channel=own) for own in (False, True)]
    assert [find(speaker_per_channel=own) for own in (False, True)] == expected
    monkeypatch.setattr(Utterance, "probed", None)
    assert [find(speaker_per_channel=own) for own in (False, True)] == expected


def test_a_file_that_was_replaced_is_checked_again(find, tmp_path):
    find()
    write_audio(tmp_path / "audio" / "one.wav", np.full(4000, 0.1))
    assert find().by_id()["one"].duration == 0.25


def test_a_file_that_failed_is_tried_again(find, monkeypatch):
    def flaky(utterance, probed=Utterance.probed):
        if utterance.id == "one":
            raise AudioError("the drive is away")
        return probed(utterance)

    with monkeypatch.context() as patch:
        patch.setattr(Utterance, "probed", flaky)
        assert find().skipped == {"one": "the drive is away"}
    assert find() == find(remember=None) and not find().skipped
