"""What a round will cost, said before the long work begins."""

import shutil
import timeit
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import torch
from torch.nn.functional import normalize

from torchseg.embedders.base import Rehearsal
from torchseg.embedders.encoding import BLOCK_SPANS
from torchseg.errors import require, require_memory
from torchseg.lattice import Lattice
from torchseg.lexicon import Lexicon
from torchseg.runner.recipe import Recipe
from torchseg.sampler import GibbsSampler

_SEARCH_OVER_SCORING = 2  # scoring the spans is about half of the work of drawing a path
_STRETCH_SECONDS = 1e-4  # that the interpreter spends on a stretch in a sweep
_WORD_SECONDS = 0.35  # of a typical token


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
        sampling = turns * _chain_seconds(recipe.sampler, lattice, lexicon, dim)
        seconds = pace["seconds_per_span"] * left / processes + sampling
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
        time = f"about {self.seconds / 60:.0f} min" if self.seconds > 90 else "a minute or less"
        memory = psutil.Process().memory_info().rss + self.memory
        space = f"{self.disk / 1e9:.2f} GB of disk, {memory / 1e9:.1f} GB of memory"
        return f"{self.spans:,} spans; expect {space} and {time}"


def _chain_seconds(sampler: GibbsSampler, lattice: Lattice, lexicon: Lexicon, dim: int) -> float:
    """From the time that the lexicon takes to score and to assign random vectors."""
    probe, random = deepcopy(lexicon), np.random.default_rng(0)
    vectors = normalize(torch.from_numpy(random.standard_normal((2048, dim), np.float32)))
    clusters = np.arange(len(vectors)) % probe.initial_clusters

    def each(task: Callable[[int], object], count: int) -> float:
        probe.reset(vectors, clusters)
        task(1)  # compiles
        return timeit.timeit(lambda: task(count), number=1) / count

    score = each(lambda count: probe(vectors[:count]), len(vectors))
    assign = each(lambda count: probe.assign(vectors[:count], clusters[:count].copy(), random), 256)
    frames = (lattice.nodes[lattice.first_node[1:] - 1] - lattice.nodes[lattice.first_node[:-1]]).sum()
    assigning = assign * frames / lattice.frame_rate / _WORD_SECONDS
    segmenting = _SEARCH_OVER_SCORING * score * len(lattice) + _STRETCH_SECONDS * len(lattice.stretches)
    return len(sampler) * assigning + sampler.sweeps * segmenting
