"""Fitting and training a round's embedder, and measuring its output."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchseg import files
from torchseg.embedders import Embedder
from torchseg.embedders.encoding import embed, sample_embeddings
from torchseg.errors import TorchsegError, require
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.progress import progress
from torchseg.runner.recipe import Recipe
from torchseg.segmentation import Segmentation

_TIMED_SPANS = 2**14


@dataclass
class Fitting:
    recipe: Recipe
    speech: Speech
    lattice: Lattice
    device: torch.device

    def run(
        self, embedder: Embedder, tokens: Segmentation | None, seed: int, label: str, report: Callable[[float], None]
    ) -> dict[str, Any]:
        """The embedder's state after learning from these tokens, and its measures. `report` is given each loss."""
        recipe, losses = self.recipe, []
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            if not recipe.frozen:
                embedder.fit(self.speech, self.lattice, tokens)
            first_spans = self.lattice.spans(np.arange(min(2, len(self.lattice))))
            embed(embedder, self.speech.frames, first_spans, self.device)  # gives lazy layers their shapes
            trainable = not recipe.frozen and any(parameter.requires_grad for parameter in embedder.parameters())
            if recipe.training and trainable and tokens is not None:
                steps = recipe.training.train(embedder, self.speech, self.lattice, tokens)
                for loss in progress(steps, f"{label}: training", "batch", total=recipe.training.steps):
                    losses.append(loss)
                    report(loss)
            sample = sample_embeddings(embedder, self.speech, self.lattice, self.device)
            require(sample.any(), f"the embedder {type(embedder).__name__} returned only zeros")
            pace = self.pace(embedder)
        state = {name: value.cpu() for name, value in embedder.state_dict().items()}
        return pace | {"state": state, "spread": float(sample.std(correction=0)), "losses": losses}

    def pace(self, embedder: Embedder) -> dict[str, Any]:
        """Timed on one unbroken run of spans, which share work as they do in the embedding pass."""
        count = min(_TIMED_SPANS, len(self.lattice))
        spans = self.lattice.spans((len(self.lattice) - count) // 2 + np.arange(count))
        began = time.perf_counter()
        vectors = embed(embedder, self.speech.frames, spans, self.device)
        return {"dim": vectors.shape[1], "seconds_per_span": (time.perf_counter() - began) / count}


def load_weights(embedder: Embedder, path: str | Path) -> None:
    try:
        embedder.restore(files.load(Path(path))["state"])
    except (RuntimeError, KeyError) as error:
        cause = " ".join(str(error).split())[:200]
        raise TorchsegError(f"{path} does not hold weights for {type(embedder).__name__}: {cause}") from error
