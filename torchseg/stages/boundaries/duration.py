"""A guess at the mean duration of a word, from the rate of syllables."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from torchseg._support.settings import Settings, non_negative, positive
from torchseg.features import Speech


@dataclass(frozen=True)
class DurationSettings(Settings):
    """Words are taken to last the usual time, unless the speech's syllables are too long or too short for that.

    Args:
        usual: the usual duration of a word, in seconds.
        min_syllables: the fewest syllables that a word may have on average.
        max_syllables: the most.
        min_peak: the prominence from which a peak of loudness counts as a syllable, in standard deviations.
        smoothing: the standard deviation of the Gaussian that smooths the loudness, in seconds.
    """

    usual: float = positive(0.27)
    min_syllables: float = positive(1.05)
    max_syllables: float = positive(1.35)
    min_peak: float = non_negative(0.15)
    smoothing: float = positive(0.015)


def typical_word(speech: Speech, settings: DurationSettings) -> float:
    """A word's duration in seconds. The syllable rate only bounds it, since languages differ in syllables per word."""
    rate, rows = speech.frame_rate * speech.pace, speech.stretches.rows()
    envelope = gaussian_filter1d(speech.loudness, settings.smoothing * rate)
    peaks = find_peaks(envelope, prominence=settings.min_peak * speech.loudness[rows].std(), wlen=round(rate))[0]
    if not (count := np.isin(peaks, rows).sum()):
        return settings.usual
    syllable = len(rows) / rate / count
    limits = settings.min_syllables * syllable, settings.max_syllables * syllable
    return round(float(np.clip(settings.usual, *limits)), 2)
