"""What the framework does around every embedder: checks, noise and unit length."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.devices import placed
from torchseg.embedders.base import Embedder, checked
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.spans import Spans, batches

BLOCK_SPANS = 2**16  # embedded in one call
_TOKENS_AT_ONCE = 2**12  # they lie end to end, so they cover far more frames than as many spans of a lattice
_SAMPLE_PIECES, _SAMPLE_SPANS = 32, 512


@torch.no_grad()
def embed(embedder: Embedder, frames: Tensor, spans: Spans, device: torch.device | str = "cpu") -> Tensor:
    """The embedder's own (span, dim) output, on the CPU."""
    first = int(spans.start.min())
    vectors = embedder.eval().embed_spans(frames[first : spans.end.max()].to(device), spans.shifted(-first))
    return checked(embedder, vectors, len(spans)).float().cpu()


def unit_embeddings(embedder: Embedder, frames: Tensor, spans: Spans) -> Tensor:
    """(span, dim) unit vectors without noise, for the stages after the rounds."""
    parts = (spans[rows] for rows in batches(len(spans), _TOKENS_AT_ONCE))
    with placed(embedder) as device:
        return torch.cat([normalize(embed(embedder, frames, own, device)) for own in parts])


def sample_embeddings(embedder: Embedder, speech: Speech, lattice: Lattice, device: torch.device) -> Tensor:
    """The output for runs of spans from all over the corpus; its standard deviation is the paper's sigma_E."""
    firsts = np.linspace(0, max(len(lattice) - _SAMPLE_SPANS, 0), _SAMPLE_PIECES).astype(np.int64)
    numbers = np.unique((firsts[:, None] + np.arange(_SAMPLE_SPANS)).clip(max=len(lattice) - 1))
    spans = lattice.spans(numbers)
    needed = np.flatnonzero(np.bincount(spans.rows()))
    start = np.searchsorted(needed, spans.start)
    return embed(embedder, speech.frames[needed], Spans(start, start + spans.lengths), device)


def on_sphere(vectors: Tensor, noise: float, seed: int) -> Tensor:
    """Add noise of this standard deviation, so that vectors near zero point nowhere in particular, and normalise."""
    if noise:
        vectors = torch.randn(vectors.shape, generator=torch.Generator().manual_seed(seed)).mul_(noise).add_(vectors)
    return normalize(vectors, dim=1, eps=1e-30)


def log_lengths(vectors: Tensor) -> Tensor:
    """(span,) what `on_sphere` discards. A span that is like none of an eigenmap's references has a short vector."""
    return vectors.norm(dim=1).clamp(min=1e-12).log()
