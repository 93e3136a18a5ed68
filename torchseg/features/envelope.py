"""Dips between syllables in the envelope of the speech."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from torchseg._support.settings import Settings, positive, share


@dataclass(frozen=True)
class EnvelopeSettings(Settings):
    """The envelope is the smoothed level, less a share of its slow trend.

    Args:
        smoothing: the standard deviation of the Gaussian that smooths the level, in seconds.
        trend: the same for the trend.
        trend_weight: the share of the trend that is subtracted.
        full_dip: the depth, in standard deviations, beyond which a dip is no likelier to be a boundary.
    """

    smoothing: float = positive(0.015)
    trend: float = positive(0.08)
    trend_weight: float = share(0.5)
    full_dip: float = positive(0.3)


class Dips(NamedTuple):
    frames: np.ndarray  # (dip,)
    strengths: np.ndarray  # (dip,) from 0 to 1
    envelope: np.ndarray  # (frame,)


def find_dips(
    level: np.ndarray, rate: float, min_depth: float, settings: EnvelopeSettings, window: int | None = None
) -> Dips:
    """`level` has `rate` frames a second. Depths are measured within `window` frames, if that is given."""
    smooth, trend = (gaussian_filter1d(level, seconds * rate) for seconds in (settings.smoothing, settings.trend))
    envelope = smooth - settings.trend_weight * trend
    frames, shapes = find_peaks(-envelope, prominence=min_depth, wlen=window)
    return Dips(frames, np.minimum(shapes["prominences"] / settings.full_dip, 1), envelope)
