"""What a recorder's levels tell: audio that is far too quiet, and channels that hold no voice."""

from collections.abc import Iterable

import numpy as np

_WINDOW_SECONDS = 0.1  # several periods of the mains' hum, and of timecode's frames
_STEADY_DB, _LIVELY_DB = 4.0, 12.0  # the range of a channel's loudness
_SILENT_DB = -150.0
_AUDIBLE_DB = 6.0  # above the other channels' background; a fainter channel does no harm in the mix
_LOUDEST_SHARE = 0.001  # of the samples, which are taken for clicks
LEAST_LEVEL = 0.02  # of full scale; pretrained networks miss speech that is much quieter


def level_of(samples: np.ndarray) -> float:
    """The peak, without clicks."""
    return float(np.quantile(np.abs(samples), 1 - _LOUDEST_SHARE)) if len(samples) else 0.0


def gain_for(level: float) -> float:
    """1 for ordinary audio and for digital silence."""
    return max(LEAST_LEVEL / level, 1.0) if level > 10 ** (_SILENT_DB / 20) else 1.0


def find_steady(blocks: Iterable[np.ndarray], rate: int) -> list[int]:
    """Of a file's (sample, channel) blocks, the channels that stay equally loud while others rise and fall.

    Reading stops once none can be such a channel.
    """
    size, parts = round(_WINDOW_SECONDS * rate), list[np.ndarray]()
    for block in blocks:
        windows = block[: len(block) // size * size].reshape(-1, size, block.shape[1])
        parts += [10 * np.log10(windows.var(1, dtype=float) + 1e-20)] * bool(len(windows))
        if len(parts) in (3, 30, 300) and not _steady(np.concatenate(parts)).any():
            return []
    if not parts:
        return []
    levels = np.concatenate(parts)
    background, steady = np.percentile(levels, 5, 0), _steady(levels)
    lively = (levels.max(0) - background > _LIVELY_DB) & ~steady | (levels.max(0) - np.median(levels, 0) > _LIVELY_DB)
    if not lively.any():
        return []
    return np.flatnonzero(steady & ~lively & (background > background[lively].min() + _AUDIBLE_DB)).tolist()


def _steady(levels: np.ndarray) -> np.ndarray:
    low, high = np.percentile(levels, [5, 95], 0)
    return (high - low < _STEADY_DB) & (low > _SILENT_DB)
