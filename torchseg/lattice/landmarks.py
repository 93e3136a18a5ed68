"""Boundary candidates from the signal."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from torchseg.errors import require_positive
from torchseg.features import Speech
from torchseg.lattice.candidates import Candidates


class Landmarks(Candidates):
    """Boundaries where syllables are likely to begin, which leaves far fewer spans than a grid.

    Args:
        min_duration: of a word, in seconds.
        max_duration: of a word, in seconds.
        dip: decibels by which the loudness must dip between two syllables; None takes no dips. The candidate
            is where the loudness falls fastest, since a syllable begins with the consonant that makes the dip.
        change: prominence, in standard deviations, of a peak in the change of the features; None takes none.
        spacing: seconds; a peak of change nearer than this to another candidate is left out.
    """

    def __init__(
        self,
        min_duration: float = 0.1,
        max_duration: float = 0.9,
        dip: float | None = 1.5,
        change: float | None = 1.0,
        spacing: float = 0.06,
    ) -> None:
        super().__init__(min_duration, max_duration)
        require_positive(dip=dip, change=change, spacing=spacing)
        self.dip, self.change, self.spacing = dip, change, spacing

    def boundaries(self, speech: Speech, start: int, end: int, frames_per_second: float) -> np.ndarray:
        if end - start < 3:
            return np.zeros(0, np.int64)
        found, spacing = [0, end - start], max(1, round(self.spacing * frames_per_second))
        if self.dip:
            loudness = gaussian_filter1d(speech.loudness[start:end], 0.012 * frames_per_second)
            slope, reach = np.diff(loudness), max(1, round(0.08 * frames_per_second))
            for dip in find_peaks(-loudness, prominence=self.dip)[0]:
                first = max(dip - reach, 0)
                found.append(first + int(slope[first:dip].argmin()) + 1)
        if self.change:
            frames = gaussian_filter1d(speech.frames[start:end].numpy(), 0.015 * frames_per_second, axis=0)
            change = np.linalg.norm(np.diff(frames, axis=0), axis=1)
            peaks = find_peaks(change, prominence=self.change * change.std(), distance=spacing)[0] + 1
            found += peaks[abs(peaks[:, None] - found).min(1) >= spacing].tolist()
        nodes, widest = np.unique(found), max(1.0, self.max_duration * frames_per_second / 2)
        gaps = zip(nodes[:-1].tolist(), nodes[1:].tolist(), strict=True)
        filled = [np.linspace(a, b, math.ceil((b - a) / widest), endpoint=False) for a, b in gaps]  # keeps a path
        return start + np.concatenate(filled)[1:].astype(np.int64)
