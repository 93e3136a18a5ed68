from dataclasses import replace

import numpy as np
import pytest

from tests.helpers import write_audio
from torchseg.corpus import Corpus
from torchseg.corpus.copies import copies_in, samples_to_play, size_of_copies
from torchseg.features import MFCC, SpeechDetector
from torchseg.features.frontend import analyse

RATE = 4000


@pytest.fixture(params=[0.5, 0.002], ids=["loud", "amplified"])
def utterance(request, tmp_path):
    """It has two blocks, starts inside its file, and must be resampled. The front end has read it."""
    time = np.arange(66 * 2 * RATE) / (2 * RATE)
    corpus = Corpus.find(write_audio(tmp_path / "a.wav", request.param * np.sin(time * (900 + time)), rate=2 * RATE))
    corpus = replace(corpus, utterances=[replace(corpus.utterances[0], start=2.0)])
    with copies_in(tmp_path / "copies"):
        analyse(corpus, MFCC(), SpeechDetector(), RATE)
        yield corpus.utterances[0]


@pytest.mark.parametrize("times", [(0, 3), (61.25, 62.5), (63, 99)])
def test_the_copies_are_played_in_the_place_of_the_file(utterance, times):
    expected = utterance.read(*times, RATE).numpy()
    utterance.path.unlink()
    played = samples_to_play(utterance, *times, RATE)
    assert len(played) == len(expected)
    np.testing.assert_allclose(played[50:-50], expected[50:-50], atol=0.01 * expected.max())


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-2], lambda data: data[:9] + data[:8:-1]])
def test_the_file_is_read_if_a_copy_is_damaged(utterance, damage, tmp_path):
    (copy := max((tmp_path / "copies").iterdir())).write_bytes(damage(copy.read_bytes()))
    assert (samples_to_play(utterance, 61, 64, RATE) == utterance.read(61, 64, RATE).numpy()).all()


def test_the_size_of_the_copies_is_foreseen(utterance, tmp_path):
    written = sum(path.stat().st_size for path in (tmp_path / "copies").iterdir())
    assert size_of_copies([utterance], RATE) == pytest.approx(written, rel=0.01)


def test_plain_audio_at_the_right_rate_is_not_copied(tmp_path):
    corpus = Corpus.find(write_audio(tmp_path / "a.wav", rate=RATE))
    with copies_in(tmp_path / "copies"):
        analyse(corpus, MFCC(), SpeechDetector(), RATE)
    assert not (tmp_path / "copies").exists()
