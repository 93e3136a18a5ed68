"""What a chain keeps of its last sweeps."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from torchseg.lattice import Lattice


@dataclass
class Samples:
    """The draws, and the chance of each boundary given the rest of the corpus, summed over the sweeps.

    Those chances have far less noise than the draws' own boundaries (Rao-Blackwellisation). The two have the same
    mean only at a temperature of 1 and with no tempering.
    """

    draws: list[np.ndarray] = field(default_factory=list)  # each is (2, token): span numbers and clusters
    chances: np.ndarray = field(default_factory=lambda: np.zeros(0))  # (node,)

    def add(self, lattice: Lattice, tokens: np.ndarray, clusters: np.ndarray, chances: np.ndarray | None) -> None:
        """Where a sampler gives no chances, or NaN, the draw's own boundaries count."""
        drawn = np.zeros(len(lattice.nodes))
        drawn[np.concatenate(lattice.ends(tokens))] = 1
        own = drawn if chances is None else np.where(np.isnan(chances), drawn, chances)
        self.chances = own + self.chances if self.draws else own
        self.draws.append(np.stack([tokens, clusters]))

    @property
    def probability(self) -> np.ndarray:
        """(node,)"""
        return (self.chances / len(self.draws)).clip(0, 1)

    def state(self) -> dict[str, Any]:
        return {"draws": list(map(torch.from_numpy, self.draws)), "chances": torch.from_numpy(self.chances)}

    @classmethod
    def from_state(cls, state: dict[str, Any] | None) -> "Samples":
        return cls([own.numpy() for own in state["draws"]], state["chances"].numpy()) if state else cls()
