"""A lexicon as the sampler uses it: with the spans of a lattice named by their numbers."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

if TYPE_CHECKING:
    from torchseg.lexicon.base import Lexicon


class SpanLexicon:
    """Looks up the spans' (span, dim) embeddings, and hands them to the lexicon. `tokens` are span numbers."""

    def __init__(self, lexicon: "Lexicon", embeddings: Tensor) -> None:
        self.lexicon, self.vectors = lexicon, embeddings.numpy()

    def reset(self, tokens: np.ndarray, clusters: np.ndarray) -> None:
        self.lexicon.reset(self._of(tokens), clusters)

    def remove(self, tokens: np.ndarray, clusters: np.ndarray) -> None:
        self.lexicon.remove(self._of(tokens), clusters)

    def scores(self, spans: np.ndarray) -> np.ndarray:
        """Their log predictive densities."""
        return self.lexicon(self._of(spans)).cpu().numpy()

    def assign(self, tokens: np.ndarray, clusters: np.ndarray, random: np.random.Generator | None) -> np.ndarray:
        """As `Lexicon.assign`."""
        return self.lexicon.assign(self._of(tokens), clusters, random)

    def end_sweep(self) -> None:
        """Bring the lexicon's own state up to date, if the calls above did not."""

    def _of(self, spans: np.ndarray) -> Tensor:
        return torch.from_numpy(
            self.vectors[spans]
        )  # a copy, since the map is read-only and a user's lexicon may write
