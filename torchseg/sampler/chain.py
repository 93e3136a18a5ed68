"""The state of one Markov chain."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.lexicon import Lexicon
from torchseg.lexicon.spans import SpanLexicon
from torchseg.sampler.samples import Samples
from torchseg.sampler.word_size import Weighing
from torchseg.segmentation import Segmentation


@dataclass
class Chain:
    """The lattice and the embeddings are only read, so chains can share them."""

    lattice: Lattice
    embeddings: Tensor  # (span, dim)
    lexicon: Lexicon
    random: np.random.Generator
    tokens: np.ndarray  # span numbers, rising
    clusters: np.ndarray
    scores: np.ndarray  # each token's log predictive density, given the rest of the corpus
    sweep: int = 0  # how many are done
    fixed: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # stretches that are never resampled
    index: Any = None  # from `Lexicon.index`
    weighing: Weighing | None = None  # of the last sweep, if the sampler has a `word_size`
    samples: Samples = field(default_factory=Samples)
    chances: np.ndarray | None = None  # (node,) of a boundary; filled during a sweep that is to be kept

    @cached_property
    def words(self) -> SpanLexicon:
        return self.lexicon.over(self.embeddings, self.index)

    @property
    def fixed_rows(self) -> np.ndarray:
        """The rows of `tokens` that belong to the fixed stretches."""
        return np.searchsorted(self.tokens, self.lattice.stretches.start[self.fixed])

    @property
    def log_probability(self) -> float:
        """The model's score: the mean over frames of their token's log predictive density."""
        return float(np.average(self.scores, weights=self.lattice.spans(self.tokens).lengths))

    def segmentation(self, speech: Speech) -> Segmentation:
        return speech.segmentation(self.lattice.spans(self.tokens), self.clusters.copy(), self.scores.copy())

    def state(self) -> dict[str, Any]:
        """All that is needed to go on exactly: a sweep begins by rebuilding the lexicon from the tokens."""
        arrays = {name: torch.tensor(getattr(self, name)) for name in ("tokens", "clusters", "scores")}
        lexicon = {name: value.to("cpu", copy=True) for name, value in self.lexicon.state_dict().items()}
        if self.weighing:
            arrays["weighing"] = torch.from_numpy(np.stack(self.weighing))
        place = {"sweep": self.sweep, "random": json.dumps(self.random.bit_generator.state)}
        return arrays | place | {"lexicon": lexicon, "samples": self.samples.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self.tokens, self.clusters, self.scores = (state[name].numpy() for name in ("tokens", "clusters", "scores"))
        self.sweep, self.random.bit_generator.state = state["sweep"], json.loads(state["random"])
        self.samples = Samples.from_state(state.get("samples"))  # checkpoints of formats 1 and 2 have none
