"""The sound around a place, as a unit vector."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.fitted import Fitted
from torchseg.embedders.slices import Slices, SliceSettings
from torchseg.features import Speech
from torchseg.spans import Spans


class Window(Fitted):
    """Embeds the speech from `before` seconds before a place to `after` seconds after it, and can keep examples."""

    kept: Tensor  # (example, dim) in 8 bits; formats 1 and 2 have 16-bit floats

    def __init__(self, before: float, after: float, slices: SliceSettings) -> None:
        super().__init__("kept")
        self.before, self.after = before, after
        self.slices = Slices(slices)

    def fit(self, speech: Speech, places: np.ndarray) -> "Window":
        self.slices.fit(speech.frames, self._spans(speech, places))
        return self

    def keep(self, vectors: Tensor) -> None:
        self.kept = (127 * vectors).round_().to(torch.int8)

    def examples(self) -> Tensor:
        """The kept (example, dim) unit vectors."""
        return self.kept.float() if self.kept.is_floating_point() else normalize(self.kept.float())

    def forward(self, speech: Speech, places: np.ndarray) -> Tensor:
        return self.slices(speech.frames, self._spans(speech, places))

    def _spans(self, speech: Speech, places: np.ndarray) -> Spans:
        rate = speech.frame_rate * speech.pace
        before, after = (seconds and max(1, round(seconds * rate)) for seconds in (self.before, self.after))
        return Spans((places - int(before)).clip(0), (places + int(after)).clip(max=len(speech.frames)))


def evenly_spaced(values: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the values."""
    return values[np.linspace(0, len(values) - 1, min(count, len(values))).round().astype(int)]


def windows_around(speech: Speech, centres: Tensor, seconds: float) -> Tensor:
    """A network's input: the (centre, frame, feature) frames within this time on either side of each centre."""
    reach = max(1, round(seconds * speech.frame_rate * speech.pace))
    rows = (centres[:, None] + torch.arange(-reach, reach)).clamp(0, len(speech.frames) - 1)
    return speech.frames.index_select(0, rows.flatten()).view(*rows.shape, -1)
