"""What the examples say about each of their frames."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor

from torchseg.features import Speech
from torchseg.spans import Spans
from torchseg.stages.boundaries.paths import inner_frames

_LETTERS = 48  # the commonest; the others count as one more
_SLIP = 0.025  # seconds
_BLUR = 0.5  # letters; nobody says where each lies, so they share their word's time, and overlap


@dataclass(frozen=True)
class Targets:
    """Of the frames that are inside both an example and a stretch, or follow an example. Nothing is known of others."""

    rows: np.ndarray  # (lesson,) frames, rising
    words: np.ndarray  # (lesson,) the example
    edges: Tensor  # (lesson,) 1 where a word begins or ends, and less beside that
    letters: Tensor  # (lesson, letter) shares; all 0 just after a word

    @classmethod
    def of(cls, speech: Speech, spans: Spans, names: list[str]) -> "Targets":
        """The spans are in order, and do not overlap."""
        rows = np.intersect1d(np.r_[spans.rows(), spans.end], inner_frames(speech))
        words, is_edge = np.searchsorted(spans.start, rows, "right") - 1, np.zeros(len(speech.frames) + 1, np.float32)
        is_edge[np.r_[spans.start, spans.end]] = 1
        spellings = spelled(names)
        letters = np.zeros((len(rows), 1 + max(map(max, spellings))), np.float32)
        for spelling, (start, end) in zip(spellings, spans, strict=True):
            own = slice(*np.searchsorted(rows, [start, end]))
            places = (rows[own] - start + 0.5) / (end - start) * len(spelling) - 0.5
            weights = np.exp(-0.5 * ((places[:, None] - np.arange(len(spelling))) / _BLUR) ** 2)
            letters[own] = weights / weights.sum(1, keepdims=True) @ np.eye(letters.shape[1])[spelling]
        return cls(rows, words, torch.from_numpy(widened(is_edge, speech)[rows]), torch.from_numpy(letters))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, kept: np.ndarray) -> "Targets":
        return Targets(self.rows[kept], self.words[kept], self.edges[kept], self.letters[kept])


def widened(edges: np.ndarray, speech: Speech) -> np.ndarray:
    """Each of the (frame,) edges as a bell of its height, since nobody places one exactly."""
    spread = _SLIP * speech.frame_rate
    return (gaussian_filter1d(edges, spread) * spread * (2 * np.pi) ** 0.5).clip(max=1)


def spelled(names: list[str]) -> list[list[int]]:
    """As numbers, without case, punctuation and accents, which often mark tone."""
    texts = [unicodedata.normalize("NFD", name.casefold()) for name in names]
    texts = [re.sub(r"[\u0300-\u036f\s\-=.,!?]", "", text) or text for text in texts]
    numbers = {letter: number for number, (letter, _) in enumerate(Counter("".join(texts)).most_common(_LETTERS))}
    return [[numbers.get(letter, _LETTERS) for letter in text] for text in texts]
