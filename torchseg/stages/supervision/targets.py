"""What the examples say about each of their frames."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor

from torchseg._support.settings import Settings, positive
from torchseg.features import Speech
from torchseg.spans import Spans
from torchseg.stages.boundaries.paths import inner_frames


@dataclass(frozen=True)
class TargetSettings(Settings):
    """The soft targets that are made from the examples.

    Args:
        edge_blur: the standard deviation of an edge's position, in seconds, since nobody places one exactly.
        letter_blur: the same for a letter's position, in letters. The letters share their word's time equally.
        max_letters: the commonest letters that get a class of their own; the others share one more.
    """

    edge_blur: float = positive(0.025)
    letter_blur: float = positive(0.5)
    max_letters: int = positive(48)


@dataclass(frozen=True)
class Targets:
    """Targets for the frames of speech inside an example, and the frame after it. Nothing is known of the others."""

    rows: np.ndarray  # (target,) frames, rising
    words: np.ndarray  # (target,) the example
    edges: Tensor  # (target,) 1 where a word begins or ends, and less beside that
    letters: Tensor  # (target, letter) shares; all 0 just after a word

    @classmethod
    def of(cls, speech: Speech, spans: Spans, names: list[str], settings: TargetSettings) -> "Targets":
        """The spans are in order, and do not overlap."""
        rows = np.unique(np.r_[spans.rows(), spans.end])
        rows = rows[np.isin(rows, inner_frames(speech))]
        words, is_edge = np.searchsorted(spans.start, rows, "right") - 1, np.zeros(len(speech.frames) + 1, np.float32)
        is_edge[np.r_[spans.start, spans.end]] = 1
        spellings = spelled(names, settings.max_letters)
        letters = np.zeros((len(rows), 1 + max(map(max, spellings))), np.float32)
        for spelling, (start, end) in zip(spellings, spans, strict=True):
            own = slice(*np.searchsorted(rows, [start, end]))
            places = (rows[own] - start + 0.5) / (end - start) * len(spelling) - 0.5
            weights = np.exp(-0.5 * ((places[:, None] - np.arange(len(spelling))) / settings.letter_blur) ** 2)
            letters[own] = weights / weights.sum(1, keepdims=True) @ np.eye(letters.shape[1])[spelling]
        edges = blurred(is_edge, settings.edge_blur * speech.frame_rate)[rows]
        return cls(rows, words, torch.from_numpy(edges), torch.from_numpy(letters))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, kept: np.ndarray) -> "Targets":
        return Targets(self.rows[kept], self.words[kept], self.edges[kept], self.letters[kept])


def blurred(edges: np.ndarray, spread: float) -> np.ndarray:
    """Replace each of the (frame,) edges by a Gaussian of the same height, with this standard deviation in frames."""
    return (gaussian_filter1d(edges, spread) * spread * (2 * np.pi) ** 0.5).clip(max=1)


def spelled(names: list[str], count: int) -> list[list[int]]:
    """Each name's letters as numbers up to `count`, without case, punctuation and accents, which often mark tone."""
    texts = [unicodedata.normalize("NFD", name.casefold()) for name in names]
    texts = [re.sub(r"[\u0300-\u036f\s\-=.,!?]", "", text) or text for text in texts]
    numbers = {letter: number for number, (letter, _) in enumerate(Counter("".join(texts)).most_common(count))}
    return [[numbers.get(letter, count) for letter in text] for text in texts]
