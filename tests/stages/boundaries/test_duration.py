import numpy as np
import torch

from tests.helpers import speech_of
from torchseg.stages.boundaries.duration import DurationSettings, find_word_duration
from torchseg.stages.boundaries.paths import PathSettings, with_evidence

# These few minutes are given as many neighbours as an hour of speech has.
SETTINGS = DurationSettings(first_neighbour=12, last_neighbour=40, matching_rank=120, min_pairs=500)


def language(syllables, seconds=600):
    """200 words of so many syllables of 0.2 s, in random order. Boundaries between words have more evidence."""
    random = np.random.default_rng(0)
    sounds, spellings = random.standard_normal((40, 2, 8)), random.integers(40, size=(200, syllables))
    spoken = spellings[random.integers(200, size=seconds * 5 // syllables)].ravel()
    frames = sounds[spoken].reshape(-1, 8).repeat(5, 0)
    frames = torch.tensor(frames + 0.2 * random.standard_normal(frames.shape), dtype=torch.float32)
    places = np.arange(0, len(frames), 10)
    speech = speech_of([600] * (seconds // 12), frame_rate=50.0, frames=frames)
    return with_evidence(speech, places, 4.0 * (places % (10 * syllables) == 0) + random.normal(size=len(places)))


def test_words_of_more_syllables_are_found_longer_at_the_same_speaking_rate():
    """Words in random order depend on each other less than real ones, so they come out somewhat short."""
    two, three = (find_word_duration(language(count), SETTINGS, PathSettings(max_duration=2)) for count in (2, 3))
    assert 0.3 < two <= 0.4 < three <= 0.6 and three > 1.2 * two


def test_too_little_speech_gets_the_usual_duration(caplog):
    caplog.set_level("INFO", "torchseg")
    assert find_word_duration(language(3, seconds=24), SETTINGS, PathSettings()) == SETTINGS.usual
    assert "does not show how long" in caplog.text
