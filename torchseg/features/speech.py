"""A corpus as frames."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseg.segmentation import Segmentation
from torchseg.spans import Spans


@dataclass(frozen=True, eq=False)
class Speech:
    """The normalised frames of all utterances, end to end, and the stretches of them that hold speech."""

    frames: Tensor  # (frame, feature)
    loudness: np.ndarray  # (frame,) decibels
    frame_rate: float
    ids: list[str]
    speakers: np.ndarray  # (utterance,) numbered from 0
    offsets: np.ndarray  # (utterance,) seconds in the original file
    utterances: Spans
    stretches: Spans  # speech between pauses; no word crosses the edge of one
    cepstral: bool = False
    pace: float = 1.0  # 2 for speech that takes twice as long as usual; it scales the durations in settings
    evidence: np.ndarray | None = None  # (frame,) log odds of a word starting there; -inf where none can
    supervised_features: int = 0  # how many of the last features are a classifier's, which knows the examples by heart

    def utterance_at(self, frame: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.utterances.end, frame, side="right")

    def speaker_at(self, frame: np.ndarray) -> np.ndarray:
        return self.speakers[self.utterance_at(frame)]

    def segmentation(self, spans: Spans, clusters: np.ndarray, scores: np.ndarray | None = None) -> Segmentation:
        """Turn frames into times."""
        utterance = self.utterance_at(spans.start)
        local = spans.shifted(-self.utterances.start[utterance])
        start, end = (self.offsets[utterance] + frame / self.frame_rate for frame in (local.start, local.end))
        return Segmentation(np.array(self.ids, object)[utterance], start.round(3), end.round(3), clusters, scores)

    def spans(self, segmentation: Segmentation) -> Spans:
        """Turn times into frames; each span has at least one."""
        index = {name: number for number, name in enumerate(self.ids)}
        utterance = np.array([index[name] for name in segmentation.utterance], np.int64)
        times, bounds = np.stack([segmentation.start, segmentation.end]), self.utterances[utterance]
        start, end = np.rint((times - self.offsets[utterance]) * self.frame_rate).astype(np.int64)
        start = start.clip(0, bounds.lengths - 1)
        return Spans(start, end.clip(start + 1, bounds.lengths)).shifted(bounds.start)

    def state(self) -> dict[str, Any]:
        """The fields as tensors and plain values, for saving."""

        def plain(value: Any) -> Any:
            if isinstance(value, Spans):
                value = np.stack([value.start, value.end])
            return torch.as_tensor(value) if isinstance(value, np.ndarray) else value

        return {field.name: plain(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Speech":
        arrays = {
            name: state[name].numpy()
            for name in ("loudness", "speakers", "offsets", "evidence")
            if state.get(name) is not None
        }
        spans: dict[str, Any] = {name: Spans(*state[name].numpy()) for name in ("utterances", "stretches")}
        return cls(**state | arrays | spans)
