"""What a round will cost, said before the long work begins."""

import shutil
import time
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import torch

from torchseg.embedders.base import Rehearsal
from torchseg.embedders.encoding import BLOCK_SPANS
from torchseg.errors import require, require_memory
from torchseg.lattice import Lattice
from torchseg.lexicon import Lexicon
from torchseg.runner.recipe import Recipe

_SWEEP_OVER_SCORING = 2  # scoring the spans is about half of the work of a sweep


@dataclass(frozen=True)
class Budget:
    spans: int
    disk: int  # bytes still to be written
    memory: int  # bytes beyond what the process holds, not counting the memory-mapped embeddings
    seconds: float

    @classmethod
    def of(
        cls, recipe: Recipe, lattice: Lattice, lexicon: Lexicon, pace: dict[str, Any], left: int, processes: int
    ) -> "Budget":
        """For embedding the `left` spans with an embedder of this `Fitting.pace`, and for sampling."""
        dim = pace["dim"]
        memory = 4 * BLOCK_SPANS * dim * 4 + recipe.chains * len(lattice.nodes) * 64
        turns = max(1, recipe.chains / processes / torch.get_num_threads())
        sweep = _SWEEP_OVER_SCORING * _scoring_seconds(lexicon, dim) * len(lattice)
        seconds = pace["seconds_per_span"] * left / processes + sweep * recipe.sampler.sweeps * turns
        return cls(len(lattice), left * dim * 4, memory, seconds)

    def with_fitting(self, rehearsal: Rehearsal) -> "Budget":
        return replace(self, memory=max(self.memory, rehearsal.memory), seconds=self.seconds + rehearsal.seconds)

    def require_room(self, folder: Path) -> None:
        free = shutil.disk_usage(folder).free
        require(
            self.disk <= free,
            f"{folder}: the embeddings need {self.disk / 1e9:.2f} GB of disk, and {free / 1e9:.2f} GB is free; "
            "free some, move --hardware.cache, or use a coarser lattice",
        )
        require_memory(self.memory, "a round", "use fewer references, chains or dimensions")

    def __str__(self) -> str:
        time = f"{self.seconds / 60:.0f} min" if self.seconds > 90 else f"{self.seconds:.0f} s"
        memory = psutil.Process().memory_info().rss + self.memory
        space = f"{self.disk / 1e9:.2f} GB of disk, {memory / 1e9:.1f} GB of memory"
        return f"{self.spans:,} spans; expect {space} and about {time}"


def _scoring_seconds(lexicon: Lexicon, dim: int) -> float:
    """Per span, measured on random vectors."""
    probe, vectors = deepcopy(lexicon), torch.from_numpy(np.random.default_rng(0).random((2048, dim), np.float32))
    probe.reset(vectors, np.arange(len(vectors)) % probe.initial_clusters)
    probe(vectors[:1])  # compiles
    began = time.perf_counter()
    probe(vectors)
    return (time.perf_counter() - began) / len(vectors)
